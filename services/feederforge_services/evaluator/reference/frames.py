"""A pandapower network as plain lists, which any process can hold without importing pandapower."""

from dataclasses import dataclass, field
from typing import Any

# The tables that take part in a power flow.
ELEMENT_TABLES = (
    "bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "load", "motor",
    "asymmetric_load", "sgen", "asymmetric_sgen", "storage", "shunt", "ward", "xward", "dcline",
    "svc", "ssc", "trafo_characteristic_table", "shunt_characteristic_table",
)  # fmt: skip

# Values for one run, by table and column, and then by row position.
Changes = dict[tuple[str, str], dict[int, Any]]


@dataclass
class Frame:
    index: list[Any] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def append(self, **cells: Any) -> int:
        """Add a row, and return its position, which is also its index."""
        row = len(self.index)
        self.index.append(row)
        for name in [*cells, *(self.columns.keys() - cells.keys())]:
            if name not in self.columns:
                self.columns[name] = [None] * row
            self.columns[name].append(cells.get(name))
        return row


@dataclass
class Frames:
    tables: dict[str, Frame]
    f_hz: float
    sn_mva: float = 1.0
    options: dict[str, Any] = field(default_factory=dict)  # for runpp
    name: str = ""

    def __getitem__(self, name: str) -> Frame:
        return self.tables.setdefault(name, Frame())
