"""Reads pandapower's result tables into the figures that every engine gives."""

import numpy as np

from feederforge_services.base.arrays import Complexes, Floats
from feederforge_services.evaluator.candidates import Candidate, Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.pandapower.binding import Binding, BranchGroup
from feederforge_services.evaluator.engines.pandapower.edge_flows import SIDES, EdgeFlows
from feederforge_services.evaluator.engines.pandapower.frames import Solution
from feederforge_services.evaluator.figures import END_CURRENTS
from feederforge_services.network import topology
from feederforge_services.network.features import reference_only_elements
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import ElementLimits, Stresses, violation_pu
from feederforge_services.network.per_unit import BASE_KVA, LEAST_RATING_A

Details = dict[str, Floats]  # by their names in ResultBatch


class SolutionReader:
    """Reads the runs of one batch on one binding."""

    def __init__(self, conditions: Conditions, binding: Binding, candidates: Candidates) -> None:
        network = conditions.network
        grid = candidates.scaling.applied_to(network.grid) if candidates.scaling else network.grid
        self._grid = grid
        self._with_end_currents = conditions.setup.end_currents
        self._binding = binding
        self._snapshots = candidates.snapshots
        self._is_all_in_grid = not reference_only_elements(network.message)
        has_fused_lines = any(group.table == "switch" for group in binding.branch_groups)
        needs_flows = has_fused_lines or len(grid.rated_switches) > 0 or self._with_end_currents
        self._edge_flows = EdgeFlows(binding, grid) if needs_flows else None

    def details(self, solution: Solution, candidate: Candidate, snapshot: int) -> Details:
        """Return the bus, branch and switch figures of one run."""
        details = self._as_reported(solution, candidate)
        flows = self._edge_flows
        if flows is None:
            return details
        grid = self._grid
        closed = topology.closed_edges(grid, candidate.open)
        closed[candidate.outages] = False
        entering = flows.entering(solution, closed, self._drawn(solution, snapshot))
        amperes = flows.amperes(solution, entering)

        lines = np.flatnonzero(flows.is_fused & ~grid.edges.is_coupler)
        loading = 100 * amperes[lines] / grid.edges.pi_models.max_a[lines]
        details["branch_p_kw"][lines] = entering[lines, 0].real * BASE_KVA
        details["branch_q_kvar"][lines] = entering[lines, 0].imag * BASE_KVA
        details["branch_current_a"][lines] = amperes[lines].max(axis=1)
        details["branch_loading_percent"][lines] = loading.max(axis=1)

        rated = grid.rated_switches
        currents = rated.currents_a(amperes) * ~candidate.open[rated.switch]
        details["switch_current_a"] = currents
        details["switch_loading_percent"] = rated.loadings_percent(currents)
        if self._with_end_currents:
            details[END_CURRENTS] = amperes.ravel()
        return details

    def _as_reported(self, solution: Solution, candidate: Candidate) -> Details:
        """Return the figures that pandapower gives. Those of a line built as a switch are 0."""
        binding = self._binding
        count = len(binding.branches)
        max_a = self._grid.edges.pi_models.max_a[:count]
        figures = np.zeros((5, count))
        for group in binding.branch_groups:
            if group.table != "switch":
                figures[:, group.branches] = _branch_figures(solution[group.table], group, max_a)
        p_kw, q_kvar, amperes, loading, loss_kw = np.nan_to_num(figures)
        is_rated = np.asarray(np.isfinite(max_a).any(axis=1))
        is_rated[list(candidate.conductors)] = True
        return {
            "bus_voltage_pu": binding.by_bus(solution["bus"]["vm_pu"]),
            "bus_angle_degree": binding.by_bus(solution["bus"]["va_degree"]),
            "branch_p_kw": p_kw,
            "branch_q_kvar": q_kvar,
            "branch_current_a": amperes,
            "branch_loading_percent": np.where(is_rated, loading, 0.0),
            "branch_loss_kw": loss_kw,
            "switch_current_a": np.empty(0),
            "switch_loading_percent": np.empty(0),
        }

    def _drawn(self, solution: Solution, snapshot: int) -> Complexes:
        """Return what the elements at each bus draw, per unit."""
        by_bus = self._binding.by_bus
        results = solution["bus"]
        drawn = by_bus(results["p_mw"] + 1j * results["q_mvar"] + self._into_dc_lines(solution))
        buses = self._grid.buses
        if self._is_all_in_grid and buses.shares.any():
            # pandapower reports each load by its own shares, though it solves with their mean.
            net = self._snapshots.power(self._grid, snapshot)
            voltage = by_bus(results["vm_pu"])
            impedance_p, impedance_q, current_p, current_q = buses.shares.T
            p = net.real * (1 + impedance_p * (voltage**2 - 1) + current_p * (voltage - 1))
            q = net.imag * (1 + impedance_q * (voltage**2 - 1) + current_q * (voltage - 1))
            drawn = p + 1j * q + buses.shunt * voltage**2
        return np.nan_to_num(drawn)

    def _into_dc_lines(self, solution: Solution) -> Complexes:
        """Return what DC lines take from each row of the buses, which pandapower's sums leave out."""
        frames = self._binding.frames
        taken = np.zeros(len(frames["bus"]), complex)
        if len(frames["dcline"]):
            row_of_bus = {float(index): row for row, index in enumerate(frames["bus"].index)}
            results = solution["dcline"]
            for side in ("from", "to"):
                rows = [row_of_bus[float(bus)] for bus in frames["dcline"].columns[f"{side}_bus"]]
                power = results[f"p_{side}_mw"] + 1j * results[f"q_{side}_mvar"]
                np.add.at(taken, rows, np.nan_to_num(power))
        return taken


def overall_of(details: Details, grid: Grid, limits: ElementLimits) -> dict[str, float]:
    """Return the overall figures of one run."""
    voltage = details["bus_voltage_pu"]
    loading = details["branch_loading_percent"]
    switch_loading = details["switch_loading_percent"]
    watched = voltage[~grid.buses.internal & ~np.isnan(voltage)]
    stresses = Stresses(voltage, voltage, loading, switch_loading)
    return {
        "loss_kw": details["branch_loss_kw"][grid.edges.counts_loss[: len(loading)]].sum(),
        "min_voltage_pu": watched.min(initial=np.inf),
        "max_voltage_pu": watched.max(initial=0),
        "max_loading_percent": max(loading.max(initial=0), switch_loading.max(initial=0)),
        "violation_pu": violation_pu(grid, limits, stresses),
    }


def _branch_figures(columns: dict[str, Floats], group: BranchGroup, max_a: Floats) -> list[Floats]:
    """Return kW and kvar at the from end, amperes, loading and loss, for a group's branches."""

    def cells(name: str) -> Floats:
        return np.nan_to_num(columns[name][group.rows])

    sides = SIDES.get(group.table, (group.winding, group.winding))
    p_kw = cells(f"p_{sides[0]}_mw") * 1e3
    q_kvar = cells(f"q_{sides[0]}_mvar") * 1e3
    loss_kw = cells("pl_mw") * 1e3
    if group.winding in ("mv", "lv"):  # its figures are at its terminal; "hv" has the whole loss
        p_kw = -p_kw
        q_kvar = -q_kvar
        loss_kw = np.zeros_like(loss_kw)

    amperes = np.column_stack([cells(f"i_{side}_ka") * 1e3 for side in sides])
    loading = cells("loading_percent") if "loading_percent" in columns else np.zeros_like(p_kw)
    # A branch with an end inside an element, such as a winding, counts at its rated terminal only.
    ratings = max_a[group.branches]
    has_rating = np.isfinite(ratings)
    has_one_terminal = has_rating.sum(axis=1) == 1
    amperes[has_one_terminal[:, None] & ~has_rating] = 0
    largest = amperes.max(axis=1)
    loading = np.where(has_one_terminal, 100 * largest / ratings.min(axis=1), loading)
    loading = np.minimum(loading, 100 * largest / LEAST_RATING_A)
    return [p_kw, q_kvar, largest, loading, loss_kw]
