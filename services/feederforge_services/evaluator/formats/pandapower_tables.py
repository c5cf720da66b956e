"""pandapower's tables as checked Tables, with the ids that their elements go by."""

import numpy as np

from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.tables.table import Table, rows_where


class PandapowerTables:
    """A file's tables by name. One that the file lacks is empty."""

    def __init__(self, file_name: str, frames: Frames) -> None:
        self.frames = frames
        self._file_name = file_name
        self._bus_indices = set(self["bus"].ids("index"))

    def __getitem__(self, name: str) -> Table:
        frame = self.frames[name]
        columns = frame.columns | {"index": frame.index}
        return Table(f"{self._file_name}, table {name}", columns, frame.index, row_word="index")

    def ids(self, name: str) -> list[str]:
        """Return the ids of a table's elements, such as "line:12"."""
        return [f"{name}:{index}" for index in paced(self[name].ids("index"))]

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
