"""Checks a restoration against its rules, and works out what it feeds, apart from the search."""

from dataclasses import dataclass, replace

from feederforge.v1.network_pb2 import Network
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags, Floats, optional
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.checker import check_rules, disconnectors, held_switches
from feederforge_services.reconfiguration.restore.isolation import Isolation
from feederforge_services.reconfiguration.restore.situation import Situation


@dataclass(frozen=True)
class Supply:
    """What an answer does for the buses that are normally fed."""

    dark: Flags
    restored_kw: float
    unserved_kw: float
    objective: float  # the kW that stay dark, weighted by priority


class RestorationChecker:
    """Checks the answers to one request. A broken rule is a fault of ours, and raises."""

    def __init__(
        self, network: Network, rules: SwitchingRules, grid: Grid, load_kw: Floats
    ) -> None:
        """`load_kw` is what each load draws during the outage."""
        self._rules = rules
        self._grid = grid
        self._held = held_switches(grid, rules)
        self._locked = held_switches(grid, SwitchingRules(locked=rules.locked))
        self._breaks_load = ~disconnectors(network, grid)
        self._load_kw = load_kw
        self._load_priority = optional(network.loads, "priority", 1)

    def load_kw(self, buses: Flags) -> float:
        """Return the load at these buses."""
        return float(self._load_kw[buses[self._grid.loads.bus]].sum())

    def weighted_kw(self, buses: Flags) -> float:
        """Return the load at these buses, weighted by priority."""
        return float((self._load_kw * self._load_priority)[buses[self._grid.loads.bus]].sum())

    def check(self, situation: Situation, isolation: Isolation, answer: Flags) -> Supply:
        """Check that the faults are isolated, and that the answer goes on from there."""
        isolated = isolation.open_switches
        zone, at_zone = self._check_isolation(situation, isolated)
        if (answer != situation.start)[self._locked].any():
            raise RuntimeError("The answer operates a switch that is locked.")
        checkpoint()

        # From here on, the isolated state counts as the stored one, and the zone has no source.
        grid = self._grid.without_sources(zone)
        grid = replace(
            grid, switches=replace(grid.switches, open=isolated), faulted=situation.places
        )
        healthy = topology.fed_buses(grid, isolated)
        closed = topology.closed_edges(grid, isolated)
        at_dead_bus = ~situation.normally_fed[grid.edges.ends].all(axis=1)
        on_loop = topology.looped_edges(grid, closed)
        held = self._held.copy()
        held[situation.tripped] = False
        held |= (at_zone | at_dead_bus | on_loop)[grid.switches.edge]
        checkpoint()
        check_rules(grid, answer, held=held, must_feed=healthy, may_loop=on_loop)
        operated = answer != isolated
        operated[situation.tripped] = False
        self._check_operations(operated, closed & healthy[grid.edges.ends[:, 0]])

        fed = topology.fed_buses(grid, answer)
        dark = situation.normally_fed & ~fed
        given_and_isolated = self._grid.switches.open.copy()
        given_and_isolated[isolation.switches] = True
        return Supply(
            dark=dark,
            restored_kw=self.load_kw(fed & ~topology.fed_buses(grid, given_and_isolated)),
            unserved_kw=self.load_kw(dark),
            objective=self.weighted_kw(dark),
        )

    def _check_isolation(self, situation: Situation, isolated: Flags) -> tuple[Flags, Flags]:
        """Return the buses that no switch parts from the faults, and the edges in or at that zone."""
        grid = self._grid
        zone = topology.zones_of(grid, situation.start | ~self._locked).around(situation.places)
        at_zone = zone.edges | zone.buses[grid.edges.ends].any(axis=1)
        if (topology.zones_of(grid, isolated).around(situation.places).buses != zone.buses).any():
            raise RuntimeError("The answer does not isolate the fault at its nearest switches.")
        opened = isolated & ~situation.intact & ~situation.start
        if (opened & ~at_zone[grid.switches.edge]).any():
            raise RuntimeError("The answer isolates the fault with a switch that it must not use.")
        return zone.buses, at_zone

    def _check_operations(self, operated: Flags, carries_load: Flags) -> None:
        """Check the count of operations, and that no disconnector has to break load."""
        if self._rules.HasField("max_operations") and operated.sum() > self._rules.max_operations:
            raise RuntimeError("The answer takes too many operations.")
        edge_of_switch = self._grid.switches.edge
        needs_breaking = carries_load.copy()
        needs_breaking[edge_of_switch[self._breaks_load & ~self._held]] = False
        if needs_breaking[edge_of_switch[operated]].any():
            raise RuntimeError("The answer breaks load with a disconnector.")
