"""pandapower's tables as checked Tables, with the ids that their elements go by."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.evaluator.reference.frames import Frames
from feederforge_services.tables.table import Table


class Tables:
    def __init__(self, file: str, frames: Frames) -> None:
        self.file, self.frames = file, frames
        self._buses = set(self["bus"].ids("index"))

    def __getitem__(self, name: str) -> Table:
        frame = self.frames[name]
        columns = frame.columns | {"index": frame.index}
        return Table(f"{self.file}, table {name}", columns, frame.index, "index")

    def ids(self, name: str) -> list[str]:
        return [f"{name}:{index}" for index in self[name].ids("index")]

    def buses(self, name: str, column: str = "bus") -> list[str]:
        return [
            f"bus:{index}" for index in self[name].references(column, self._buses, "the bus table")
        ]

    def in_service(self, name: str) -> list[str]:
        """The ids of a table's elements that are in service."""
        active = self[name].flags("in_service", True)
        return [f"{name}:{self.frames[name].index[row]}" for row in np.flatnonzero(active)]


def above_zero(table: Table, column: str, below: float = np.inf) -> Floats:
    """A limit or rating. NaN stands for the placeholders that pandapower uses for none."""
    cells = [None if cell == np.inf else cell for cell in table.cells(column)]
    values = Table(table.where, {column: cells}, table.rows, table.row_word).numbers(column, np.nan)
    return np.where((values > 0) & (values < below), values, np.nan)
