"""The plain tables of a pandapower file. No class or module that the file names is ever loaded."""

import json
import re
from collections.abc import Mapping
from typing import Any

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frame, Frames
from feederforge_services.tables import json_text
from feederforge_services.tables.table import cell_text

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
TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))  # table, column prefix

_INDEX = re.compile(r"-?\d{1,20}")


def is_pandapower(document: Any) -> bool:
    """Return whether a JSON document is a pandapower network."""
    if not isinstance(document, dict):
        return False
    return document.get("_class") == "pandapowerNet" or _is_frame(document.get("bus"))


def read_frames(file_name: str, document: Any) -> Frames:
    """Return a document's input tables and settings, with the columns of pandapower 3."""
    entries = _unwrapped(document)
    if not isinstance(entries, dict) or not _is_frame(entries.get("bus")):
        raise InputError(f"{file_name}: it has no bus table.")
    tables = {
        name: _frame(f"{file_name}, table {cell_text(name)}", _unwrapped(entry))
        for name, entry in entries.items()
        if _is_frame(entry) and not name.startswith(("res_", "_"))
    }
    title = entries.get("name")
    frames = Frames(
        tables,
        f_hz=_positive_number(file_name, entries, "f_hz", default=50.0),
        sn_mva=_positive_number(file_name, entries, "sn_mva", default=1.0),
        options=_changed_options(entries),
        name=title if isinstance(title, str) else "",
    )
    # The columns show a file's version. Its stamp can mislead.
    _upgrade_loads(file_name, frames["load"])
    for table, prefix in TAP_CHANGERS:
        _upgrade_tap_changer(frames[table], prefix)
    return frames


def with_column(
    document: Any, table: str, column: str, values: Mapping[int, Any], default: Any = None
) -> Any:
    """Return the document with these rows of one column set.

    A missing column is added if there is a `default` for its other rows, and else stays missing.
    """
    entries = _unwrapped(document)
    content = _unwrapped(entries[table])
    if _is_by_row(content):
        if column not in content["columns"]:
            if default is None:
                return document
            content["columns"].append(column)
            for cells in content["data"]:
                cells.append(default)
        position = content["columns"].index(column)
        for row, value in paced(values.items()):
            content["data"][row][position] = value
    else:
        if column not in content and default is None:
            return document
        keys = list(next(iter(content.values())))
        content.setdefault(column, dict.fromkeys(keys, default))
        for row, value in paced(values.items()):
            content[column][keys[row]] = value
    entries[table]["_object"] = json.dumps(content)
    return document | {"_object": entries} if "_object" in document else entries


def _is_frame(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _unwrapped(entry: Any) -> Any:
    """Return what pandapower wrapped as {"_object": ...}, perhaps as JSON in a string."""
    if not isinstance(entry, dict) or "_object" not in entry:
        return entry
    inner = entry["_object"]
    return json_text.parse_or(inner, default=None) if isinstance(inner, str) else inner


def _is_by_row(content: dict[str, Any]) -> bool:
    """Return whether pandas stored a table by row, and not by column."""
    return "data" in content and "index" in content


def _frame(where: str, content: Any) -> Frame:
    if not isinstance(content, dict):
        raise InputError(f"{where}: the table is damaged. It is not the JSON that pandas writes.")
    return (
        _frame_by_row(where, content) if _is_by_row(content) else _frame_by_column(where, content)
    )


def _frame_by_row(where: str, content: dict[str, Any]) -> Frame:
    """Read {"columns": [...], "index": [...], "data": [[...], ...]}."""
    for part in ("columns", "index", "data"):
        if not isinstance(content.get(part), list):
            raise InputError(f"{where}: the table is damaged. It has no list called {part}.")
    names = content["columns"]
    index = content["index"]
    rows = content["data"]
    if len(index) != len(rows):
        raise InputError(
            f"{where}: the table is damaged. It has {len(rows)} rows, and {len(index)} indices."
        )
    for label, row in paced(zip(index, rows, strict=True)):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(
                f"{where}, index {quoted(label)}: the row does not have {len(names)} cells, "
                "one for each column."
            )
    columns = {
        str(name): [row[position] for row in paced(rows)] for position, name in enumerate(names)
    }
    return Frame(list(index), columns)


def _frame_by_column(where: str, content: dict[str, Any]) -> Frame:
    """Read {column: {index: cell, ...}, ...}."""
    first: Any = next(iter(content.values()), {})
    columns = {}
    for name, cells in content.items():
        if not isinstance(cells, dict) or not first.keys() <= cells.keys():
            raise InputError(f"{where}: the column {quoted(name)} lacks a cell for some rows.")
        columns[name] = [cells[key] for key in paced(first)]
    for key in paced(first):
        if not _INDEX.fullmatch(key):
            raise InputError(f"{where}: the index {quoted(key)} is not a whole number.")
    return Frame([int(key) for key in paced(first)], columns)


def _positive_number(file_name: str, entries: dict[str, Any], name: str, default: float) -> float:
    value = _unwrapped(entries.get(name, default))
    if not isinstance(value, int | float) or not 0 < value < 1e9:
        raise InputError(f"{file_name}: {name} must be a number above 0.")
    return value


def _changed_options(entries: dict[str, Any]) -> dict[str, Any]:
    """Return the stored settings that change the model and differ from their defaults."""
    stored = _unwrapped(entries.get("user_pf_options"))
    if not isinstance(stored, dict):
        return {}
    return {
        name: value
        for name, value in stored.items()
        if name in MODEL_OPTIONS
        and isinstance(value, str | int | float)
        and value != MODEL_OPTIONS[name]
    }


def _upgrade_loads(file_name: str, loads: Frame) -> None:
    """Give P and Q each the voltage dependence that version 2 stored for both."""
    columns = loads.columns
    if "p_kw" in columns and "p_mw" not in columns:
        raise InputError(
            f"{file_name}: this is from pandapower 1. Open and save it in a later version."
        )
    for kind in ("const_z", "const_i"):
        if f"{kind}_percent" in columns:
            columns.setdefault(f"{kind}_p_percent", columns[f"{kind}_percent"])
            columns.setdefault(f"{kind}_q_percent", columns[f"{kind}_percent"])


def _upgrade_tap_changer(transformers: Frame, prefix: str) -> None:
    """Give a tap changer the type that version 2 stored as a flag."""
    columns = transformers.columns
    if f"{prefix}_side" not in columns or f"{prefix}_changer_type" in columns:
        return
    shifters = columns.pop(f"{prefix}_phase_shifter", [False] * len(transformers))
    types = ["Ideal" if is_shifter else "Ratio" for is_shifter in shifters]
    columns[f"{prefix}_changer_type"] = [
        kind if side else None for kind, side in zip(types, columns[f"{prefix}_side"], strict=True)
    ]
