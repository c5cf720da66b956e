"""Gives elements the `profile` that a table names, and records the row that names it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from feederforge.transport.feed_in import is_battery
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.tables.table import Table

LOAD = "profile"
GENERATION = "generation_profile"
STORAGE = "storage_profile"
COLUMNS = (GENERATION, STORAGE, LOAD)  # in the order in which they are applied


class ProfileNames:
    """Applies one table's columns of names. Call `finish` when all are given."""

    def __init__(self, network: Network, table: Table) -> None:
        self._network = network
        self._table = table
        self._origins = {each.profile: each.origin for each in paced(network.profile_origins)}
        batteries = [storage for storage in paced(network.storages) if is_battery(storage)]
        self._at_bus = {
            LOAD: _by_bus(network.loads),
            GENERATION: _by_bus(network.generators),
            STORAGE: _by_bus(batteries),
        }
        self._given: set[tuple[str, str]] = set()  # columns and buses
        self._with_generation_too: list[str] = []
        self._without_element: dict[str, list[str]] = defaultdict(list)  # buses, by column

    def give(self, element: Any, name: str, row: int) -> None:
        """Make a load, a generator or a battery follow the shape that a row names."""
        element.profile = name
        if name not in self._origins:
            self._origins[name] = self._table.place(row)

    def give_at_bus(self, bus: str, column: str, name: str, row: int) -> None:
        """Give a name to all elements of the column's kind at a bus."""
        kind = self._kind_that_takes_profile(bus) if column == LOAD else column
        self._given.add((kind, bus))
        elements = self._at_bus[kind].get(bus, [])
        for element in elements:
            self.give(element, name, row)
        if not elements:
            self._without_element[column].append(bus)
        if kind == LOAD and GENERATION not in self._table:
            generators = self._at_bus[GENERATION].get(bus, [])
            if any(has_power(each) and not each.profile for each in generators):
                self._with_generation_too.append(bus)

    def finish(self) -> list[Finding]:
        """Record where the names in use were given, and return warnings."""
        network = self._network
        in_use = {element.profile for element in paced(_elements_of(network))}
        del network.profile_origins[:]
        for name, origin in paced(self._origins.items()):
            if name in in_use:
                network.profile_origins.add(profile=name, origin=origin)

        where = self._table.where
        warnings = findings(
            "profile_of_load",
            f"{where}: bus {{each}} has both load and generation. Its profile goes to the load, "
            f"and the generation follows the profiles' column generation. A column {GENERATION} "
            "gives it a shape of its own.",
            self._with_generation_too,
        )
        for column, buses in self._without_element.items():
            message = (
                f"{where}: bus {{each}} has nothing to follow its {column}, which is not used."
            )
            warnings += findings("ignored_values", message, buses)
        return warnings

    def _kind_that_takes_profile(self, bus: str) -> str:
        """Return the column of a bus's load, or else of its generation, or else of its battery."""
        for kind in (LOAD, GENERATION, STORAGE):
            is_free = (kind, bus) not in self._given
            if is_free and any(map(has_power, self._at_bus[kind].get(bus, []))):
                return kind
        return LOAD


def has_power(element: Any) -> bool:
    """Return whether a load, a generator or a storage is in service, with some power."""
    return not element.out_of_service and bool(element.p_kw or element.q_kvar)


def _by_bus(elements: Sequence[Any]) -> dict[str, list[Any]]:
    at_bus = defaultdict(list)
    for element in paced(elements):
        at_bus[element.bus].append(element)
    return at_bus


def _elements_of(network: Network) -> Iterator[Any]:
    yield from network.loads
    yield from network.generators
    yield from network.storages
