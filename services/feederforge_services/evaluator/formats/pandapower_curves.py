"""Turns the reactive capability curves of a pandapower file into plain limits.

pandapower reads a curve at a generator's p_mw before any scaling, so its limits are the same in
every snapshot and every state.
"""

from typing import Any

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frame, Frames
from feederforge_services.evaluator.formats.pandapower_json import unwrapped
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import cell_text

# The table of curves, and the generators' column that refers to it: now, and in version 3.0.
CURVE_TABLES = ("q_capability_characteristic", "q_capability_curve_characteristic")
CURVE_COLUMNS = tuple(f"id_{table}" for table in CURVE_TABLES)
CURVE_OF_LIMIT = {"min_q_mvar": "q_min_characteristic", "max_q_mvar": "q_max_characteristic"}


def write_reactive_limits(frames: Frames) -> list[str]:
    """Set the limits of each generator that has a curve. Return those whose curve is unreadable."""
    curves = next((frames[table] for table in CURVE_TABLES if len(frames[table])), Frame())
    curve_rows = {cell_text(index): row for row, index in enumerate(paced(curves.index))}
    unread = []
    for table in ("gen", "sgen"):
        generators = frames[table]
        for row, has_curve in enumerate(generators.columns.get("reactive_capability_curve", ())):
            checkpoint()
            if not as_number(has_curve) > 0:
                continue
            curve = curve_rows.get(cell_text(_cell(generators, row, *CURVE_COLUMNS)))
            p_mw = as_number(_cell(generators, row, "p_mw"))
            for limit, column in CURVE_OF_LIMIT.items():
                q_mvar = np.nan if curve is None else _value_at(_cell(curves, curve, column), p_mw)
                if not np.isfinite(q_mvar):
                    unread.append(f"{table}:{cell_text(generators.index[row])}")
                    continue
                if limit not in generators.columns:
                    generators.columns[limit] = [None] * len(generators)
                generators.columns[limit][row] = q_mvar
    return list(dict.fromkeys(unread))


def _cell(frame: Frame, row: int, *columns: str) -> Any:
    """Return a row's cell in the first of these columns that the table has, or None."""
    return next((frame.columns[name][row] for name in columns if name in frame.columns), None)


def _value_at(characteristic: Any, x: float) -> float:
    """Return the value of a piecewise linear Characteristic, or NaN if this is not one."""
    if not isinstance(characteristic, dict) or characteristic.get("_class") != "Characteristic":
        return np.nan
    points = unwrapped(characteristic)
    if not isinstance(points, dict):
        return np.nan
    x_values = _numbers(points.get("x_vals"))
    y_values = _numbers(points.get("y_vals"))
    if not len(x_values) or len(x_values) != len(y_values):
        return np.nan
    return float(np.interp(x, x_values, y_values))


def _numbers(entry: Any) -> Floats:
    values = unwrapped(entry)
    if not isinstance(values, list):
        return np.empty(0)
    return np.array([as_number(unwrapped(value)) for value in paced(values)])
