"""Turns frames into a pandapowerNet, in a worker process."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.evaluator.engines.pandapower.frames import (
    ELEMENT_TABLES,
    CellChange,
    Frame,
    Frames,
)

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

# For empty cells. Other numbers are NaN, and other flags false.
DEFAULTS: dict[str, Any] = {
    "in_service": True,
    **dict.fromkeys(("scaling", "parallel", "df", "step", "max_step", "slack_weight"), 1),
    **dict.fromkeys(("g_us_per_km", "z_ohm", "gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0),
    **dict.fromkeys(("va_degree", "shift_degree", "shift_mv_degree", "shift_lv_degree"), 0),
    **dict.fromkeys((f"const_{part}_percent" for part in ("z_p", "i_p", "z_q", "i_q")), 0),
    **dict.fromkeys(("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"), 0.5),
    **dict.fromkeys(("loading_percent", "efficiency_percent"), 100),
    "temperature_degree_celsius": 20,
}


@cache
def empty_net() -> Any:
    """Return a network to copy, which is quicker than to create one."""
    return pandapower.create_empty_network(add_stdtypes=False)


def net_of(frames: Frames) -> Any:
    """Build a net. Rows are indexed by position, because it sizes arrays by the largest index."""
    net = copy.deepcopy(empty_net())
    net.name = frames.name
    net.f_hz = frames.f_hz
    net.sn_mva = frames.sn_mva
    positions = {table: _positions(table, frames[table]) for table in SWITCHED_TABLES.values()}
    for table in ELEMENT_TABLES:
        frame = frames[table]
        if not len(frame):
            continue
        dtypes = net[table].dtypes.to_dict() if table in net else {}
        columns = frame.columns | _renumbered(table, frame, positions)
        net[table] = pd.DataFrame(
            {
                name: _series(name, columns.get(name), dtypes.get(name), len(frame))
                for name in dtypes | columns
            }
        )
    _idle_incomplete_taps(net.trafo)
    _idle_incomplete_taps(net.trafo3w)
    return net


@contextmanager
def changed(net: Any, changes: Sequence[CellChange]) -> Iterator[None]:
    """Make changes to a net for the time of the block."""
    stored = []
    try:
        for table, column, rows, values in changes:
            if len(rows):
                stored.append((table, column, net[table][column].copy()))
                cells = net[table][column].to_numpy(copy=True)
                cells[rows] = values
                net[table][column] = cells
        yield
    finally:
        for table, column, cells in reversed(stored):
            net[table][column] = cells


def _idle_incomplete_taps(transformers: Any) -> None:
    """Take the type off phase shifters without a position or a step, which pandapower fails on."""
    for prefix in ("tap", "tap2"):
        kind = f"{prefix}_changer_type"
        if kind not in transformers:
            continue
        position = transformers.reindex(columns=[f"{prefix}_pos", f"{prefix}_neutral"])
        step = transformers.reindex(columns=[f"{prefix}_step_percent", f"{prefix}_step_degree"])
        is_incomplete = position.isna().any(axis=1) | step.isna().all(axis=1)
        transformers.loc[is_incomplete & (transformers[kind] == "Ideal"), kind] = None


def _positions(table: str, frame: Frame) -> dict[float, int]:
    try:
        return {float(index): row for row, index in enumerate(frame.index)}
    except (TypeError, ValueError):
        raise InputError(f"`network.origin`, table {table}: an index is not a number.") from None


def _renumbered(
    table: str, frame: Frame, positions: dict[str, dict[float, int]]
) -> dict[str, list[int]]:
    """Return the columns that refer to other rows, by those rows' positions."""

    def follow(column: str, targets: Sequence[Any]) -> list[int]:
        found: list[int] = []
        try:
            for target, cell in zip(targets, frame.columns[column], strict=True):
                found.append(positions[target][float(cell)])
        except (KeyError, TypeError, ValueError):  # only a user's file can be like this
            row = quoted(frame.index[len(found)])
            raise InputError(
                f"`network.origin`, table {table}, index {row}: its {column} does not exist."
            ) from None
        return found

    columns = {
        column: follow(column, ["bus"] * len(frame))
        for column in BUS_COLUMNS
        if column in frame.columns
    }
    if table == "switch":
        kinds = frame.columns.get("et", [None] * len(frame))
        columns["element"] = follow("element", [SWITCHED_TABLES.get(str(kind)) for kind in kinds])
    return columns


def _series(name: str, cells: list[Any] | None, dtype: Any, size: int) -> Any:
    """Return a column with the type that pandapower gives it, and defaults in its empty cells."""
    if cells is None:
        return _series(name, [None], dtype, 1).repeat(size).reset_index(drop=True)
    kinds = set(map(type, cells))
    if kinds & {dict, list} or (name in DEFAULTS and type(None) in kinds):
        default = DEFAULTS.get(name)
        cells = [default if isinstance(cell, dict | list | None) else cell for cell in cells]
        kinds = set(map(type, cells))

    if name.endswith("dependency_table") or pd.api.types.is_bool_dtype(dtype):
        return pd.Series(np.fromiter(map(bool, cells), bool))
    if dtype is None and not kinds & {str, bool}:
        return pd.Series(np.array(cells, float))
    if not pd.api.types.is_numeric_dtype(dtype):
        return pd.Series(cells, dtype=object)
    if str in kinds:
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").astype(float)
    else:
        numbers = pd.Series(np.array(cells, float))
    if pd.api.types.is_integer_dtype(dtype) and (numbers % 1 == 0).all():
        return numbers.astype(dtype)
    return numbers
