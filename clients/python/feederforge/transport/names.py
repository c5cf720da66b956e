"""Finds a network's elements by name or mRID. Ids are the caller's to try first.

Nothing is read from the elements until the first look-up.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from feederforge.v1.network_pb2 import Network

_Positions = dict[str, list[int]]


def plain_id(written: str) -> str:
    """Return an id without what CIM files write before it: an address, "#", "urn:uuid:", "_"."""
    if written.startswith(("#", "http")):
        written = written[written.find("#") + 1 :]
    return written.removeprefix("urn:uuid:").removeprefix("_")


def bare_mrid(text: str) -> str:
    """Return an mRID as it is compared: plain, and in lower case."""
    return plain_id(text.lower())


class Names:
    """The names and mRIDs of a list of elements, each of which has the fields `name` and `mrid`."""

    def __init__(self, elements: Sequence[Any]) -> None:
        self._elements = elements

    def matches(self, text: str) -> list[int]:
        """Return the positions of the elements with this mRID, or else of those with this name.

        An mRID that is spelled differently does not win over a name: both are returned.
        """
        by_mrid, by_name = self._positions
        with_mrid = by_mrid.get(bare_mrid(text), [])
        with_name = by_name.get(text, [])
        if with_mrid and with_name:
            elements = self._named_elements()
            if all(elements[position].mrid != text for position in with_mrid):
                return sorted({*with_mrid, *with_name})
        return list(with_mrid or with_name)

    def is_ambiguous(self, positions: Sequence[int]) -> bool:
        """Return whether these matches are more than one piece of equipment."""
        return len(positions) > 1

    def _named_elements(self) -> Sequence[Any]:
        """Return, for each position, the element whose name and mRID it goes by."""
        return self._elements

    @cached_property
    def _positions(self) -> tuple[_Positions, _Positions]:
        by_mrid: _Positions = defaultdict(list)
        by_name: _Positions = defaultdict(list)
        for position, element in enumerate(self._named_elements()):
            if element.mrid:
                by_mrid[bare_mrid(element.mrid)].append(position)
            if element.name:
                by_name[element.name].append(position)
        alias_by_mrid, alias_by_name = self._alias_positions()
        return alias_by_mrid | by_mrid, alias_by_name | by_name

    def _alias_positions(self) -> tuple[_Positions, _Positions]:
        by_mrid: _Positions = defaultdict(list)
        by_name: _Positions = defaultdict(list)
        for position, element in enumerate(self._elements):
            if aliases := getattr(element, "aliases", None):
                for mrid in {bare_mrid(alias.mrid) for alias in aliases if alias.mrid}:
                    by_mrid[mrid].append(position)
                for name in {alias.name for alias in aliases if alias.name}:
                    by_name[name].append(position)
        return by_mrid, by_name


class BranchNames(Names):
    """Those of a network's branches. The windings around one star point are one transformer."""

    def __init__(self, network: Network) -> None:
        super().__init__(network.lines)
        self._network = network

    def is_ambiguous(self, positions: Sequence[int]) -> bool:
        if len(positions) < 2:
            return False
        units = self._network.transformers
        rows = [position - len(self._network.lines) for position in positions]
        if not all(0 <= row < len(units) for row in rows):
            return True
        shared = set.intersection(*({units[row].hv_bus, units[row].lv_bus} for row in rows))
        return shared.isdisjoint(self._star_points)

    def _named_elements(self) -> Sequence[Any]:
        return _branches(self._network)

    @cached_property
    def _star_points(self) -> set[str]:
        return {bus.id for bus in self._network.buses if bus.internal}


class SwitchNames(Names):
    """Those of a network's switches. One that has only its branch's id has that one's name too."""

    def __init__(self, network: Network) -> None:
        super().__init__(network.switches)
        self._network = network

    def _named_elements(self) -> Sequence[Any]:
        branches = {branch.id: branch for branch in _branches(self._network)}
        named = []
        for switch in self._elements:
            stands_for_branch = switch.id == switch.branch and not (switch.name or switch.mrid)
            named.append(branches.get(switch.id, switch) if stands_for_branch else switch)
        return named


def _branches(network: Network) -> list[Any]:
    return [*network.lines, *network.transformers, *network.impedances]
