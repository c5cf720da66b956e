"""What a worker process does with pandapower."""

import copy
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from feederforge_services.evaluator.reference.frames import ELEMENT_TABLES, Changes, Frames

Solution = dict[str, dict[str, np.ndarray]]  # result columns by table

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# For empty cells. Other numbers are NaN, and other flags false.
DEFAULTS = dict.fromkeys(("scaling", "parallel", "df", "step", "max_step", "slack_weight"), 1)
DEFAULTS |= dict.fromkeys(("g_us_per_km", "z_ohm", "shift_degree", "va_degree"), 0)
DEFAULTS |= dict.fromkeys(
    ("gf_pu", "bf_pu", "gt_pu", "bt_pu", "shift_mv_degree", "shift_lv_degree"), 0
)
DEFAULTS |= {f"const_{part}_percent": 0 for part in ("z_p", "i_p", "z_q", "i_q")}
DEFAULTS |= {"in_service": True}
# Tried in turn. A start from the DC power flow copes with phase shifts, but not with X = 0.
ATTEMPTS: list[dict[str, Any]] = [
    {"init": "dc"},
    {"init": "flat"},
    {"init": "dc", "tolerance_mva": 1e-6},
]


@cache
def _empty() -> Any:
    return pandapower.create_empty_network(add_stdtypes=False)


def warm_up() -> None:
    _empty()


def _net(frames: Frames) -> Any:
    """Rows are indexed by position, because pandapower sizes arrays by the largest index."""
    net = copy.deepcopy(_empty())
    net.name, net.f_hz, net.sn_mva = frames.name, frames.f_hz, frames.sn_mva
    position = {
        name: {float(i): row for row, i in enumerate(frames[name].index)}
        for name in SWITCHED_TABLES.values()
    }
    for name in ELEMENT_TABLES:
        frame = frames[name]
        if not len(frame):
            continue
        dtypes = net[name].dtypes.to_dict() if name in net else {}
        columns: dict[str, Any] = dict.fromkeys(dtypes, [None] * len(frame)) | frame.columns
        for column in columns.keys() & BUS_COLUMNS:
            columns[column] = [position["bus"][float(bus)] for bus in columns[column]]
        if name == "switch":
            targets = zip(columns["et"], columns["element"], strict=True)
            columns["element"] = [position[SWITCHED_TABLES[kind]][float(i)] for kind, i in targets]
        net[name] = pd.DataFrame(
            {c: _series(c, cells, dtypes.get(c)) for c, cells in columns.items()}
        )
    return net


def _series(column: str, cells: list[Any], dtype: Any) -> Any:
    default = DEFAULTS.get(column)
    cells = [default if c is None or isinstance(c, dict | list) else c for c in cells]
    if column.endswith("dependency_table") or pd.api.types.is_bool_dtype(dtype):
        return pd.Series([bool(cell) for cell in cells], dtype=bool)
    if dtype is None and not any(isinstance(cell, str | bool) for cell in cells):
        return pd.Series(cells, dtype=float)
    if pd.api.types.is_numeric_dtype(dtype):
        numbers = pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").astype(float)
        return (
            numbers.astype(dtype) if numbers.notna().all() and (numbers % 1 == 0).all() else numbers
        )
    return pd.Series(cells, dtype=object)


@contextmanager
def _changed(net: Any, changes: Changes) -> Iterator[None]:
    before = {key: net[key[0]][key[1]].copy() for key, values in changes.items() if values}
    for table, column in before:
        cells = before[table, column].to_numpy(copy=True)
        cells[list(changes[table, column])] = list(changes[table, column].values())
        net[table][column] = cells
    yield
    for (table, column), cells in before.items():
        net[table][column] = cells


def solve(frames: Frames, runs: list[Changes]) -> list[Solution | None]:
    """A solution for each set of changes; None where Newton-Raphson does not converge."""
    net, solutions = _net(frames), []
    for changes in runs:
        with _changed(net, changes):
            solutions.append(_run(net, frames.options))
    return solutions


def _run(net: Any, options: dict[str, Any]) -> Solution | None:
    for attempt in ATTEMPTS:
        try:
            # Compiling pandapower's own numba code takes longer than it saves on a few runs.
            pandapower.runpp(net, numba=False, max_iteration=30, **attempt, **options)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            continue
        return {
            name: {column: cells.to_numpy(float) for column, cells in net[f"res_{name}"].items()}
            for name in ("bus", "line", "trafo", "trafo3w", "impedance")
        }
    return None


def to_json(frames: Frames, changes: Changes) -> str:
    net = _net(frames)
    pandapower.add_basic_std_types(net)
    with _changed(net, changes):
        return str(pandapower.to_json(net))


def convert_cgmes(documents: list[bytes]) -> str:
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    version = "3.0" if any(b"CIM100" in document[:8192] for document in documents) else "2.4.15"
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.xml") for number in range(len(documents))]
        for path, document in zip(paths, documents, strict=True):
            path.write_bytes(document)
        net = from_cim(list(map(str, paths)), cgmes_version=version, ignore_errors=False)
    for extra in ("CGMES", "report_container"):
        net.pop(extra, None)
    return str(pandapower.to_json(net))


def line_types() -> dict[str, dict[str, Any]]:
    return dict(pandapower.create_empty_network().std_types["line"])
