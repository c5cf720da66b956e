"""The timestamps of a profiles table, and the check that its steps are even."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.tables import timestamps
from feederforge_services.tables.table import Table, rows_where
from feederforge_services.tables.timestamps import HOUR, Times

ROWS_LOOKED_AT = 20  # to tell whether a column holds timestamps
SAME_HOURS = 0.01  # the share by which rounded hours may be off the step


def columns_of(table: Table) -> list[str]:
    """Return the column of timestamps, or that of dates and that of times of day, or none."""

    def has_dates(column: str) -> bool:
        numbers_count = _numbers_count(table, column)
        cells = table.columns.get(column, ())[:ROWS_LOOKED_AT]
        return any(timestamps.has_date(cell, numbers_count) for cell in paced(cells))

    if has_dates("time"):
        return ["time"]
    if has_dates("date"):
        clocks = table.columns.get("time", ())[:ROWS_LOOKED_AT]
        has_clocks = any(timestamps.split(cell).clock for cell in clocks)
        return ["date", "time"] if has_clocks else ["date"]
    return ["snapshot"] if has_dates("snapshot") else []


def of_series(table: Table, columns: list[str]) -> tuple[Times, int]:
    """Return the times of a table without hours, and their step in seconds. It must be even."""
    times = _read(table, columns)
    table.finish()
    if len(table) == 1:
        table.fail(0, "one row shows no step. Add a column hours.")
    step = timestamps.usual_step(times.local) or timestamps.usual_step(np.sort(times.local))
    for row, problem in _uneven_rows(table, columns, times, step):
        table.complain(row, f"{problem} Give a row for every step in order, or a column hours.")
    return times, step


def beside_hours(
    table: Table, columns: list[str], hours: Floats, is_strict: bool
) -> tuple[Times | None, list[Finding]]:
    """Return the times of a table with hours, and warnings. If `is_strict`, those are faults."""
    trial = table if is_strict else replace(table, faults=[], read=set())
    fault_count = len(trial.faults or ())
    times = _read(trial, columns)
    if faults := (trial.faults or [])[fault_count:]:
        message = f"{faults[0][1]} So the snapshots have no times."
        return None, [Finding(code="ignored_times", message=message)]
    table.read.update(columns)

    order = np.argsort(times.local - times.utc_offsets, kind="stable")
    in_order = Times(times.local[order], times.utc_offsets[order])
    step = timestamps.usual_step(in_order.local)
    if not step or not np.allclose(hours, step / HOUR, rtol=SAME_HOURS, atol=0):
        return times, []  # typical days, or cases with weights
    gaps = []
    for position, problem in _uneven_rows(table, columns, in_order, step, only_gaps=True):
        gaps.append((int(order[position]), problem))
    if is_strict:
        for row, problem in paced(gaps):
            table.complain(row, f"{problem} Add the missing rows.")
    elif gaps:
        row, problem = gaps[0]
        message = f"{table.place(row)}: {problem} The hours in such gaps do not count."
        return times, [Finding(code="gaps_in_times", message=message)]
    return times, []


def as_ids(table: Table, columns: list[str], times: Times) -> list[str]:
    """Return times as ids. In the hour that summer time repeats, they end in " (2)"."""
    ids = time_texts(times.local)
    step = timestamps.usual_step(times.local)
    is_uneven = timestamps.uneven_steps(times, step or HOUR)
    first_row: dict[str, int] = {}
    for row, id_ in enumerate(paced(ids)):
        earlier = first_row.setdefault(id_, row)
        if earlier == row:
            continue
        if row - earlier > HOUR or is_uneven[earlier + 1 : row + 1].any():
            problem = f"is {id_}, a duplicate of row {table.rows[earlier]}. Give each its own time."
            table.complain(row, f"{table.called(columns[-1])} {problem}")
        ids[row] = f"{id_} (2)"
    return ids


def _numbers_count(table: Table, column: str) -> bool:
    """Return whether a column's numbers may be a spreadsheet's dates, and are no mere labels."""
    return column == "date" or (column == "time" and "hours" not in table)


def _read(table: Table, columns: list[str]) -> Times:
    clock_column = columns[1] if len(columns) == 2 else ""
    return timestamps.read(table, columns[0], clock_column, _numbers_count(table, columns[0]))


def _uneven_rows(
    table: Table, columns: list[str], times: Times, step: int, only_gaps: bool = False
) -> Iterator[tuple[int, str]]:
    """Yield each moment that is not a step after the one before, with a sentence that says so."""
    if not step:
        raise InputError(f"{table.place(1)}: every row has the same time. Give each its own.")
    called = table.called(columns[-1])
    for row in rows_where(timestamps.uneven_steps(times, step)):
        before, own = time_texts(times.local[row - 1 : row + 1])
        (distance,) = np.diff(times.local[row - 1 : row + 1] - times.utc_offsets[row - 1 : row + 1])
        if distance > step:
            problem = f"which leaves a gap after {before}"
        elif only_gaps:
            continue
        elif distance == 0:
            problem = "a duplicate of the row before"
        elif distance < 0:
            problem = f"which goes back from {before}"
        else:
            problem = f"too soon after {before}"
        yield row, f"{called} is {own}, {problem}. The step is {_duration(step)}."


def _duration(seconds: int) -> str:
    return f"{seconds / HOUR:g} h" if seconds >= HOUR else f"{seconds / 60:g} min"
