"""The plain tables of a pandapower file. No class or module that the file names is ever loaded."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any

from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.reference.frames import Frame, Frames
from feederforge_services.tables.sheets import Rows

# The settings that pandapower stores in a file and that change its results, with their defaults.
MODEL_OPTIONS = {
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
    "voltage_depend_loads": True,
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_q_lims": False,
    "enforce_p_lims": False,
    "neglect_open_switch_branches": False,
}


def is_pandapower(document: Any) -> bool:
    return isinstance(document, dict) and (
        document.get("_class") == "pandapowerNet" or _is_frame(document.get("bus"))
    )


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _content(entry: Any) -> Any:
    """What pandapower wrapped as {"_class": ..., "_object": ...}, perhaps as JSON in a string."""
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    inner = entry["_object"]
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(inner) if isinstance(inner, str) else inner
    return None


def _frame(file: str, name: str, entry: Any) -> Frame:
    content = _content(entry)
    try:
        if "data" in content and "index" in content:
            index, names, data = content["index"], content["columns"], content["data"]
            if len(index) != len(data) or any(len(row) != len(names) for row in data):
                raise ValueError
            return Frame(
                list(index), {str(n): [row[i] for row in data] for i, n in enumerate(names)}
            )
        keys = list(next(iter(content.values()), []))
        return Frame([int(k) for k in keys], {n: [c[k] for k in keys] for n, c in content.items()})
    except (TypeError, KeyError, ValueError, AttributeError):
        raise InputError(f"{file}, table {name}: the table is damaged.") from None


def read_frames(file: str, document: Any) -> Frames:
    entries = _content(document)
    if not isinstance(entries, dict) or not _is_frame(entries.get("bus")):
        raise InputError(f"{file}: it has no bus table.")
    tables = {
        name: _frame(file, name, entry)
        for name, entry in entries.items()
        if _is_frame(entry) and not name.startswith(("res_", "_"))
    }
    scalars = {}
    for name, default in (("f_hz", 50.0), ("sn_mva", 1.0)):
        value = scalars[name] = _content(entries.get(name, default))
        if not isinstance(value, int | float) or not 0 < value < 1e9:
            raise InputError(f"{file}: {name} must be a number above 0.")
    stored = _content(entries.get("user_pf_options"))
    options = {
        name: value
        for name, value in (stored.items() if isinstance(stored, dict) else ())
        if isinstance(value, str | int | float) and MODEL_OPTIONS.get(name, value) != value
    }
    title = entries.get("name")
    frames = Frames(
        tables, scalars["f_hz"], scalars["sn_mva"], options, title if isinstance(title, str) else ""
    )
    _upgrade(file, frames)
    return frames


def _upgrade(file: str, frames: Frames) -> None:
    """Bring version 2 tables up to date by the columns present: version stamps can mislead."""
    loads = frames["load"].columns
    if "p_kw" in loads and "p_mw" not in loads:
        raise InputError(f"{file}: this is from pandapower 1. Open and save it in a later version.")
    for part in "zi":
        if f"const_{part}_percent" in loads:
            for power in "pq":
                loads.setdefault(f"const_{part}_{power}_percent", loads[f"const_{part}_percent"])
    for name, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        frame = frames[name]
        if f"{tap}_side" in frame.columns and f"{tap}_changer_type" not in frame.columns:
            shifters = frame.columns.pop(f"{tap}_phase_shifter", [False] * len(frame))
            frame.columns[f"{tap}_changer_type"] = [
                None if not side else "Ideal" if shifter else "Ratio"
                for side, shifter in zip(frame.columns[f"{tap}_side"], shifters, strict=True)
            ]


def with_column(document: Any, table: str, column: str, values: Mapping[int, Any]) -> Any:
    """The document with these rows of one column set, if it has that column."""
    entries = _content(document)
    content = _content(entries[table])
    split = "data" in content and "index" in content
    if column not in (content["columns"] if split else content):
        return document
    for row, value in values.items():
        if split:
            content["data"][row][content["columns"].index(column)] = value
        else:
            content[column][list(content[column])[row]] = value
    entries[table]["_object"] = json.dumps(content)
    return document | {"_object": entries} if "_object" in document else entries


def document_from_sheets(sheets: Mapping[str, Rows]) -> dict[str, Any]:
    """The JSON document for a workbook that pandapower's to_excel wrote."""
    tables = {name: _split(rows) for name, rows in sheets.items() if rows}
    dtypes: dict[str, dict[str, str]] = {}
    for row in tables.pop("dtypes", {"data": []})["data"]:
        if len(row) >= 3:
            dtypes.setdefault(row[0], {})[row[1]] = row[2]

    parameters = tables.pop("parameters", {"index": [], "columns": [], "data": []})
    if parameters["columns"] == ["parameter"]:  # older files have a row for each
        entries = {
            key: row[0] for key, row in zip(parameters["index"], parameters["data"], strict=True)
        }
    else:
        entries = dict(zip(parameters["columns"], next(iter(parameters["data"]), []), strict=False))
    entries |= {"name": entries.get("name") or "", "std_types": {}}
    for name, table in tables.items():
        records = [dict(zip(table["columns"], row, strict=True)) for row in table["data"]]
        if name.endswith("_std_types"):
            entries["std_types"][name.removesuffix("_std_types")] = {
                str(key): {field: value for field, value in record.items() if value is not None}
                for key, record in zip(table["index"], records, strict=True)
            }
        elif name == "user_pf_options":
            entries[name] = records[0] if records else {}
        else:
            entries[name] = {
                "_module": "pandas.core.frame",
                "_class": "DataFrame",
                "_object": json.dumps(table, default=str),
                "orient": "split",
                "dtype": {c: t for c, t in dtypes.get(name, {}).items() if c in table["columns"]},
            }
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries}


def _split(rows: Rows) -> dict[str, list[Any]]:
    """A sheet whose first row names the columns and whose first column is the index."""
    names = [str(name) for name in rows[0][1:]]
    body = [
        [*row, *[None] * (len(names) + 1 - len(row))]
        for row in rows[1:]
        if any(c is not None for c in row)
    ]
    data: list[Any] = [row[1 : len(names) + 1] for row in body]
    for column in {"object", "recycle"}.intersection(names):  # controllers, as JSON in a cell
        for row in data:
            with contextlib.suppress(TypeError, ValueError, RecursionError):
                row[names.index(column)] = json.loads(row[names.index(column)])
    return {"columns": names, "index": [row[0] for row in body], "data": data}
