"""A pandapower network as plain lists, which any process can hold without importing pandapower."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from feederforge_services.base.arrays import Floats

# The tables that take part in a power flow.
ELEMENT_TABLES = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "switch",
    "ext_grid",
    "gen",
    "load",
    "motor",
    "asymmetric_load",
    "sgen",
    "asymmetric_sgen",
    "storage",
    "shunt",
    "ward",
    "xward",
    "dcline",
    "svc",
    "ssc",
    "trafo_characteristic_table",
    "shunt_characteristic_table",
)
REFERENCE_ONLY_TABLES = ("xward", "dcline", "svc", "ssc")  # only pandapower solves them
# No engine solves these, so a file with one in service is refused.
REFUSED_TABLES = (
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "bi_vsc",
    "line_dc",
    "load_dc",
    "source_dc",
)


@dataclass
class Frame:
    """One table."""

    index: list[Any] = field(default_factory=list)
    columns: dict[str, list[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)


@dataclass
class Frames:
    """A network's tables by name. One that it lacks is empty."""

    tables: dict[str, Frame]
    f_hz: float
    sn_mva: float = 1.0
    options: dict[str, Any] = field(default_factory=dict)  # for runpp
    name: str = ""
    # What a user's file holds besides.
    ignored_options: list[str] = field(default_factory=list)
    other_entries: list[str] = field(default_factory=list)  # the names of those that are no tables
    unread_curves: list[str] = field(default_factory=list)  # the ids of their generators

    def __getitem__(self, name: str) -> Frame:
        return self.tables.setdefault(name, Frame())


class CellChange(NamedTuple):
    """New values for some cells of one column, for one run."""

    table: str
    column: str
    rows: Sequence[int]  # positions
    values: Any  # one for each row, or one for all


class Refusal(NamedTuple):
    """pandapower's reason for not running a power flow."""

    reason: str


Solution = dict[str, dict[str, Floats]]  # result columns by table
Outcome = Solution | Refusal | None  # of one run; None if it has no solution
