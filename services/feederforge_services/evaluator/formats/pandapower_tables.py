"""pandapower's tables as checked Tables, with the ids that their elements go by."""

from collections import defaultdict
from typing import Any

import numpy as np

from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.evaluator.formats.pandapower_options import MODEL_OPTIONS
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, rows_where

PANDAPOWER_NO_LIMIT_MW = 1e8  # pandapower writes 1e9 for a power without a limit
RATED_CELSIUS = 20  # at which a line has its r_ohm_per_km
ALPHA_PER_KELVIN = 0.004  # if the lines have no column alpha


class PandapowerTables:
    """A file's tables by name. One that the file lacks is empty."""

    def __init__(self, file_name: str, frames: Frames) -> None:
        self.frames = frames
        self.columns_read: dict[str, set[str]] = defaultdict(set)  # by table
        self._file_name = file_name
        self._bus_indices = set(self["bus"].ids("index"))

    def __getitem__(self, name: str) -> Table:
        frame = self.frames[name]
        columns = frame.columns | {"index": frame.index}
        where = f"{self._file_name}, table {name}"
        return Table(where, columns, frame.index, row_word="index", read=self.columns_read[name])

    def option(self, name: str) -> Any:
        """Return a power flow option: as the file stores it, or else pandapower's default."""
        return self.frames.options.get(name, MODEL_OPTIONS[name])

    def ids(self, name: str) -> list[str]:
        """Return the ids of a table's elements, such as "line:12"."""
        return [f"{name}:{index}" for index in paced(self[name].ids("index"))]

    def labels(self, name: str) -> dict[str, list[str]]:
        """Return the fields `name` and `mrid` of a table's elements.

        An export has the earlier ids as `name`, and any names in `element_name`. Such an id serves
        as the mRID of an element that has none, so that it still finds the element.
        """
        table = self[name]
        names = table.texts("name")
        mrids = table.texts("origin_id")  # from pandapower's CGMES converter
        if "mrid" not in table and "element_name" not in table:
            return {"name": names, "mrid": mrids}
        own_labels = zip(table.texts("element_name"), table.texts("mrid"), strict=True)
        for row, (element_name, mrid) in enumerate(paced(own_labels)):
            mrids[row] = mrid or mrids[row] or (names[row] if element_name else "")
            names[row] = element_name or names[row]
        return {"name": names, "mrid": mrids}

    def ids_where(self, name: str, selected: Flags) -> list[str]:
        """Return the ids of the selected rows of a table."""
        ids = self.ids(name)
        return [ids[row] for row in rows_where(selected)]

    def ids_in_service(self, name: str) -> list[str]:
        """Return the ids of a table's elements that are in service."""
        return self.ids_where(name, in_service(self[name]))

    def buses(self, name: str, column: str = "bus") -> list[str]:
        """Return the ids of the buses that a column refers to."""
        indices = self[name].references(column, self._bus_indices, "the bus table")
        return [f"bus:{index}" for index in paced(indices)]


def in_service(table: Table) -> Flags:
    """Return which of a table's elements are in service."""
    return table.flags("in_service", default=True)


def optional_limit(table: Table, column: str, below: float = np.inf) -> Floats:
    """Return a limit or rating, with NaN for pandapower's ways to say none: 0, or a huge value."""
    cells = [None if cell == np.inf else cell for cell in paced(table.cells(column))]
    finite = Table(table.where, {column: cells}, table.rows, table.row_word)
    values = finite.numbers(column, default=np.nan)
    return np.where((values > 0) & (values < below), values, np.nan)


def signed_limit(table: Table, column: str) -> Floats:
    """Return a limit on power, with NaN where it is empty, endless or no number."""
    values = np.array([as_number(cell) for cell in paced(table.cells(column))], float)
    return np.where(abs(values) < PANDAPOWER_NO_LIMIT_MW, values, np.nan)


def phase_angles(table: Table, column: str, with_shifts: bool) -> Floats:
    """Return a column of angles, or zeros where the file turns phase shifts off."""
    stored = table.numbers(column, 0)
    return stored if with_shifts else np.zeros_like(stored)
