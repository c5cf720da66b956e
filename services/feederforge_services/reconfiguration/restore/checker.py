"""Checks a restoration against its rules, and works out what it feeds, from the request alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederforge.v1.reconfiguration_pb2 import RestoreRequest, SwitchingRules
from feederforge_services.base.arrays import Flags, Floats, optional
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.checker import check_rules, disconnectors, held_switches
from feederforge_services.reconfiguration.restore.faults import Fault


@dataclass(frozen=True)
class Supply:
    """What an answer does for the buses that are fed as stored."""

    dark: Flags
    restored_kw: float
    unserved_kw: float
    objective: float  # the kW that stay dark, weighted by priority


class RestorationChecker:
    """Checks the answers to one request. A broken rule is a fault of ours, and raises."""

    def __init__(self, request: RestoreRequest, grid: Grid, load_kw: Floats) -> None:
        """`load_kw` is what each load draws, before the request's load factor."""
        network = request.network
        self._rules = request.rules
        self._grid = grid
        self._held = held_switches(network, request.rules)
        self._locked = held_switches(network, SwitchingRules(locked=request.rules.locked))
        checkpoint()
        self._breaks_load = ~disconnectors(network)
        self._fed_as_stored = topology.fed_buses(grid, grid.switches.open)

        loads = network.loads
        load_factor = request.load_factor if request.HasField("load_factor") else 1.0
        self._load_kw = load_kw * load_factor
        self._load_priority = optional(loads, "priority", 1)
        self._load_bus = grid.loads.bus

    def load_kw(self, buses: Flags) -> float:
        """Return the load at these buses."""
        return float(self._load_kw[buses[self._load_bus]].sum())

    def weighted_kw(self, buses: Flags) -> float:
        """Return the load at these buses, weighted by priority."""
        return float((self._load_kw * self._load_priority)[buses[self._load_bus]].sum())

    def check(self, faults: Sequence[Fault], isolating: Sequence[int], answer: Flags) -> Supply:
        """Check that these switches isolate the faults, and that the answer goes on from there."""
        grid = self._grid
        isolated = grid.switches.open.copy()
        isolated[list(isolating)] = True
        zone, at_zone = self._check_isolation(faults, isolated)
        checkpoint()

        # From here on, the isolated state counts as the stored one, and the zone has no source.
        grid = replace(
            grid,
            buses=replace(grid.buses, source_voltage=np.where(zone, 0, grid.buses.source_voltage)),
            switches=replace(grid.switches, open=isolated),
        )
        healthy = topology.fed_buses(grid, isolated)
        closed = topology.closed_edges(grid, isolated)
        at_dead_bus = ~self._fed_as_stored[grid.edges.ends].all(axis=1)
        on_loop = topology.looped_edges(grid, closed)
        held = self._held | (at_zone | at_dead_bus | on_loop)[grid.switches.edge]
        checkpoint()
        check_rules(grid, answer, held=held, must_feed=healthy, may_loop=on_loop)
        self._check_operations(answer != isolated, closed & healthy[grid.edges.ends[:, 0]])

        fed = topology.fed_buses(grid, answer)
        dark = self._fed_as_stored & ~fed
        return Supply(
            dark=dark,
            restored_kw=self.load_kw(fed & ~healthy),
            unserved_kw=self.load_kw(dark),
            objective=self.weighted_kw(dark),
        )

    def _check_isolation(self, faults: Sequence[Fault], isolated: Flags) -> tuple[Flags, Flags]:
        """Return the buses that no switch parts from the faults, and the edges in or at that zone."""
        grid = self._grid
        zone, zone_edges = self._joined_to(faults, grid.switches.open | ~self._locked)
        at_zone = zone_edges | zone[grid.edges.ends].any(axis=1)
        if (self._joined_to(faults, isolated)[0] != zone).any():
            raise RuntimeError("The answer does not isolate the fault at its nearest switches.")
        opened = isolated & ~grid.switches.open
        if (opened & (self._locked | ~at_zone[grid.switches.edge])).any():
            raise RuntimeError("The answer isolates the fault with a switch that it must not use.")
        return zone, at_zone

    def _joined_to(self, faults: Sequence[Fault], open_switches: Flags) -> tuple[Flags, Flags]:
        """Return the buses and the edges that are connected to a fault in this state."""
        grid = self._grid
        buses = grid.buses.index
        faulted = [fault.position + (0 if fault.at_bus else len(buses)) for fault in faults]
        edge, end = np.nonzero(topology.cut_counts(grid, open_switches) == 0)
        joints = np.column_stack([len(buses) + edge, grid.edges.ends[edge, end]])
        group = topology.components(len(buses) + len(grid.edges), joints)
        joined = np.isin(group, group[faulted])
        return joined[: len(buses)], joined[len(buses) :]

    def _check_operations(self, operated: Flags, carries_load: Flags) -> None:
        """Check the count of operations, and that no disconnector has to break load."""
        if self._rules.HasField("max_operations") and operated.sum() > self._rules.max_operations:
            raise RuntimeError("The answer takes too many operations.")
        edge_of_switch = self._grid.switches.edge
        needs_breaking = carries_load.copy()
        needs_breaking[edge_of_switch[self._breaks_load & ~self._held]] = False
        if needs_breaking[edge_of_switch[operated]].any():
            raise RuntimeError("The answer breaks load with a disconnector.")
