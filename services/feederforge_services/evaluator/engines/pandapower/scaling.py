"""A snapshot as changes to pandapower's tables."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.evaluator.engines.pandapower.binding import Binding, Row, grouped
from feederforge_services.evaluator.engines.pandapower.frames import CellChange, Frame
from feederforge_services.network.element_factors import ElementFactors
from feederforge_services.network.grid import Grid, Injections
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.tables.table import cell_text

PHASES = ("_a", "_b", "_c")
# By table: its columns of active and of reactive power. Those of any other follow its `scaling`.
POWER_COLUMNS = {
    **{table: (["p_mw"], ["q_mvar"]) for table in ("load", "sgen", "storage")},
    **{table: (["ps_mw"], ["qs_mvar"]) for table in ("ward", "xward")},
    **{
        table: ([f"p{phase}_mw" for phase in PHASES], [f"q{phase}_mvar" for phase in PHASES])
        for table in ("asymmetric_load", "asymmetric_sgen")
    },
}
WITHOUT_SCALING = ("ward", "xward")
INJECTION_TABLES = (*POWER_COLUMNS, "motor", "gen")


class _ScaledCells(NamedTuple):
    """Cells of one column, which a snapshot multiplies by its factors."""

    table: str
    column: str
    rows: Ints
    stored: Floats
    factors: Floats  # (snapshots, columns)
    factor_column: Ints  # for each row


class Scaling:
    """Sets a network's loads, generation, storage and source voltages to those of a snapshot."""

    def __init__(
        self, binding: Binding, grid: Grid, snapshots: Snapshots, on_top: PowerScaling | None = None
    ) -> None:
        self._snapshots = snapshots
        self._frames = binding.frames
        self._cells: list[_ScaledCells] = []
        self._switched_off: list[int] = []  # rows of the generators that hold a voltage
        if not (snapshots.given or on_top):
            return
        own_factors = (on_top or PowerScaling.none(grid)).by_kind
        kinds = zip(snapshots.by_kind(grid), _element_rows(binding, grid), own_factors, strict=True)
        for (elements, factors), rows, own_factor in kinds:
            for table, _, positions, table_rows in grouped(rows):
                if table:
                    self._add_table(table, table_rows, elements, factors, positions, own_factor)
                if table == "gen":
                    self._switched_off += table_rows[own_factor[positions] == 0].tolist()

    def changes(self, snapshot: int) -> list[CellChange]:
        changes = [
            CellChange(table, column, rows.tolist(), stored * factors[snapshot, factor_column])
            for table, column, rows, stored, factors, factor_column in self._cells
        ]
        changes.append(CellChange("gen", "in_service", self._switched_off, False))
        if self._snapshots.source_voltage is not None:
            voltage = self._snapshots.source_voltage[snapshot]
            is_slack = self._frames["gen"].columns.get("slack", ())
            slack_rows = [row for row, slack in enumerate(is_slack) if slack]
            grid_rows = range(len(self._frames["ext_grid"]))
            changes.append(CellChange("ext_grid", "vm_pu", grid_rows, voltage))
            changes.append(CellChange("gen", "vm_pu", slack_rows, voltage))
        return changes

    def _add_table(
        self,
        table: str,
        rows: Ints,
        elements: Injections,
        factors: ElementFactors,
        positions: Ints,
        own_factor: Floats,
    ) -> None:
        """Scale the rows of one table, which are these positions among the elements."""
        frame = self._frames[table]
        p_column = factors.p_column[positions]
        q_column = factors.q_column[positions]

        def scale(column: str, factor_column: Ints, default: float = 0.0) -> None:
            stored = _numbers(frame, column, default)[rows] * own_factor[positions]
            self._cells.append(
                _ScaledCells(table, column, rows, stored, factors.table, factor_column)
            )

        # pandapower holds a power to its limits before its scaling, so that is used where it can be.
        q_differs = (p_column != q_column) & (elements.drawn.imag[positions] != 0)
        if table not in POWER_COLUMNS or not (q_differs.any() or table in WITHOUT_SCALING):
            scale("scaling", p_column, default=1.0)
            return
        p_names, q_names = POWER_COLUMNS[table]
        for name in p_names:
            scale(name, p_column)
        for name in q_names:
            scale(name, q_column)


def _element_rows(binding: Binding, grid: Grid) -> list[list[Row]]:
    """Return the row of each load, generator and storage. One that has none has no table."""
    if binding.is_users_file:
        by_id = {
            f"{table}:{cell_text(index)}": Row(table, position)
            for table in INJECTION_TABLES
            for position, index in enumerate(binding.frames[table].index)
        }
        return [
            [by_id.get(element.id, Row("", 0)) for element in elements.messages]
            for elements in (grid.loads, grid.generators, grid.storages)
        ]
    counts = {"gen": 0, "sgen": 0}
    generators = []
    for generator in grid.generators.messages:
        table = "gen" if generator.HasField("voltage_pu") else "sgen"
        generators.append(Row(table, counts[table]))
        counts[table] += 1
    loads = [Row("load", position) for position in range(len(grid.loads))]
    storages = [Row("storage", position) for position in range(len(grid.storages))]
    return [loads, generators, storages]


def _numbers(frame: Frame, column: str, default: float) -> Floats:
    cells = frame.columns.get(column, [None] * len(frame))
    return np.array([default if cell is None else float(cell) for cell in cells])
