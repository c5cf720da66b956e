"""Reads pandapower's result tables into the figures that every engine gives."""

from collections.abc import Collection, Sequence

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.evaluator.engines.pandapower.binding import Binding, BranchGroup
from feederforge_services.evaluator.engines.pandapower.frames import Solution
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import excesses

SIDES = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def details_of(
    solution: Solution, binding: Binding, grid: Grid, sized_lines: Collection[int]
) -> dict[str, Floats]:
    """Return the bus and branch figures of one run."""
    count = len(binding.branches)
    max_a = grid.edges.pi_models.max_a[:count]
    branch_figures = np.zeros((5, count))
    for group in binding.branch_groups:
        if group.table != "switch":  # pandapower fuses the buses of those, and gives no flow
            branch_figures[:, group.branches] = _branch_figures(solution[group.table], group, max_a)
    p_kw, q_kvar, amperes, loading, loss_kw = np.nan_to_num(branch_figures)
    is_rated = np.asarray(np.isfinite(max_a).any(axis=1))
    is_rated[list(sized_lines)] = True
    return {
        "bus_voltage_pu": np.append(solution["bus"]["vm_pu"], np.nan)[binding.buses],
        "bus_angle_degree": np.append(solution["bus"]["va_degree"], np.nan)[binding.buses],
        "branch_p_kw": p_kw,
        "branch_q_kvar": q_kvar,
        "branch_current_a": amperes,
        "branch_loading_percent": np.where(is_rated, loading, 0.0),
        "branch_loss_kw": loss_kw,
    }


def overall_of(
    details: dict[str, Floats], grid: Grid, limits: Sequence[Floats]
) -> dict[str, float]:
    """Return the overall figures of one run."""
    voltage = details["bus_voltage_pu"]
    loading = details["branch_loading_percent"]
    watched = voltage[~grid.buses.internal & ~np.isnan(voltage)]
    too_low, too_high, overload = excesses(grid, limits, voltage, voltage, loading)
    return {
        "loss_kw": details["branch_loss_kw"][grid.edges.counts_loss[: len(loading)]].sum(),
        "min_voltage_pu": watched.min(initial=np.inf),
        "max_voltage_pu": watched.max(initial=0),
        "max_loading_percent": loading.max(initial=0),
        "violation_pu": np.maximum(too_low, too_high).sum() + overload.sum(),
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
    return [p_kw, q_kvar, largest, loading, loss_kw]
