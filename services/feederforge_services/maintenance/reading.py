"""Reads the jobs, days, rules and costs tables, and schedules."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, findings
from feederforge_services.maintenance import table_columns as columns
from feederforge_services.maintenance.works import dates_of, refuse_nonsense
from feederforge_services.serving.validation import validate
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.dates import DayReader
from feederforge_services.tables.reader import TableReader, stem
from feederforge_services.tables.table import Table, add_rows

SCHEMAS = {each.name: each for each in (columns.JOBS, columns.DAYS, columns.RULES, columns.COSTS)}
REQUIRED_TABLES = ("jobs", "days")
MOST_DAYS = 3700


def read_works(request: pb.ImportWorksRequest) -> pb.ImportWorksResponse:
    reader = TableReader(request.table_options)
    with reader.explaining_errors():
        works, warnings = _works_of(_find_tables(request.files, reader))
    return pb.ImportWorksResponse(works=works, warnings=warnings + reader.findings())


def _works_of(tables: dict[str, Table]) -> tuple[pb.Works, list[Finding]]:
    jobs = tables["jobs"]
    days = tables["days"]
    rules = tables["rules"]
    costs = tables["costs"]
    reader = DayReader(
        [
            (days, "day"),
            (days, "date"),
            (jobs, "earliest_start"),
            (jobs, "latest_finish"),
            (costs, "start_day"),
        ]
    )
    works = pb.Works()
    warnings = _add_days(works, days, reader)
    _add_jobs(works, jobs, reader)
    _add_rules(works, rules, jobs.where)
    _add_costs(works, costs, jobs.where, reader)
    jobs.finish(rules, costs)
    validate(works)
    refuse_nonsense(works)
    return works, warnings


def read_starts(request: pb.ImportStartsRequest) -> pb.ImportStartsResponse:
    reader = TableReader(request.table_options)
    response = pb.ImportStartsResponse()
    with reader.explaining_errors():
        table = reader.table(request.file, columns.SCHEDULE)
        if not len(table):
            raise InputError(f"{table.where}: the table has no rows.")
        table.references("job", {job.id for job in request.works.jobs}, "the jobs table")
        days = DayReader([(table, "start_day")]).days(table, "start_day", dates_of(request.works))
        add_rows(response.starts, id=table.ids("job"), start_day=days)
        table.finish()
    response.warnings.extend(reader.findings())
    return response


def _find_tables(files: Sequence[File], reader: TableReader) -> dict[str, Table]:
    """Return all four tables by name. Rules and costs are empty if they are not given."""
    found: dict[str, Table] = {}
    for file in files:
        for name, table in _tables_in(file, reader).items():
            if name in found:
                raise InputError(f"{file.name}: the table {name} is also in {found[name].where}.")
            found[name] = table
    for name in REQUIRED_TABLES:
        if name not in found and len(files) == 1 and is_archive(files[0]):
            found[name] = reader.table(files[0], SCHEMAS[name])  # a sheet with its columns
        if name not in found:
            raise InputError(
                f"{files[0].name}: the table {name} is missing. Give a folder with jobs.csv and "
                "days.csv, or a workbook with those sheets."
            )
        if not len(found[name]):
            raise InputError(f"{found[name].where}: the table has no rows.")
    return {name: found.get(name, Table(name, {}, [])) for name in SCHEMAS}


def _tables_in(file: File, reader: TableReader) -> dict[str, Table]:
    """Return the tables that a workbook's sheets are named for, or else the file itself."""
    tables = {}
    if is_archive(file):
        sheets = {name: reader.optional_sheet(file, schema) for name, schema in SCHEMAS.items()}
        tables = {name: table for name, table in sheets.items() if table is not None}
    if not tables and stem(file) in SCHEMAS:
        tables[stem(file)] = reader.table(file, SCHEMAS[stem(file)])
    elif not is_archive(file):
        reader.pass_over([file])
    return tables


def _origins(table: Table) -> list[str]:
    return [table.place(row) for row in range(len(table))]


def _add_jobs(works: pb.Works, table: Table, reader: DayReader) -> None:
    dates = dates_of(works)
    add_rows(
        works.jobs,
        id=table.ids("job"),
        duration_days=table.counts("duration", least=1),
        earliest_start=reader.days(table, "earliest_start", dates, "up"),
        latest_finish=reader.days(table, "latest_finish", dates, "down"),
        crews=table.counts("crews", optional=True),
        lost_kwh=table.numbers("lost_kwh", 0, "not negative"),
        work_cost=table.numbers("work_cost", 0, "not negative"),
        failure_cost=table.numbers("failure_cost", 0, "not negative"),
        failure_growth=table.numbers("failure_growth", 0),
        branch=table.texts("branch"),
        origin=_origins(table),
    )


def _add_rules(works: pb.Works, table: Table, jobs_table: str) -> None:
    ids = {job.id for job in works.jobs}
    add_rows(
        works.rules,
        kind=table.choices("rule", columns.RULE_KINDS),
        first=table.references("first", ids, jobs_table),
        second=table.references("second", ids, jobs_table),
        origin=_origins(table),
    )


def _add_costs(works: pb.Works, table: Table, jobs_table: str, reader: DayReader) -> None:
    add_rows(
        works.costs,
        job=table.references("job", {job.id for job in works.jobs}, jobs_table),
        start_day=reader.days(table, "start_day", dates_of(works)),
        cost=table.numbers("cost"),
    )
    first_row: dict[tuple[str, int], int] = {}
    for row, entry in enumerate(works.costs):
        checkpoint()
        if entry.start_day > len(works.days):
            table.complain(row, f"start_day is {entry.start_day}, after the last day.")
        elif (earlier := first_row.setdefault((entry.job, entry.start_day), row)) != row:
            table.complain(row, f"this job and start_day are also in row {table.rows[earlier]}.")


def _add_days(works: pb.Works, table: Table, reader: DayReader) -> list[Finding]:
    """Add every day of the period. Return a warning if the table leaves any out: they are closed."""
    key_column = "date" if "date" in table and "day" not in table else "day"
    keys = reader.read(table, key_column, required=True)
    date_cells = reader.read(table, "date")
    given = pb.Works().days
    add_rows(
        given,
        crews=table.counts("crews"),
        price_per_kwh=table.numbers("price", np.nan, "not negative"),
        load_factor=table.numbers("load_factor", np.nan, "not negative"),
        work_factor=table.numbers("work_factor", np.nan, "not negative"),
    )
    table.finish()

    first_date = min((key for key in keys if isinstance(key, date)), default=None)
    row_of_day = _number_days(table, key_column, keys, first_date)
    period = range(1, max(row_of_day) + 1)
    works.days.extend(given[row_of_day[day]] if day in row_of_day else pb.Day() for day in period)
    dates = []
    if first_date:
        dates = [first_date + timedelta(day - 1) for day in period]
    elif any(date_cells):
        dates = _dates_beside_numbers(table, row_of_day, date_cells)
    for day, its_date in zip(works.days, dates, strict=False):
        day.date = its_date.isoformat()

    left_out = (works.days[day - 1].date or str(day) for day in period if day not in row_of_day)
    message = f"{table.where}: day {{each}} is left out, so it is closed."
    return findings("closed_days", message, left_out)


def _number_days(
    table: Table, column: str, keys: Sequence[object], first_date: date | None
) -> dict[int, int]:
    """Return the row of each day that has one. The keys are all numbers, or all dates."""
    row_of_day: dict[int, int] = {}
    for row, key in enumerate(keys):
        checkpoint()
        if first_date and isinstance(key, date):
            day = (key - first_date).days + 1
        elif not first_date and isinstance(key, int):
            day = key
        else:
            table.complain(row, f"{column} is a number, but other rows have dates.")
            continue
        if day > MOST_DAYS:
            table.complain(row, f"{column} is {key}, but a period has at most {MOST_DAYS} days.")
        elif (earlier := row_of_day.setdefault(day, row)) != row:
            table.complain(row, f"{column} {key} is a duplicate of row {table.rows[earlier]}.")
    table.finish()
    return row_of_day


def _dates_beside_numbers(
    table: Table, row_of_day: dict[int, int], cells: Sequence[object]
) -> list[date]:
    """Return each numbered day's date. A day that is left out counts back from the next one."""
    dates: list[date] = []
    for day, row in sorted(row_of_day.items()):
        cell = cells[row]
        left_out = day - 1 - len(dates)
        previous = dates[-1].toordinal() if dates else 0
        if not isinstance(cell, date) or cell.toordinal() - left_out <= previous:
            table.fail(row, "date must be a date, and later than the day before.")
        dates += [cell - timedelta(back) for back in range(left_out, -1, -1)]
    return dates
