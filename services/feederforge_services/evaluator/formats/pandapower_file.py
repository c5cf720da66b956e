"""The plain tables of a pandapower file. No class or module that the file names is ever loaded."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frame, Frames
from feederforge_services.evaluator.formats import pandapower_curves, pandapower_options
from feederforge_services.evaluator.formats.pandapower_json import (
    is_by_row,
    is_frame,
    read_frame,
    unwrapped,
)
from feederforge_services.evaluator.formats.reader_findings import is_empty
from feederforge_services.tables.table import cell_text

TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))  # table, column prefix
# A table's column in version 1, and the one that took its place.
VERSION_1_COLUMNS = (
    ("load", "p_kw", "p_mw"),
    ("sgen", "p_kw", "p_mw"),
    ("gen", "p_kw", "p_mw"),
    ("trafo", "sn_kva", "sn_mva"),
)


def is_pandapower(document: Any) -> bool:
    """Return whether a JSON document is a pandapower network."""
    if not isinstance(document, dict):
        return False
    is_wrapped = document.get("_class") == "pandapowerNet"
    return is_wrapped or is_frame(document.get("bus")) or _has_bare_tables(document)


def read_frames(file_name: str, document: Any) -> Frames:
    """Return a document's input tables and settings, with the columns of pandapower 3."""
    entries = unwrapped(document)
    if isinstance(entries, dict) and _has_bare_tables(entries):
        raise _from_version_1(file_name)
    if not isinstance(entries, dict) or not is_frame(entries.get("bus")):
        raise InputError(f"{file_name}: it has no bus table.")
    title = entries.get("name")
    frames = Frames(
        tables={},
        f_hz=_positive_number(file_name, entries, "f_hz", default=50.0),
        sn_mva=_positive_number(file_name, entries, "sn_mva", default=1.0),
        name=title if isinstance(title, str) else "",
    )
    for name, entry in paced(entries.items()):
        if name.startswith(("res_", "_")):
            continue
        if is_frame(entry):
            frames.tables[name] = read_frame(f"{file_name}, table {cell_text(name)}", entry)
        elif not is_empty(entry):
            frames.other_entries.append(name)

    # The columns show a file's version. Its stamp can mislead.
    for table, old, new in VERSION_1_COLUMNS:
        if old in frames[table].columns and new not in frames[table].columns:
            raise _from_version_1(file_name)
    _upgrade_loads(frames["load"])
    for table, prefix in TAP_CHANGERS:
        _upgrade_tap_changer(frames[table], prefix)

    stored_options = unwrapped(entries.get("user_pf_options"))
    frames.options, frames.ignored_options = pandapower_options.select(stored_options, frames)
    if frames.options.get("enforce_q_lims"):
        frames.unread_curves = pandapower_curves.write_reactive_limits(frames)
    return frames


def with_column(
    document: Any, table: str, column: str, values: Mapping[int, Any], default: Any = None
) -> Any:
    """Return the document with these rows of one column set.

    A missing column is added if there is a `default` for its other rows, and else stays missing.
    """
    entries = unwrapped(document)
    content = unwrapped(entries[table])
    if is_by_row(content):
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
    return _with_content(document, entries, table, content)


def with_whole_column(
    document: Any, table: str, column: str, cells: Sequence[Any], dtype: str
) -> Any:
    """Return the document with a column of this pandas type, in place of any of the same name."""
    document = with_column(document, table, column, dict(enumerate(cells)), default=False)
    entries = unwrapped(document)
    if isinstance(dtypes := entries[table].get("dtype"), dict):
        dtypes[column] = dtype
    return _with_entries(document, entries)


def without_column(document: Any, table: str, column: str) -> Any:
    """Return the document without a column that it has."""
    entries = unwrapped(document)
    content = unwrapped(entries[table])
    if is_by_row(content):
        position = content["columns"].index(column)
        for cells in paced([content["columns"], *content["data"]]):
            del cells[position]
    else:
        del content[column]
    if isinstance(dtypes := entries[table].get("dtype"), dict):
        dtypes.pop(column, None)
    return _with_content(document, entries, table, content)


def _with_content(document: Any, entries: dict[str, Any], table: str, content: Any) -> Any:
    entries[table]["_object"] = json.dumps(content)
    return _with_entries(document, entries)


def _with_entries(document: Any, entries: dict[str, Any]) -> Any:
    return document | {"_object": entries} if "_object" in document else entries


def _has_bare_tables(entries: dict[str, Any]) -> bool:
    """Return whether tables are stored as up to version 1.5: as columns, without a class."""
    buses = entries.get("bus")
    return isinstance(buses, dict) and isinstance(buses.get("vn_kv"), dict)


def _from_version_1(file_name: str) -> InputError:
    return InputError(
        f"{file_name}: this is from pandapower 1. Open and save it in a later version."
    )


def _positive_number(file_name: str, entries: dict[str, Any], name: str, default: float) -> float:
    value = unwrapped(entries.get(name, default))
    if not isinstance(value, int | float) or not 0 < value < 1e9:
        raise InputError(f"{file_name}: {name} must be a number above 0.")
    return value


def _upgrade_loads(loads: Frame) -> None:
    """Give P and Q each the voltage dependence that version 2 stored for both."""
    columns = loads.columns
    for kind in ("const_z", "const_i"):
        if f"{kind}_percent" in columns and f"{kind}_p_percent" not in columns:
            columns[f"{kind}_p_percent"] = columns.pop(f"{kind}_percent")
            columns.setdefault(f"{kind}_q_percent", columns[f"{kind}_p_percent"])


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
