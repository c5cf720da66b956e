"""Users' ids and names, and the positions in arrays that they stand for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, Self

import numpy as np

from feederforge.transport.names import BranchNames, Names, SwitchNames
from feederforge.v1.network_pb2 import Generator, Load, Network, Source, Storage
from feederforge_services.base import clock
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, listed, quoted


def ambiguity(text: str, ids: Sequence[str]) -> str:
    """Say that a name stands for the elements with these ids, and so for none."""
    return f"{quoted(text)} is ambiguous: it names {listed(ids)}. Give the id of the one meant."


def source_id(source: Source) -> str:
    """Return what a source goes by: its id, or else its bus."""
    return source.id or source.bus


def unit_id(unit: Load | Generator | Storage) -> str:
    """Return what a load, a generator or a battery goes by: its id, or else its bus."""
    return unit.id or unit.bus


class Index:
    """The ids of one kind of element, and each one's position.

    One that is made from a network's elements finds them by name and by mRID too.
    """

    def __init__(self, kind: str, ids: Iterable[str], names: Names | None = None) -> None:
        self.kind = kind
        self.ids = list(ids)
        self.position = {id_: position for position, id_ in enumerate(self.ids)}
        self._names = names or Names(())
        if len(self.position) < len(self.ids):
            twice = [id_ for id_, count in Counter(self.ids).items() if count > 1]
            raise InputError(f"The {kind} id {listed(twice)} is used more than once.")

    @classmethod
    def of(cls, kind: str, elements: Sequence[Any]) -> Self:
        """Index elements that have an `id`, a `name` and an `mrid`."""
        return cls(kind, map(attrgetter("id"), elements), Names(elements))

    @classmethod
    def of_branches(cls, network: Network) -> Self:
        """Index a network's lines, transformers and impedances, in that order."""
        branches: Iterable[Any] = chain(network.lines, network.transformers, network.impedances)
        return cls("branch", map(attrgetter("id"), branches), BranchNames(network))

    @classmethod
    def of_switches(cls, network: Network) -> Self:
        """Index a network's switches."""
        return cls("switch", map(attrgetter("id"), network.switches), SwitchNames(network))

    def __len__(self) -> int:
        return len(self.ids)

    def names(self, selection: np.ndarray) -> list[str]:
        """Return the ids at these positions, or where this mask is set."""
        positions = np.flatnonzero(selection) if selection.dtype == bool else selection
        return [self.ids[position] for position in positions.tolist()]

    def matches(self, text: str) -> list[int]:
        """Return the positions of all that have this id, or else this mRID, or else this name."""
        if text in self.position:
            return [self.position[text]]
        return self._names.matches(text)

    def is_ambiguous(self, positions: Sequence[int]) -> bool:
        """Return whether these matches are more than one piece of equipment."""
        return self._names.is_ambiguous(positions)

    def lookup(self, text: str, where: str) -> list[int]:
        """Return the position of the element that an id, an mRID or a name stands for.

        There is none if the text is unknown, and one for each winding if it names a three-winding
        transformer. A name that several elements share is refused, as a fault at `where`.
        """
        positions = self.matches(text)
        if self.is_ambiguous(positions):
            ids = [self.ids[position] for position in positions]
            raise InputError(f"{where}: {ambiguity(text, ids)}")
        return positions

    def find(self, texts: Sequence[str], field: str) -> Ints:
        """Return the positions of all that a request gives in this field, or refuse it."""
        found = [self.lookup(text, field) for text in texts]
        unknown = [text for text, positions in zip(texts, found, strict=True) if not positions]
        if unknown:
            example = f" Its ids look like {quoted(self.ids[0])}." if self.ids else ""
            raise InputError(f"{field}: the network has no {self.kind} {listed(unknown)}.{example}")
        return np.fromiter(chain.from_iterable(found), np.int64)

    def follow(self, elements: Sequence[Any], table: str, field: str) -> Ints:
        """Return the position that each element's field refers to, or refuse the request."""
        clock.checkpoint()
        positions = map(self.position.get, map(attrgetter(field), elements), repeat(-1))
        found = np.fromiter(positions, np.int64)
        if (found < 0).any():
            element = elements[int(found.argmin())]
            raise InputError(
                f"{table}: {quoted(element.id)} has {field} {quoted(getattr(element, field))}, "
                f"which is not a {self.kind} of the network."
            )
        return found
