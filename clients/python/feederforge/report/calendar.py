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
    return {"schedule.xlsx": workbook(result), "schedule.ics": events(result, name)}


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def workbook(result: ScheduleResult) -> bytes:
    book, own = openpyxl.Workbook(write_only=True), tables(result)
    kinds = [
        [field.name, getattr(result.costs, field.name)] for field in result.costs.DESCRIPTOR.fields
    ]
    sheets = {
        "schedule": own.pop("jobs"),
        "cost by kind": (["kind", "cost"], kinds),
        "by day": own.pop("days"),
    }
    for title, (header, rows) in (
        sheets | {name: table for name, table in own.items() if table[1]}
    ).items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for row in [header, *rows]:
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, _printable(value))
    cell.data_type, cell.quotePrefix = (
        "s",
        value.startswith(("=", "+", "-", "@")),
    )  # never a formula
    return cell


def events(result: ScheduleResult, name: str) -> bytes:
    """An event keeps its id from run to run, so that importing again moves it. Day 1 defaults to today."""
    dates = [date.fromisoformat(day.date) for day in result.days if day.date] or [date.today()]

    def date_of(day: int) -> date:
        return dates[min(day, len(dates)) - 1] + timedelta(max(day - len(dates), 0))

    calendar = icalendar.Calendar(prodid="-//feederforge//schedule//EN", version="2.0")
    for job in result.jobs:
        event = icalendar.Event()
        about = (
            f"Crews: {job.crews}. Cost: {job.costs.total:,.2f}."
            + f" Out: {job.branch}." * bool(job.branch)
        )
        event.add("uid", str(uuid.uuid5(uuid.NAMESPACE_OID, f"feederforge/{name!a}/{job.id}")))
        event.add("dtstamp", datetime.now(UTC))
        event.add("dtstart", date_of(job.start_day))
        event.add("dtend", date_of(job.finish_day) + timedelta(1))
        event.add("summary", _printable(job.id))
        event.add("description", _printable(about))
        calendar.add_component(event)
    return bytes(calendar.to_ical())
