"""The jobs, days, rules and costs tables, and schedules."""

from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import PurePosixPath

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import InputError, findings
from feederforge_services.maintenance import problem
from feederforge_services.serving.validation import validate
from feederforge_services.tables import sheets
from feederforge_services.tables.dates import DayReader
from feederforge_services.tables.table import Table, add_rows, unused_columns

COLUMNS = {
    "jobs": ("job", "duration"),
    "days": ("day", "date", "crews"),
    "rules": ("rule", "first", "second"),
    "costs": ("job", "start_day", "cost"),
}
RULES = {"together": pb.RULE_KIND_TOGETHER, "apart": pb.RULE_KIND_APART, "then": pb.RULE_KIND_THEN}
MOST_DAYS = 3700


def _tables(files: Sequence[File]) -> dict[str, Table]:
    found: dict[str, Table] = {}
    for file in files:
        stem = PurePosixPath(file.name.replace("\\", "/")).stem.strip().lower()
        book = sheets.workbook(file) if sheets.is_archive(file) else {}
        own = {
            name: sheets.sheet_table(f"{file.name}, sheet {name}", book[name], columns)
            for name, columns in COLUMNS.items()
            if any(map(any, book.get(name, ())))
        }
        if not own and stem in COLUMNS:
            own = {stem: sheets.tables_in(file, COLUMNS[stem], stem)[0]}
        for name, table in own.items():
            if found.setdefault(name, table) is not table:
                raise InputError(f"{file.name}: the table {name} is also in {found[name].where}.")
    for name in ("jobs", "days"):
        if name not in found:
            raise InputError(
                f"{files[0].name}: the table {name} is missing. Give a folder with jobs.csv and "
                "days.csv, or a workbook with those sheets."
            )
        if not len(found[name]):
            raise InputError(f"{found[name].where}: the table has no rows.")
    return {name: found.get(name, Table(name, {}, [])) for name in COLUMNS}


def read_works(request: pb.ImportWorksRequest) -> pb.ImportWorksResponse:
    jobs, days, rules, costs = tables = _tables(request.files).values()
    reader, works = (
        DayReader(
            [
                (days, "day"),
                (days, "date"),
                (jobs, "earliest_start"),
                (jobs, "latest_finish"),
                (costs, "start_day"),
            ]
        ),
        pb.Works(),
    )
    dates, warnings = _read_days(works, days, reader)
    ids = jobs.ids("job")
    add_rows(
        works.jobs,
        id=ids,
        duration_days=jobs.counts("duration", least=1),
        earliest_start=reader.days(jobs, "earliest_start", dates, "up"),
        latest_finish=reader.days(jobs, "latest_finish", dates, "down"),
        crews=jobs.counts("crews", optional=True),
        **{
            name: jobs.numbers(name, 0, "not negative")
            for name in ("lost_kwh", "work_cost", "failure_cost")
        },
        failure_growth=jobs.numbers("failure_growth", 0),
        branch=jobs.texts("branch"),
        origin=[*map(jobs.place, range(len(jobs)))],
    )
    add_rows(
        works.rules,
        kind=rules.choices("rule", RULES),
        **{end: rules.references(end, set(ids), jobs.where) for end in ("first", "second")},
        origin=[*map(rules.place, range(len(rules)))],
    )
    add_rows(
        works.costs,
        job=costs.references("job", set(ids), jobs.where),
        start_day=reader.days(costs, "start_day", dates),
        cost=costs.numbers("cost"),
    )
    first: dict[tuple[str, int], int] = {}
    for row, own in enumerate(works.costs):
        if own.start_day > len(works.days):
            costs.complain(row, f"start_day is {own.start_day}, after the last day.")
        elif (earlier := first.setdefault((own.job, own.start_day), row)) != row:
            costs.complain(row, f"this job and start_day are also in row {costs.rows[earlier]}.")
    jobs.finish(rules, costs)
    validate(works)
    problem.refuse_nonsense(works)
    warnings += [warning for table in tables for warning in unused_columns(table)]
    return pb.ImportWorksResponse(works=works, warnings=warnings)


def _read_days(
    works: pb.Works, table: Table, reader: DayReader
) -> tuple[list[date], list[Finding]]:
    """Days that the table leaves out are closed. Return each day's date, if there are dates."""
    key = "date" if "day" not in table and "date" in table else "day"
    keys, given = reader.read(table, key, required=True), reader.read(table, "date")
    own = pb.Works()
    add_rows(
        own.days,
        crews=table.counts("crews"),
        price_per_kwh=table.numbers("price", np.nan, "not negative"),
        **{
            name: table.numbers(name, np.nan, "not negative")
            for name in ("load_factor", "work_factor")
        },
    )
    table.finish()
    start = min((day for day in keys if isinstance(day, date)), default=None)
    row_of: dict[int, int] = {}
    for row, day in enumerate(keys):
        number = (day - start).days + 1 if start and isinstance(day, date) else day
        if not isinstance(number, int) or bool(start) != isinstance(day, date):
            table.complain(row, f"{key} is a number, but other rows have dates.")
        elif number > MOST_DAYS:
            table.complain(row, f"{key} is {day}, but a period has at most {MOST_DAYS} days.")
        elif row_of.setdefault(number, row) != row:
            table.complain(row, f"{key} {day} is a duplicate of row {table.rows[row_of[number]]}.")
    table.finish()
    dates: list[date] = []
    for number in range(1, max(row_of) + 1):
        at = row_of.get(number)
        works.days.append(pb.Day() if at is None else own.days[at])
        if start:
            dates.append(start + timedelta(number - 1))
        elif any(given):
            known = min(day for day in row_of if day >= number)  # itself, unless it is left out
            day = given[row_of[known]]
            if not isinstance(day, date) or (
                dates and day - timedelta(known - number) <= dates[-1]
            ):
                table.fail(row_of[known], "date must be a date, and later than the day before.")
            dates.append(day - timedelta(known - number))
        works.days[-1].date = dates[-1].isoformat() if dates else ""
    missing = (str(dates[n - 1] if dates else n) for n in range(1, max(row_of)) if n not in row_of)
    return dates, findings(
        "closed_days", f"{table.where}: day {{ids}} is left out, so it is closed.", missing
    )


def read_starts(request: pb.ImportStartsRequest) -> pb.ImportStartsResponse:
    table = sheets.tables_in(request.file, ("job", "id", "start_day", "start_date"), "schedule")[0]
    key = "id" if "id" in table and "job" not in table else "job"
    start = "start_date" if "start_date" in table and "start_day" not in table else "start_day"
    if not len(table):
        raise InputError(f"{table.where}: the table has no rows.")
    response, works = pb.ImportStartsResponse(), request.works
    table.references(key, {job.id for job in works.jobs}, "the jobs table")
    days = DayReader([(table, start)]).days(table, start, problem.dates_of(works))
    add_rows(response.starts, id=table.ids(key), start_day=days)
    table.finish()
    return response
