"""Reduces a network with an isolated fault to the area in which a search can choose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from feederforge_services.base.arrays import Flags, Floats, Ints, optional
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.reconfiguration.orders.disconnectors import Sections
from feederforge_services.reconfiguration.restore.area import Area, EdgeChange, Link, OpenEnds
from feederforge_services.reconfiguration.restore.isolation import Isolation
from feederforge_services.reconfiguration.switchgear import Switchgear

WEIGHT_DIGITS = 8  # that are kept of the least load
LEAST_WEIGHT = 1e-30
NARROWED_SHARE = 0.2  # of the exchanges that are affordable, which a narrowed area keeps


@dataclass(frozen=True)
class LoadWeights:
    """Each load's kW times its priority, in whole units.

    The unit is a power of ten, so that round figures are exact, and 100 + 200 weighs as much as 300.
    """

    bus: Ints
    units: Floats
    kw_per_unit: float

    @classmethod
    def of(cls, grid: Grid, load_kw: Floats, load_factor: float) -> Self:
        weights = load_kw * optional(grid.loads.messages, "priority", 1)
        if load_factor == 0:
            weights[:] = 0
        least = max(weights[weights > 0].min(initial=1.0), LEAST_WEIGHT)
        unit = 10.0 ** (math.floor(math.log10(least)) + 1 - WEIGHT_DIGITS)
        return cls(grid.loads.bus, np.rint(weights / unit), unit * load_factor)

    def at(self, buses: Flags) -> list[tuple[int, int]]:
        """Return the bus and the weight of each load at these buses."""
        chosen = buses[self.bus]
        return list(zip(self.bus[chosen].tolist(), map(int, self.units[chosen]), strict=True))


class Scope(Enum):
    """Where a search may switch."""

    TIES = auto()  # it only closes edges at dark buses
    DARK_AREA = auto()  # it may open edges there too
    EVERYWHERE = auto()


@dataclass(frozen=True)
class Choices:
    """An isolated fault, and the rules for going on from there.

    The switchgear's grid has no source inside the faulted zone, unless it has no other.
    """

    switchgear: Switchgear
    isolation: Isolation
    normally_fed: Flags
    weights: LoadWeights
    max_operations: int
    moves_load_first: (
        bool  # the dark area still has supply when it is switched, as in a planned outage
    )


class RestorationProblem:
    """The area of one outage, and the way back from its plans to switch states.

    `affordable_exchanges` is how many states the search can afford to solve in one step. If the
    ties offer more exchanges than that, only those nearest to the dark load are in the area.
    """

    def __init__(
        self, choices: Choices, scope: Scope, affordable_exchanges: float = math.inf
    ) -> None:
        isolation = choices.isolation
        weights = choices.weights
        self._at_zone = isolation.edges
        self._moves_load_first = choices.moves_load_first
        self._tripped = set(isolation.reclosable)
        self.isolated = isolation.open_switches
        operable = choices.switchgear.operable.copy()
        operable[isolation.reclosable] = True
        self._switchgear = replace(choices.switchgear.in_state(self.isolated), operable=operable)
        self._grid = grid = self._switchgear.grid
        self._closed = topology.closed_edges(grid, self.isolated)
        self._supply = SupplyTree(grid.edges.ends, self._closed, grid.buses.is_source)
        self._usable_buses = choices.normally_fed & ~isolation.buses
        self._usable_edges = self._usable_buses[grid.edges.ends].all(axis=1) & ~isolation.edges
        self._dark = self._usable_buses & ~self._supply.fed

        free, is_narrowed = self._free_edges(scope, affordable_exchanges)
        edges = np.flatnonzero(free).tolist()
        plain = {edge: switches for edge in edges if (switches := self._plain_change(edge))}
        self.block_of_bus = self._blocks(list(plain))  # -1 where the bus cannot be fed

        blocks = self.block_of_bus[grid.edges.ends[list(plain)]].tolist()
        closed = self._closed[list(plain)].tolist()
        links = [Link((a, b), is_closed) for (a, b), is_closed in zip(blocks, closed, strict=True)]
        changes = [self._change(edge, plain[edge], link) for link, edge in enumerate(plain)]
        open_ends = self._add_open_ends(edges, changes) if scope == Scope.EVERYWHERE else []

        weight = [0] * (self.block_of_bus.max() + 1)
        for bus, units in weights.at(self._dark):
            weight[self.block_of_bus[bus]] += units
        healthy = np.zeros(len(weight), bool)
        healthy[self.block_of_bus[self._supply.fed]] = True
        self.area = Area(
            links=links,
            changes=changes,
            open_ends=open_ends,
            weight=weight,
            healthy=healthy.tolist(),
            dark_weight=sum(
                units for _, units in weights.at(choices.normally_fed & ~self._supply.fed)
            ),
            kw_per_weight=weights.kw_per_unit,
            max_operations=choices.max_operations,
            narrowed=is_narrowed,
        )

    def state(self, plan: frozenset[int]) -> Flags:
        """Return which switches are open after a plan."""
        state = self.isolated.copy()
        state[self.area.switches_of(plan)] ^= True
        return state

    def plan_of(self, state: Flags) -> frozenset[int]:
        """Return the plan that leads to a state by plain changes."""
        changed = set(self._grid.switches.edge[state != self.isolated].tolist())
        plain = self.area.changes[: len(self.area.links)]
        return frozenset(link for link, change in enumerate(plain) if change.edge in changed)

    # Which edges are in the area

    def _free_edges(self, scope: Scope, affordable_exchanges: float) -> tuple[Flags, bool]:
        """Return the edges that may be switched, and whether any that matter are left out."""
        at_dark_bus = self._usable_edges & self._dark[self._grid.edges.ends].any(axis=1)
        if scope == Scope.TIES:
            return at_dark_bus & ~self._closed, True
        not_on_loop = ~topology.looped_edges(self._grid, self._closed & self._usable_edges)
        if scope == Scope.DARK_AREA:
            return at_dark_bus & not_on_loop, True
        free = self._edges_that_matter() & not_on_loop
        near = self._narrowed(free, affordable_exchanges)
        return (free, False) if near is None else (near, True)

    def _edges_between_loads(self) -> Ints:
        """Return the ends of the usable edges, open ones too, that are at no source."""
        ends = self._grid.edges.ends
        return ends[self._usable_edges & ~self._grid.buses.is_source[ends].any(axis=1)]

    def _edges_that_matter(self) -> Flags:
        """Return the edges in the parts that the outage touches. Ideal sources shield the others."""
        part = topology.components(len(self._dark), self._edges_between_loads())
        touched = self._dark.copy()
        touched[self._grid.edges.ends[self._at_zone]] = True
        in_such_part = np.isin(part, part[touched & ~self._grid.buses.is_source])
        return self._usable_edges & in_such_part[self._grid.edges.ends].any(axis=1)

    def _narrowed(self, free: Flags, affordable_exchanges: float) -> Flags | None:
        """Return the free edges near the dark load, or nothing if all of them are affordable."""
        ends = self._grid.edges.ends
        at_dark_bus = self._dark[ends].any(axis=1)
        ties = np.flatnonzero(free & ~self._closed & ~at_dark_bus)
        can_open = np.zeros(len(free), bool)
        can_open[self._grid.switches.edge[self._switchgear.operable]] = True
        can_open &= free & self._closed
        if len(ties) * can_open.sum() <= affordable_exchanges:
            return None

        near = free & at_dark_bus
        exchanges = 0
        for tie in ties[np.argsort(self._steps_from_dark()[ends[ties]].min(axis=1), kind="stable")]:
            checkpoint()
            if self._switchgear.can_close(tie):
                exchanges += can_open[self._supply.loop_between(*ends[tie].tolist())].sum()
            near[tie] = exchanges <= NARROWED_SHARE * affordable_exchanges
            if exchanges > affordable_exchanges:
                break
        else:
            return None

        at_near_edge = np.zeros(len(self._dark), int)
        at_near_edge[ends[near]] = 1
        feeds_near_edge = (self._supply.sum_beyond(at_near_edge) > 0) & (self._supply.edge >= 0)
        near[self._supply.edge[feeds_near_edge]] = True
        return near & free

    def _steps_from_dark(self) -> Floats:
        """Return how many edges lie between each bus and the nearest dark one."""
        if not self._dark.any():
            return np.zeros(len(self._dark))
        ends = self._edges_between_loads()
        size = len(self._dark)
        graph = coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), (size, size))
        dark = np.flatnonzero(self._dark)
        return dijkstra(graph, directed=False, indices=dark, unweighted=True, min_only=True)

    def _blocks(self, links: list[int]) -> Ints:
        """Number the groups of usable buses that stay together. That of the sources comes first."""
        is_source = self._grid.buses.is_source
        lasting = self._closed & self._usable_edges
        lasting[links] = False
        group = topology.components(len(is_source), topology.rooted_ends(self._grid)[lasting])
        group[is_source | (group == group[is_source.argmax()])] = -1
        block = np.full(len(is_source), -1)
        block[self._usable_buses] = np.unique(group[self._usable_buses], return_inverse=True)[1]
        return block

    # How each edge is switched

    def _carries_load(self, edge: int) -> bool:
        return bool(self._closed[edge] and self._supply.fed[self._grid.edges.ends[edge, 0]])

    def _plain_change(self, edge: int) -> list[int]:
        """Return the fewest switches that close an open edge, or open a closed one, if any can."""
        checkpoint()
        switchgear = self._switchgear
        if not self._closed[edge]:
            can_close = switchgear.can_close(edge) and self._can_close_off_load(edge)
            return switchgear.stored_open(edge) if can_close else []
        if not self._carries_load(edge):
            return switchgear.openers(edge, dead=True)[:1]
        return [switch for switch in switchgear.openers(edge) if switchgear.breaks_load[switch]][:1]

    def _change(self, edge: int, switches: list[int], link: int | None) -> EdgeChange:
        return EdgeChange(
            edge,
            tuple(switches),
            operations=sum(switch not in self._tripped for switch in switches),
            manual=sum(not self._grid.switches.remote[switch] for switch in switches),
            interrupts=link is not None and self._interrupts(edge),
            link=link,
        )

    # Edges that have only disconnectors

    @cached_property
    def _sections(self) -> Sections:
        return Sections(self._switchgear, self.isolated, self._switchgear.load_switches)

    def _interrupts(self, edge: int) -> bool:
        """Return whether somebody has to lose supply for a moment, so that an edge can be switched."""
        if self._switchgear.has_load_switch[edge]:
            return False
        if self._closed[edge]:
            return self._moves_load_first
        ends = self._grid.edges.ends[edge].tolist()
        live = [self._moves_load_first or self._supply.fed[bus] for bus in ends]
        sections = self._sections
        is_free = (
            sections.is_bay(bus) if is_live else sections.is_idle(bus)
            for bus, is_live in zip(ends, live, strict=True)
        )
        return any(live) and not any(is_free)

    def _can_close_off_load(self, edge: int) -> bool:
        """An interruption is worth it to bring load back, but not to move load that has supply."""
        if not self._interrupts(edge):
            return True
        picks_up = self._dark[self._grid.edges.ends[edge]].any()
        return bool(picks_up) and self._sections.can_be_unloaded(edge)

    def _add_open_ends(self, edges: list[int], changes: list[EdgeChange]) -> list[OpenEnds]:
        """Add to the plain changes those that leave a charged edge open at other ends."""
        grid = self._grid
        charged = np.asarray(grid.edges.pi_models.y.any(axis=1) & ~grid.edges.dead_end.any(axis=1))
        link_of = {change.edge: link for link, change in enumerate(changes)}
        open_ends = []
        for edge in edges:
            if not charged[edge]:
                continue
            checkpoint()
            link = link_of.get(edge)
            opened_link = link if self._closed[edge] else None
            plain = [] if opened_link is None else list(changes[opened_link].switches)
            first = len(changes)
            for switches in self._other_open_ends(edge, plain):
                changes.append(self._change(edge, switches, opened_link))
            if len(changes) > first:
                a, b = self.block_of_bus[grid.edges.ends[edge]].tolist()
                open_ends.append(OpenEnds((a, b), link, list(range(first, len(changes)))))
        return open_ends

    def _other_open_ends(self, edge: int, plain: list[int]) -> Iterator[list[int]]:
        """Yield the fewest operations that leave an edge open at one end, the other, and both.

        The ends that are open as stored, or once the `plain` switches open, are passed over.
        """
        switchgear = self._switchgear
        if len(switchgear.on_edge.get(edge, ())) < 2:
            return
        stored = switchgear.stored_open(edge)
        openers = switchgear.openers(edge, dead=not self._carries_load(edge))
        openers = [switch for switch in openers if switch not in stored]
        for ends in ({0}, {1}, {0, 1}):
            staying = [switch for switch in stored if self._ends_cut([switch]) <= ends]
            closing = [switch for switch in stored if switch not in staying]
            if ends == self._ends_cut(stored + plain) or not switchgear.operable[closing].all():
                continue
            openings = (list(each) for count in range(3) for each in combinations(openers, count))
            for opening in openings:
                if self._ends_cut(staying + opening) == ends:
                    yield opening + closing
                    break

    def _ends_cut(self, switches: list[int]) -> set[int]:
        cuts = self._grid.switches.cuts
        return {end for switch in switches for end in (0, 1) if cuts[switch, end]}
