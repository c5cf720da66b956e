"""A bound from flows that no choice of conductors can undercut.

Take an edge that lies on no loop. If no resistance is negative, losses only add to the active power
that it delivers, so that is at least the least that the buses beyond can draw at any voltage within
their limits, with every conductor's charging at its most. The same holds for reactive power if no
reactance is negative. Only the part that flows outward is counted. Edges on loops count as idle.

A current is at least that flow over the highest voltage, which is the bus's limit. In a radial
network without series capacitors, the square of the voltage also falls along each edge by at least
2(rP + xQ), whichever way the power flows. That gives a lower highest voltage, and a linear
condition for each lower limit.

A rated switch carries at least such a current, whatever the conductors. If that overloads it, no
choice is within limits.

So any choice within limits is within the limits of this fixed-current model, where it costs no more.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.features import ConductorFeature
from feederforge_services.conductors.sizing.choices import Choices
from feederforge_services.conductors.sizing.model import FixedCurrentModel, VoltagePaths
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.conductors.sizing.program import cheapest_in_model
from feederforge_services.network import topology
from feederforge_services.network.features import NetworkFeature
from feederforge_services.network.grid import MAX_INTERNAL_VOLTAGE_PU
from feederforge_services.network.limits import max_switch_loading
from feederforge_services.network.per_unit import BASE_KVA, base_amperes
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

FLOOR = Bound(
    "the model of least flows",
    frozenset(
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
            ConductorFeature.GROWTH,
            ConductorFeature.COINCIDENCE,
            ConductorFeature.FEED_IN,
            ConductorFeature.CAPACITANCE,
            ConductorFeature.PARALLEL_CIRCUITS,
            ConductorFeature.MAX_TYPES,
            ConductorFeature.TAPER,
            ConductorFeature.CURRENT_DENSITY,
        }
    ),
)

ROUNDING = 1e-8
SWITCH_MARGIN = 1e-6  # relative: a switch must be overloaded by more than the engines differ


def prove_line_by_line(choices: Choices, floor: FixedCurrentModel, run: Run) -> None:
    """Record the cost if each line could take its cheapest option, whatever the others take."""
    cost = np.where(choices.offered & floor.carries, floor.cost, np.inf)
    run.record_bound(FLOOR, float(cost.min(axis=1).sum()) + floor.constant)


def prove(choices: Choices, floor: FixedCurrentModel, run: Run) -> None:
    """Record the bound with the voltage limits and the rules that couple the lines."""
    usable = choices.offered & floor.carries
    cheapest_in_model(choices, floor, usable, run, lambda value: run.record_bound(FLOOR, value))


def floor_model(problem: SizingProblem) -> FixedCurrentModel:
    """Return the model in which no current, and no fall in voltage, is too large."""
    choices = problem.choices
    flows = _LeastFlows(problem)
    cases = [flows.in_snapshot(snapshot) for snapshot in range(len(problem.snapshots))]
    squared_currents = np.array([case.squared_current for case in cases])

    # A line between unlike nominal voltages carries fewer amperes at the higher one.
    highest_kv = problem.grid.buses.kv[problem.grid.edges.ends[problem.lines]].max(axis=1)
    amperes = np.sqrt(problem.by_line(squared_currents.max(axis=0))) * base_amperes(highest_kv)
    overload = problem.overload(amperes * (1 - ROUNDING), problem.settings.limits)
    overload += _switch_overload(problem, np.max([case.end_amperes for case in cases], axis=0))

    price = problem.settings.economics.loss_price * BASE_KVA
    for_losses = problem.snapshots.weights @ squared_currents
    return FixedCurrentModel(
        cost=choices.investment + price * problem.by_line(for_losses)[:, None] * choices.r,
        constant=price * (flows.fixed_edges_loss(for_losses) + flows.iron_loss()),
        overload=overload,
        outage_overload=np.zeros(overload.shape),
        paths=VoltagePaths.joined(case.paths for case in cases),
        more_r=choices.r,
        more_x=choices.x,
    )


def _switch_overload(problem: SizingProblem, end_amperes: Floats) -> float:
    """Return how far these currents overload the most loaded switch, per unit."""
    rated = problem.grid.rated_switches
    loading = rated.loadings_percent(rated.currents_a(end_amperes * (1 - SWITCH_MARGIN)))
    return max(loading.max(initial=0) - max_switch_loading(problem.settings.limits), 0) / 100


class _LeastInSnapshot(NamedTuple):
    squared_current: Floats  # into each bus
    end_amperes: Floats  # (edges, 2)
    paths: VoltagePaths  # of each bus's highest level


class _LeastFlows:
    """Arrays have an entry for each bus, which stands for the edge that feeds it too.

    A level is a squared voltage as the source sees it, through the ideal transformers on the way.
    """

    def __init__(self, problem: SizingProblem) -> None:
        self._problem = problem
        grid = problem.grid
        tree = problem.tree
        pi_models = grid.edges.pi_models
        self._closed = topology.closed_edges(grid, grid.switches.open)
        looped = topology.looped_edges(grid, self._closed)
        self._sole_supply = (tree.parent >= 0) & ~np.append(looped, False)[tree.edge]
        self._inductive = bool((pi_models.z.imag >= 0).all())
        self._voltages_fall = self._inductive and not looped.any()
        self._line = problem.line_to(tree)
        self._fixed_z = np.where(self._line >= 0, 0, np.append(pi_models.z, 0)[tree.edge])

        low, high, _ = grid.limits(problem.settings.limits)
        self._limited = tree.fed & ~grid.buses.internal
        self._lowest = np.where(self._limited, low, 0.0)
        self._highest = np.where(grid.buses.internal, MAX_INTERNAL_VOLTAGE_PU, high)
        self._end_shunts = self._least_end_shunts()
        self._shunts = self._least_shunts()

        self._squared_ratio = np.append(abs(pi_models.ratio) ** 2, 1)[tree.edge]
        log_ratios = np.log(self._squared_ratio) * tree.direction
        self._level_per_square = np.exp(tree.sum_from_source(log_ratios))
        self._source_level = tree.sum_from_source(abs(grid.buses.source_voltage) ** 2)

    def in_snapshot(self, snapshot: int) -> _LeastInSnapshot:
        """Return the least currents and the highest levels."""
        checkpoint()
        tree = self._problem.tree
        drawn = self._least_drawn(snapshot) + self._shunts
        flow = np.where(self._sole_supply, tree.sum_beyond(drawn), 0)
        # An edge's impedance lies at its to end, behind the ideal transformer.
        ratio = np.where(tree.direction < 0, self._squared_ratio, 1)
        fall = 2 * flow * self._level_per_square * ratio
        level = self._source_levels(snapshot) - tree.sum_from_source(
            (self._fixed_z * fall.conj()).real
        )

        highest_square = self._highest**2
        low = np.full(len(flow), np.nan)
        if self._voltages_fall:
            highest_level = level - tree.sum_from_source(self._least_fall_in_lines(fall))
            highest_square = np.minimum(highest_square, highest_level / self._level_per_square)
            low = np.where(self._limited, self._lowest**2 * self._level_per_square, np.nan)

        paths = VoltagePaths(
            order=VoltagePaths.order_of(tree),
            parent=tree.parent,
            line=self._line,
            p=fall.real,
            q=fall.imag,
            level=level,
            low=low,
            high=np.full(len(flow), np.inf),
        )
        return _LeastInSnapshot(
            squared_current=self._least_squared_current(flow, highest_square),
            end_amperes=self._least_end_amperes(flow, highest_square),
            paths=paths,
        )

    def _source_levels(self, snapshot: int) -> Floats:
        """Return the level of each bus's source."""
        voltages = self._problem.snapshots.source_voltage
        if voltages is None:
            return self._source_level
        return (self._source_level > 0) * voltages[snapshot] ** 2

    def _least_squared_current(self, flow: Complexes, highest_square: Floats) -> Floats:
        """Return the least squared current of at least these flows, at up to these voltages."""
        squared_flow = np.maximum(flow.real, 0) ** 2
        if self._inductive:
            squared_flow += np.maximum(flow.imag, 0) ** 2
        return squared_flow / np.maximum(highest_square, 1e-6)

    def _least_end_amperes(self, flow: Complexes, highest_square: Floats) -> Floats:
        """Return the least current at each end of each edge.

        An edge takes in at least what it delivers, less what its charging at that end supplies.
        """
        grid = self._problem.grid
        tree = self._problem.tree
        bus = np.flatnonzero(self._sole_supply)
        parent = tree.parent[bus]
        edge = tree.edge[bus]
        sending_end = (tree.direction[bus] < 0).astype(int)
        sent = flow[bus] + self._end_shunts[edge, sending_end] * self._highest[parent] ** 2
        squared = np.zeros((len(grid.edges), 2))
        squared[edge, sending_end] = self._least_squared_current(sent, highest_square[parent])
        squared[edge, 1 - sending_end] = self._least_squared_current(flow, highest_square)[bus]
        return np.sqrt(squared) * base_amperes(grid.buses.kv[grid.edges.ends])

    def fixed_edges_loss(self, squared_current: Floats) -> float:
        """Return the least series loss in the lines and transformers that are not sized."""
        tree = self._problem.tree
        counted = np.append(self._problem.grid.edges.counts_loss, False)[tree.edge]
        current_is_known = (self._squared_ratio == 1) | (tree.direction > 0)
        return float((squared_current * self._fixed_z.real)[counted & current_is_known].sum())

    def iron_loss(self) -> float:
        """Return the transformers' no-load loss at the lowest voltages allowed."""
        edges = self._problem.grid.edges
        squared = self._lowest[edges.ends] ** 2
        squared[:, 0] /= abs(edges.pi_models.ratio) ** 2
        return float((edges.pi_models.y.real * squared)[self._closed & edges.is_transformer].sum())

    def _least_fall_in_lines(self, fall: Complexes) -> Floats:
        choices = self._problem.choices
        by_option = choices.r[self._line] * fall.real[:, None]
        by_option += choices.x[self._line] * fall.imag[:, None]
        return np.where(self._line >= 0, by_option.min(axis=1), 0)

    def _least_drawn(self, snapshot: int) -> Complexes:
        """Return the least P and Q that each bus's loads, generators and storage draw."""
        buses = self._problem.grid.buses
        net = self._problem.snapshots.power(self._problem.grid, snapshot)
        impedance_p, impedance_q, current_p, current_q = buses.shares.T
        least_p = self._least_within_limits(net.real, impedance_p, current_p)
        least_q = self._least_within_limits(net.imag, impedance_q, current_q)
        return least_p + 1j * least_q

    def _least_within_limits(self, power: Floats, impedance: Floats, current: Floats) -> Floats:
        """Return the least of a power, of which these shares go with V squared and with V."""
        extremes = np.array([self._lowest, self._highest])
        least = power * (1 - impedance - current)
        least += (power * impedance * extremes**2).min(axis=0)
        return least + (power * current * extremes).min(axis=0)

    def _least_shunts(self) -> Complexes:
        """Return the least P and Q that the admittances at each bus draw."""
        grid = self._problem.grid
        least = np.minimum(grid.buses.shunt.real, 0) + 1j * np.minimum(grid.buses.shunt.imag, 0)
        np.add.at(least, grid.edges.ends, self._end_shunts)
        return least * self._highest**2

    def _least_end_shunts(self) -> Complexes:
        """Return the least P and Q that each edge draws at each end at 1 pu, or 0 if that is less."""
        problem = self._problem
        grid = problem.grid
        edges = grid.edges
        drawn = self._admittances_at_ends().conj()
        drawn[:, 0] /= abs(edges.pi_models.ratio) ** 2

        km = edges.length_km[problem.lines]
        kv = grid.buses.kv[edges.ends[problem.lines, 0]]
        most_farads = problem.settings.catalogue.c_nf_per_km.max() * 1e-9 * km
        at_each_end = np.pi * grid.frequency_hz * most_farads * kv**2
        reactive = drawn.imag.copy()
        reactive[problem.lines] = np.minimum(reactive[problem.lines], -at_each_end[:, None])
        return np.minimum(drawn.real, 0) + 1j * np.minimum(reactive, 0)

    def _admittances_at_ends(self) -> Complexes:
        """Return each edge's admittance to earth at each end. One open at an end hangs on the other."""
        grid = self._problem.grid
        pi_models = grid.edges.pi_models
        far = pi_models.y[:, ::-1]
        hanging = pi_models.y + far / (1 + pi_models.z[:, None] * far)
        connected = topology.cut_counts(grid, grid.switches.open) == 0
        return np.where(self._closed[:, None], pi_models.y, np.where(connected, hanging, 0))
