"""A schedule as a workbook and as an iCalendar file."""

import io
import uuid
from datetime import UTC, date, datetime, timedelta
from typing import Any

import icalendar
import openpyxl
from openpyxl.cell import WriteOnlyCell

from feederforge.tables import tables
from feederforge.v1.maintenance_pb2 import ScheduleResult


def files(result: ScheduleResult, name: str) -> dict[str, bytes]:
    """Return both files by their names. `name` is that of the works."""
    return {"schedule.xlsx": workbook(result), "schedule.ics": events(result, name)}


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def workbook(result: ScheduleResult) -> bytes:
    """Write the schedule, its costs and its days, and any other table that has rows."""
    result_tables = tables(result)
    kinds = [field.name for field in result.costs.DESCRIPTOR.fields]
    sheets = {
        "schedule": result_tables.pop("jobs"),
        "cost by kind": (["kind", "cost"], [[kind, getattr(result.costs, kind)] for kind in kinds]),
        "by day": result_tables.pop("days"),
    }
    sheets |= {name: (header, rows) for name, (header, rows) in result_tables.items() if rows}
    book = openpyxl.Workbook(write_only=True)
    for title, (header, rows) in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in [header, *rows]:
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    """Return a cell in which text stays text, and is never taken for a formula."""
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, _printable(value))
    cell.data_type = "s"
    cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
    return cell


def events(result: ScheduleResult, name: str) -> bytes:
    """Write an event for each job. If the days have no dates, day 1 is today.

    An event keeps its id from run to run, so that importing the file again moves it.
    """
    dates = [date.fromisoformat(day.date) for day in result.days if day.date] or [date.today()]

    def date_of(day: int) -> date:
        if day <= len(dates):
            return dates[day - 1]
        return dates[-1] + timedelta(days=day - len(dates))

    calendar = icalendar.Calendar(prodid="-//feederforge//schedule//EN", version="2.0")
    for job in result.jobs:
        about = f"Crews: {job.crews}. Cost: {job.costs.total:,.2f}."
        if job.branch:
            about += f" Out: {job.branch}."
        event = icalendar.Event()
        event.add("uid", str(uuid.uuid5(uuid.NAMESPACE_OID, f"feederforge/{name!a}/{job.id}")))
        event.add("dtstamp", datetime.now(UTC))
        event.add("dtstart", date_of(job.start_day))
        event.add("dtend", date_of(job.finish_day) + timedelta(days=1))
        event.add("summary", _printable(job.id))
        event.add("description", _printable(about))
        calendar.add_component(event)
    return bytes(calendar.to_ical())
