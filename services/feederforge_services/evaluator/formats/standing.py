"""A network's standing faults and normal state as sets of ids, which readers and exports use."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Self

from feederforge.transport.fault_columns import HELD, LEFT_OPEN, OPEN_WHEN_NORMAL
from feederforge.v1.network_pb2 import (
    CurtailedUnit,
    Network,
    NormalState,
    Source,
    StandingFaults,
    Switch,
)
from feederforge_services.base.ids import Index, source_id
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.table_columns import SAFETY_TAG
from feederforge_services.network.grid import Grid


@dataclass
class Standing:
    """The fields of StandingFaults, and the switches that are open when all is normal."""

    branches: set[str] = field(default_factory=set)
    buses: set[str] = field(default_factory=set)
    held_switches: set[str] = field(default_factory=set)
    left_open: set[str] = field(default_factory=set)
    lost_sources: set[str] = field(default_factory=set)
    curtailed: list[CurtailedUnit] = field(default_factory=list)
    open_when_normal: set[str] | None = None  # none without a normal state

    @classmethod
    def as_read(cls, network: Network) -> Self:
        """Return what a reader has stored in a network."""
        faults = network.standing_faults
        return cls(
            branches=set(faults.branches),
            buses=set(faults.buses),
            held_switches=set(faults.held_switches),
            left_open=set(faults.left_open),
            lost_sources=set(faults.lost_sources),
            curtailed=copy.deepcopy(list(faults.curtailed)),
            open_when_normal=(
                set(network.normal_state.open) if network.HasField("normal_state") else None
            ),
        )

    @classmethod
    def checked(cls, network: Network, grid: Grid) -> Self:
        """Return what a caller's network has. Names become ids, and unknown ones are refused."""
        faults = network.standing_faults

        def ids(index: Index, name: str) -> set[str]:
            found = index.find(getattr(faults, name), f"`network.standing_faults.{name}`")
            return set(index.names(found))

        standing = cls(
            branches=ids(grid.edges.branches, "branches"),
            buses=ids(grid.buses.index, "buses"),
            held_switches=ids(grid.switches.index, "held_switches"),
            left_open=ids(grid.switches.index, "left_open"),
            lost_sources={source_id(source) for source in lost_sources(network)},
            curtailed=copy.deepcopy(list(faults.curtailed)),
        )
        if network.HasField("normal_state"):
            is_open = grid.open_when_normal(network)
            standing.open_when_normal = set(grid.switches.index.names(is_open))
        return standing

    def messages(self) -> tuple[StandingFaults, NormalState | None]:
        """Return it as the two fields of a Network, in no particular order."""
        faults = StandingFaults(
            branches=self.branches,
            buses=self.buses,
            held_switches=self.held_switches,
            left_open=self.left_open,
            lost_sources=self.lost_sources,
            curtailed=self.curtailed,
        )
        if self.open_when_normal is None:
            return faults, None
        return faults, NormalState(open=self.open_when_normal)

    def switch_cells(self, switches: Sequence[Switch]) -> dict[str, Any]:
        """Return the hold, normal state, tag and fault rating of one row for switches in series."""
        cells: dict[str, Any] = {}
        if any(switch.id in self.held_switches for switch in switches):
            cells[HELD] = True
        if any(switch.id in self.left_open for switch in switches):
            cells[LEFT_OPEN] = True
        if self.open_when_normal is not None:
            cells[OPEN_WHEN_NORMAL] = any(switch.id in self.open_when_normal for switch in switches)
        if tags := [switch.tag for switch in switches if switch.tag]:
            cells[SAFETY_TAG] = "; ".join(dict.fromkeys(tags))
        if ratings := [switch.max_fault_ka for switch in switches if switch.max_fault_ka]:
            cells["max_fault_ka"] = min(ratings)
        return cells

    def store(self, network: Network) -> None:
        """Put it into a network, with the ids in the order of the elements."""
        branches = chain(network.lines, network.transformers, network.impedances)
        faults = StandingFaults(
            branches=_in_order(self.branches, branches),
            buses=_in_order(self.buses, network.buses),
            held_switches=_in_order(self.held_switches, network.switches),
            left_open=_in_order(self.left_open, network.switches),
            lost_sources=[
                id_ for id_ in map(source_id, network.sources) if id_ in self.lost_sources
            ],
            curtailed=self.curtailed,
        )
        network.ClearField("standing_faults")
        if faults.ListFields():
            network.standing_faults.CopyFrom(faults)
        if self.open_when_normal is not None:
            normal = NormalState(open=_in_order(self.open_when_normal, network.switches))
            network.normal_state.CopyFrom(normal)


def lost_sources(network: Network) -> list[Source]:
    """Return the sources that are out of service until a repair."""
    lost = set(network.standing_faults.lost_sources)
    return [each for each in network.sources if each.out_of_service and source_id(each) in lost]


def _in_order(ids: set[str], elements: Iterable[Any]) -> list[str]:
    return [element.id for element in paced(elements) if element.id in ids] if ids else []
