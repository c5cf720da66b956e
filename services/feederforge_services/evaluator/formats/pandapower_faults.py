"""Reads and writes the columns of standing faults, the normal state and tags in pandapower files."""

from typing import Any

import numpy as np

from feederforge.transport import fault_columns
from feederforge.transport.fault_columns import (
    CURTAILED_TO_MW,
    FAULTED,
    HELD,
    LEFT_OPEN,
    OPEN_WHEN_NORMAL,
)
from feederforge.v1.network_pb2 import CurtailedUnit, Network
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.evaluator.formats import pandapower_file, table_columns
from feederforge_services.evaluator.formats.pandapower_tables import PandapowerTables
from feederforge_services.evaluator.formats.standing import Standing
from feederforge_services.evaluator.formats.table_columns import SAFETY_TAG
from feederforge_services.network.element_factors import KINDS
from feederforge_services.tables.table import BOOLEANS, cell_text, rows_where


def switch_table(frames: Frames) -> str:
    """Return the table whose rows are the network's switches."""
    return "switch" if len(frames["switch"]) else "line"


def read(network: Network, tables: PandapowerTables) -> None:
    """Give a network that has all its elements the file's standing faults, normal state and tags."""
    name = switch_table(tables.frames)
    switches = tables[name]
    standing = Standing(
        buses=_marked(tables, "bus", FAULTED),
        held_switches=_marked(tables, name, HELD),
        left_open=_marked(tables, name, LEFT_OPEN),
        lost_sources=_lost_sources(network, tables),
        curtailed=_curtailed(network, tables),
    )
    for branches in ("line", "trafo", "impedance"):
        standing.branches |= _marked(tables, branches, FAULTED)
    _add_three_winding_faults(standing, tables)
    if OPEN_WHEN_NORMAL in switches and any(switches.texts(OPEN_WHEN_NORMAL)):
        is_open = table_columns.open_flags(switches, OPEN_WHEN_NORMAL)
        standing.open_when_normal = set(tables.ids_where(name, is_open))
    standing.store(network)
    if SAFETY_TAG in switches:
        for switch, text in paced(zip(network.switches, switches.texts(SAFETY_TAG), strict=True)):
            switch.tag = table_columns.tag_in(text)


def _marked(tables: PandapowerTables, name: str, column: str) -> set[str]:
    table = tables[name]
    if column not in table:
        return set()
    return set(tables.ids_where(name, table.flags(column, default=False)))


def _add_three_winding_faults(standing: Standing, tables: PandapowerTables) -> None:
    whole = _marked(tables, "trafo3w", FAULTED)
    for part, column in fault_columns.PART_COLUMNS.items():
        units = _marked(tables, "trafo3w", column)
        if part in fault_columns.WINDINGS:
            standing.branches |= {f"{unit}:{part}" for unit in units | whole}
        else:
            standing.buses |= {f"{unit}:{part}" for unit in units}


def _lost_sources(network: Network, tables: PandapowerTables) -> set[str]:
    out_of_service = {source.id for source in paced(network.sources) if source.out_of_service}
    lost = set()
    for name in fault_columns.SOURCE_TABLES:
        table = tables[name]
        ids = tables.ids(name)
        for row in rows_where(table.flags(HELD, default=False)):
            if ids[row] not in out_of_service:
                table.fail(
                    row,
                    f"{HELD} is true, but this is not a source that is out of service. "
                    f"Take it out of service, or clear {HELD}.",
                )
            lost.add(ids[row])
    return lost


def _curtailed(network: Network, tables: PandapowerTables) -> list[CurtailedUnit]:
    limits_kw: dict[str, float] = {}
    for name in fault_columns.UNIT_TABLES:
        if CURTAILED_TO_MW in tables[name]:
            limits_mw = tables[name].numbers(CURTAILED_TO_MW, np.nan, "not negative")
            ids = tables.ids(name)
            limits_kw |= {ids[row]: limits_mw[row] * 1e3 for row in rows_where(limits_mw >= 0)}
    if not limits_kw:
        return []
    return [
        CurtailedUnit(kind=number, id=element.id, p_kw=limits_kw[element.id])
        for kind, number in KINDS.items()
        for element in paced(getattr(network, kind))
        if element.id in limits_kw
    ]


def true_rows(frames: Frames, name: str, column: str) -> set[str]:
    """Return the ids of the rows in which a column says yes. Anything else counts as no."""
    frame = frames[name]
    cells = paced(zip(frame.index, frame.columns.get(column, ()), strict=False))
    return {
        f"{name}:{cell_text(index)}"
        for index, cell in cells
        if BOOLEANS.get(cell_text(cell).lower())
    }


def with_standing(document: Any, frames: Frames, standing: Standing) -> Any:
    """Return a document, whose tables are `frames`, with these standing faults and normal state."""
    faults, normal = standing.messages()
    marks = fault_columns.marked_rows(faults, normal, switch_table(frames))
    for (name, column), ids in marks.items():
        document = with_marks(document, frames, name, column, ids)
    for name, limits_mw in fault_columns.curtailed_rows(faults).items():
        if limits_mw:
            cells = [limits_mw.get(f"{name}:{cell_text(row)}") for row in paced(frames[name].index)]
            document = pandapower_file.with_whole_column(
                document, name, CURTAILED_TO_MW, cells, dtype="float64"
            )
        elif CURTAILED_TO_MW in frames[name].columns:
            document = pandapower_file.without_column(document, name, CURTAILED_TO_MW)
    return document


def with_marks(document: Any, frames: Frames, name: str, column: str, ids: set[str] | None) -> Any:
    """Return a document with a column that is true in these rows, or without it for None.

    A column that says the same already is left as it is.
    """
    frame = frames[name]
    says_the_same = true_rows(frames, name, column) == (ids or set())
    if column == OPEN_WHEN_NORMAL:  # where a column of no's differs from none
        texts = [cell_text(cell).lower() for cell in paced(frame.columns.get(column, ()))]
        is_plain = all(text in BOOLEANS for text in texts if text)
        says_the_same &= is_plain and any(texts) == (ids is not None)
    if says_the_same or not len(frame):
        return document
    if ids is None:
        return pandapower_file.without_column(document, name, column)
    cells = [f"{name}:{cell_text(index)}" in ids for index in paced(frame.index)]
    return pandapower_file.with_whole_column(document, name, column, cells, dtype="bool")


def with_tags(document: Any, frames: Frames, tags: dict[int, str]) -> Any:
    """Return a document whose switches have these tags, which are given by the rows' positions."""
    name = switch_table(frames)
    stored = frames[name].columns.get(SAFETY_TAG, [None] * len(frames[name]))
    wanted = [tags.get(row, "") for row in range(len(stored))]
    if wanted == [table_columns.tag_in(cell_text(cell)) for cell in paced(stored)]:
        return document
    if not any(wanted):
        return pandapower_file.without_column(document, name, SAFETY_TAG)
    cells = [tag or None for tag in wanted]
    return pandapower_file.with_whole_column(document, name, SAFETY_TAG, cells, dtype="object")
