"""The physics that the relaxations work on, as arrays over the fed buses.

Snapshots are replaced by their mean. For one state, both relaxations are convex and linear in the
loads, so the mean of the snapshots' solutions solves them, at their mean loss. That fails if loads
depend on the voltage too, which makes the loads' factors multiply a variable.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.network import topology
from feederforge_services.network.features import NetworkFeature
from feederforge_services.network.grid import MAX_INTERNAL_VOLTAGE_PU, Grid
from feederforge_services.network.per_unit import base_amperes
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.reconfiguration.reconfigure.features import ReconfigurationFeature
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem

Component = Literal["real", "imag"]  # of a power
COMPONENTS: tuple[Component, Component] = ("real", "imag")

# What a RelaxedGrid describes exactly, or relaxes. Its loss is never negative, and an objective with a
# manual cost is no less than the loss.
MODELLED_FEATURES = frozenset(
    {
        NetworkFeature.GENERATION,
        NetworkFeature.STORAGE,
        NetworkFeature.SHUNTS,
        NetworkFeature.CHARGING,
        NetworkFeature.TRANSFORMERS,
        NetworkFeature.IMPEDANCES,
        NetworkFeature.COUPLERS,
        NetworkFeature.ONE_ENDED_SWITCHES,
        NetworkFeature.RATED_SWITCHES,
        NetworkFeature.SEVERAL_SOURCES,
        NetworkFeature.CLOSED_LOOPS,
        NetworkFeature.NEGATIVE_REACTANCE,
        NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
        NetworkFeature.SNAPSHOTS,
        ReconfigurationFeature.HELD_SWITCHES,
        ReconfigurationFeature.MAX_OPERATIONS,
        ReconfigurationFeature.KEEP_LIVE,
        ReconfigurationFeature.MANUAL_COST,
    }
)


@dataclass(frozen=True)
class RelaxedBuses:
    low: Floats  # the limits of the squared voltage; a source's are equal
    high: Floats
    is_source: Flags
    power: Complexes  # drawn at any voltage
    current_load: Complexes  # drawn at 1 pu, in proportion to the voltage
    shunt: Complexes  # drawn at 1 pu, in proportion to its square
    stub_loss: Floats  # at 1 pu, of the branches that always hang here


@dataclass(frozen=True)
class RelaxedEdges:
    """The graph's edges, and then its chords. A stub is an edge that is open at one end only."""

    ends: Ints
    z: Complexes
    gain: Floats  # the squared voltage behind the ideal ratio, over the from bus's
    end_shunts: Complexes  # (edges, 2): what it draws there when closed, at 1 pu
    stubs: Complexes  # (edges, 2): what it draws there as a stub, at 1 pu
    counts_loss: Flags
    max_current: Floats  # squared, in the series impedance; infinite if unknown
    can_open: Flags
    can_close: Flags
    on_kept_loop: Flags
    is_chord: Flags  # closes a kept loop, and so is nobody's way to the source
    open_operations: Ints  # the least that opening it adds to all_closed_operations


@dataclass(frozen=True)
class RelaxedGrid:
    """Every state of a problem at once, per unit."""

    buses: RelaxedBuses
    edges: RelaxedEdges
    all_closed_operations: int

    @property
    def size(self) -> int:
        return len(self.buses.low)

    def drawn(self, component: Component) -> tuple[Floats, Floats]:
        """Return the least and most that each bus can draw, with its branches' shunts."""
        buses = self.buses
        edges = self.edges
        voltages = np.array([buses.low, buses.high])
        terms = np.array(
            [
                getattr(buses.power, component) * np.ones_like(voltages),
                getattr(buses.current_load, component) * np.sqrt(voltages),
                getattr(buses.shunt, component) * voltages,
            ]
        )
        least = terms.min(axis=1).sum(axis=0)
        most = terms.max(axis=1).sum(axis=0)

        closed = getattr(edges.end_shunts, component)
        as_stub = np.where(edges.can_open[:, None], getattr(edges.stubs, component), closed)
        cut_off = np.where(edges.can_open[:, None], 0.0, closed)
        at_ends = voltages[:, edges.ends]
        cases = np.concatenate([shunt * at_ends for shunt in (closed, as_stub, cut_off)])
        np.add.at(least, edges.ends, cases.min(axis=0))
        np.add.at(most, edges.ends, cases.max(axis=0))
        return least, most


def relaxed_grid_of(
    problem: ReconfigurationProblem,
    snapshots: Snapshots,
    limits: Sequence[Floats],
    max_switch_loading: float,
) -> RelaxedGrid:
    """Describe a problem for the relaxations. `limits` are those of `Grid.limits`."""
    min_voltage, max_voltage, max_loading = limits
    relaxed = RelaxedGrid(
        buses=_buses(problem, snapshots, min_voltage, max_voltage),
        edges=_edges(problem, max_loading, max_switch_loading),
        all_closed_operations=problem.graph.all_closed_operations,
    )
    if not _voltage_only_falls(relaxed):
        return relaxed
    buses = relaxed.buses
    high = np.minimum(buses.high, buses.high[buses.is_source].max())
    return replace(relaxed, buses=replace(buses, high=high))


def _voltage_only_falls(relaxed: RelaxedGrid) -> bool:
    """Return whether power flows away from the sources in every state, with nothing to boost it."""
    edges = relaxed.edges
    only_draws = all((relaxed.drawn(component)[0] >= 0).all() for component in COMPONENTS)
    plain = (edges.z.imag >= 0) & (edges.gain == 1) & ~edges.is_chord
    return only_draws and bool(plain.all())


def _buses(
    problem: ReconfigurationProblem, snapshots: Snapshots, min_voltage: Floats, max_voltage: Floats
) -> RelaxedBuses:
    grid = problem.grid
    buses = grid.buses
    fed = problem.node_of_bus >= 0
    net = snapshots.mean_power(grid)
    impedance_load = net.real * buses.shares[:, 0] + 1j * net.imag * buses.shares[:, 1]
    current_load = net.real * buses.shares[:, 2] + 1j * net.imag * buses.shares[:, 3]

    is_cut = topology.cut_counts(grid, grid.switches.open) > 0
    always_hangs = ~is_cut & is_cut[:, ::-1]
    always_hangs[problem.edge] = False
    stubs = np.where(always_hangs, _stubs(grid), 0)
    stub_draw = np.zeros(len(fed), complex)
    np.add.at(stub_draw, grid.edges.ends, stubs)
    stub_loss = np.zeros(len(fed))
    np.add.at(
        stub_loss, grid.edges.ends[grid.edges.counts_loss], stubs[grid.edges.counts_loss].real
    )

    at_source = abs(buses.source_voltage) ** 2
    if snapshots.source_voltage is not None:
        at_source[:] = np.average(snapshots.source_voltage**2, weights=snapshots.hours)
    low = np.where(buses.internal, 0, min_voltage) ** 2
    high = np.where(buses.internal, MAX_INTERNAL_VOLTAGE_PU, max_voltage) ** 2
    return RelaxedBuses(
        low=np.where(buses.is_source, at_source, low)[fed],
        high=np.where(buses.is_source, at_source, high)[fed],
        is_source=buses.is_source[fed],
        power=(net - impedance_load - current_load)[fed],
        current_load=current_load[fed],
        shunt=(impedance_load + buses.shunt + stub_draw)[fed],
        stub_loss=stub_loss[fed],
    )


def _edges(
    problem: ReconfigurationProblem, max_loading: Floats, max_switch_loading: float
) -> RelaxedEdges:
    grid = problem.grid
    graph = problem.graph
    pi_models = grid.edges.pi_models
    edges = np.concatenate([problem.edge, problem.chords])
    bus_ends = np.vstack([problem.bus_ends, grid.edges.ends[problem.chords]])
    position_of_bus = np.cumsum(problem.node_of_bus >= 0) - 1

    # An edge that cannot close has one of its buses at both ends, and is no more than a stub there.
    end_is_there = bus_ends == grid.edges.ends[edges]
    can_close = end_is_there.all(axis=1)
    can_open = np.append(np.diff(graph.option_starts) > 0, np.zeros(len(problem.chords), bool))
    open_operations = np.where(can_open, len(grid.switches.index), 0)
    np.minimum.at(open_operations, graph.option_edge, graph.option_operations)

    # A rating holds at the terminals, which carry the series current only if there is no shunt.
    gains = _end_gains(grid)
    base = base_amperes(grid.buses.kv[grid.edges.ends])
    by_switches = grid.rated_switches.least_at_ends(len(grid.edges)) * max_switch_loading
    rated = np.minimum(pi_models.max_a * max_loading[:, None], by_switches) / 100 / base
    max_current = np.where(pi_models.y.any(axis=1), np.inf, (rated**2 / gains).min(axis=1))
    return RelaxedEdges(
        ends=position_of_bus[bus_ends],
        z=np.where(can_close, pi_models.z[edges], 0),
        gain=np.where(can_close, gains[edges, 0], 1),
        end_shunts=np.where(can_close[:, None], (pi_models.y.conj() * gains)[edges], 0),
        stubs=np.where(end_is_there, _stubs(grid)[edges], 0),
        counts_loss=grid.edges.counts_loss[edges],
        max_current=max_current[edges],
        can_open=can_open,
        can_close=can_close,
        on_kept_loop=topology.looped_edges(grid, problem.kept)[edges],
        is_chord=np.arange(len(edges)) >= len(problem.edge),
        open_operations=open_operations,
    )


def _end_gains(grid: Grid) -> Floats:
    """Return the squared voltage at each end of each series impedance, over that of its bus."""
    gain = 1 / abs(grid.edges.pi_models.ratio) ** 2
    return np.column_stack([gain, np.ones(len(gain))])


def _stubs(grid: Grid) -> Complexes:
    """Return what each edge draws at each end at 1 pu, if it is open at the other end only."""
    pi_models = grid.edges.pi_models
    far_shunt = pi_models.y[:, ::-1]
    beyond = far_shunt / (1 + pi_models.z[:, None] * far_shunt)
    return (pi_models.y + beyond).conj() * _end_gains(grid)
