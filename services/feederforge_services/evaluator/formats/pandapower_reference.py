"""Finds what a pandapower file holds that a Network cannot, so that only pandapower solves it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import REFERENCE_ONLY_TABLES
from feederforge_services.evaluator.formats import pandapower_transformers
from feederforge_services.evaluator.formats.pandapower_tables import (
    ALPHA_PER_KELVIN,
    RATED_CELSIUS,
    PandapowerTables,
    in_service,
)
from feederforge_services.tables.table import Table

# A table of branches, its columns for two ends, and that for the phase shift between them.
BRANCH_ENDS = (
    ("line", "from_bus", "to_bus", None),
    ("impedance", "from_bus", "to_bus", None),
    ("trafo", "hv_bus", "lv_bus", "shift_degree"),
    ("trafo3w", "hv_bus", "mv_bus", "shift_mv_degree"),
    ("trafo3w", "hv_bus", "lv_bus", "shift_lv_degree"),
)
GRID_ABOVE = "grid"  # the point to which the angles of all sources refer
SAME_DEGREE = 1e-6


def reference_only(tables: PandapowerTables) -> list[str]:
    """Return the ids of the elements, and the stored options, that only pandapower can solve."""
    ids = pandapower_transformers.reference_only(tables)
    impedances = tables["impedance"]
    differs_by_direction = impedances.numbers("rft_pu") != impedances.numbers("rtf_pu")
    differs_by_direction |= impedances.numbers("xft_pu") != impedances.numbers("xtf_pu")
    ids += tables.ids_where("impedance", differs_by_direction & in_service(impedances))
    ids += tables.ids_where("shunt", tables["shunt"].flags("step_dependency_table", default=False))
    for name in REFERENCE_ONLY_TABLES:
        ids += tables.ids_in_service(name)
    options = [name for name in tables.frames.options if _needs_pandapower(name, tables)]
    return ids + [f"user_pf_options:{name}" for name in options]


def _needs_pandapower(option: str, tables: PandapowerTables) -> bool:
    """Return whether an option that is off its default has an effect that a Network lacks."""
    frames = tables.frames
    match option:
        case "calculate_voltage_angles":
            return shifts_differ(tables)
        case "consider_line_temperature":  # a Line cannot say how warm a new conductor will be
            return _depends_on_temperature(tables["line"])
        case "distributed_slack":
            return len(tables.ids_in_service("ext_grid") + tables.ids_in_service("gen")) > 1
        case "enforce_q_lims":
            return bool(tables.ids_in_service("gen"))
        case "neglect_open_switch_branches":
            return any(kind != "b" for kind in paced(tables["switch"].texts("et")))
        case "trafo_loading":
            return len(frames["trafo"]) + len(frames["trafo3w"]) > 0
        case "trafo3w_losses":
            return tables.option(option) == "star" and len(frames["trafo3w"]) > 0
        case "tdpf" | "trafo_model":
            return True
    return False  # it is read into the Network, or only tunes one of those above


def _depends_on_temperature(lines: Table) -> bool:
    """Return whether the temperature of any line changes its resistance."""
    alpha = lines.numbers("alpha", default=0 if "alpha" in lines else ALPHA_PER_KELVIN)
    celsius = lines.numbers("temperature_degree_celsius", RATED_CELSIUS)
    return bool((alpha * (celsius - RATED_CELSIUS)).any())


def shifts_differ(tables: PandapowerTables) -> bool:
    """Return whether some loop, or some path between sources, would join unequal phase shifts."""
    neighbours = defaultdict(list)
    for first, second, lag in paced(_links(tables)):
        neighbours[first].append((second, lag))
        neighbours[second].append((first, -lag))
    lag_at = {GRID_ABOVE: 0.0}
    waiting = [GRID_ABOVE]
    while waiting:
        checkpoint()
        bus = waiting.pop()
        for other, lag in paced(neighbours[bus]):
            if other not in lag_at:
                lag_at[other] = lag_at[bus] + lag
                waiting.append(other)
            elif abs((lag_at[bus] + lag - lag_at[other] + 180) % 360 - 180) > SAME_DEGREE:
                return True
    return False


def _links(tables: PandapowerTables) -> Iterator[tuple[str, str, float]]:
    """Yield each pair of buses that can be joined, and by how many degrees the second lags."""
    for name, first, second, shift in BRANCH_ENDS:
        table = tables[name]
        lags = table.numbers(shift, 0) if shift else np.zeros(len(table))
        yield from zip(tables.buses(name, first), tables.buses(name, second), lags, strict=True)
    switches = tables["switch"]
    places = zip(
        tables.buses("switch"), switches.texts("et"), switches.texts("element"), strict=True
    )
    for bus, kind, element in places:
        if kind == "b":
            yield bus, f"bus:{element}", 0
    angles = tables["ext_grid"].numbers("va_degree", 0)
    for bus, angle in zip(tables.buses("ext_grid"), angles, strict=True):
        yield GRID_ABOVE, bus, -angle
    is_slack = tables["gen"].flags("slack", default=False)
    for bus, slack in zip(tables.buses("gen"), is_slack, strict=True):
        if slack:
            yield GRID_ABOVE, bus, 0
