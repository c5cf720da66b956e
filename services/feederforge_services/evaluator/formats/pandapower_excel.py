"""Turns a workbook that pandapower's to_excel wrote into pandapower's JSON document."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import batches, paced
from feederforge_services.evaluator.formats.reader_findings import is_empty
from feederforge_services.tables import json_text
from feederforge_services.tables.workbooks import Rows

# Columns whose cells to_excel writes as JSON. A position, which is JSON already, is so twice over.
JSON_COLUMNS = ("geo", "object", "recycle", "q_min_characteristic", "q_max_characteristic")
INFINITIES = ("inf", "-inf")  # a workbook has no such number
TEXT_COLUMNS = ("name", "std_type", "type", "zone")


@dataclass(frozen=True)
class _Sheet:
    """A sheet whose first row names the columns, and whose first column is the index."""

    columns: list[str]
    index: list[Any]
    data: list[list[Any]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in paced(self.data)]


def is_pandapower(book: Mapping[str, Rows]) -> bool:
    """Return whether sheets, by their titles in lower case, are those that to_excel writes."""
    return "bus" in book and "vn_kv" in book["bus"][0]


def has_profiles(book: Mapping[str, Rows]) -> bool:
    """Return whether sheets are pandapower's, with SimBench's profiles or load cases."""
    titles = ("load_profiles", "renewables_profiles", "powerplants_profiles", "storage_profiles")
    return is_pandapower(book) and any(title in book for title in (*titles, "loadcases"))


def document_from_sheets(book: Mapping[str, Rows]) -> dict[str, Any]:
    """Return the document that to_json would have written for the same network."""
    sheets = {name: _sheet(rows) for name, rows in book.items() if rows}
    dtypes = _dtypes(sheets.pop("dtypes", _Sheet([], [], [])))
    entries = _parameters(sheets.pop("parameters", _Sheet([], [], [])))
    standard_types: dict[str, Any] = {}
    profiles: dict[str, Any] = {}
    entries |= {"name": entries.get("name") or "", "std_types": standard_types}
    for name, sheet in sheets.items():
        if name.endswith("_std_types"):
            standard_types[name.removesuffix("_std_types")] = _standard_types(sheet)
        elif name == "user_pf_options":
            entries[name] = next(iter(sheet.records()), {})
        elif name.endswith("_profiles"):
            profiles[name.removesuffix("_profiles")] = _data_frame(sheet, {})
        else:
            entries[name] = _data_frame(sheet, dtypes.get(name, {}))
    if profiles:
        entries["profiles"] = profiles
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries}


def _sheet(rows: Rows) -> _Sheet:
    sheet = _Sheet(columns=[str(name) for name in rows[0][1:]], index=[], data=[])
    width = len(sheet.columns)
    json_positions = [sheet.columns.index(name) for name in JSON_COLUMNS if name in sheet.columns]
    for row in rows[1:]:
        checkpoint()
        if all(cell is None for cell in row):
            continue
        cells = list(row[1 : width + 1])
        cells += [None] * (width - len(cells))
        for position in json_positions:
            if isinstance(cells[position], str):
                cells[position] = _decoded(cells[position])
        sheet.index.append(row[0])
        sheet.data.append(cells)
    return sheet


def _decoded(text: str) -> Any:
    """Return what a cell holds as JSON. GeoJSON stays text, as pandapower keeps it."""
    value = json_text.parse_or(text, default=text)
    if isinstance(value, dict) and "coordinates" in value:
        return text
    return None if is_empty(value) else value


def _dtypes(sheet: _Sheet) -> dict[str, dict[str, str]]:
    """Return each column's type, by table and column."""
    dtypes: dict[str, dict[str, str]] = {}
    if len(sheet.columns) >= 3:
        for table, column, dtype, *_ in paced(sheet.data):
            dtypes.setdefault(str(table), {})[str(column)] = dtype
    return dtypes


def _parameters(sheet: _Sheet) -> dict[str, Any]:
    """Return the network's name, frequency and the like."""
    if sheet.columns == ["parameter"]:  # older files have a row for each
        return {str(name): row[0] for name, row in zip(sheet.index, sheet.data, strict=True)}
    return next(iter(sheet.records()), {})


def _standard_types(sheet: _Sheet) -> dict[str, dict[str, Any]]:
    return {
        str(name): {field: value for field, value in record.items() if value is not None}
        for name, record in paced(zip(sheet.index, sheet.records(), strict=True))
    }


def _empty_infinite_cells(sheet: _Sheet) -> None:
    """Empty the infinite numbers, as to_json does. As a limit, either means that there is none."""
    for position, column in enumerate(paced(sheet.columns)):
        if column in TEXT_COLUMNS:
            continue
        for cells in paced(sheet.data):
            if cells[position] in INFINITIES:
                cells[position] = None


def _data_frame(sheet: _Sheet, dtypes: dict[str, str]) -> dict[str, Any]:
    _empty_infinite_cells(sheet)
    parts = (f'"{part}": {_json_list(values)}' for part, values in vars(sheet).items())
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": "{" + ", ".join(parts) + "}",
        "orient": "split",
        "dtype": {column: dtype for column, dtype in dtypes.items() if column in sheet.columns},
    }


def _json_list(values: list[Any]) -> str:
    """Return a list as JSON, written a batch at a time so that a cancel can end it."""
    pieces = (json.dumps(batch, default=str)[1:-1] for batch in batches(values))
    return "[" + ", ".join(pieces) + "]"
