"""A result as files: its JSON, its tables as CSV, and its page."""

from typing import Any

from google.protobuf import json_format
from google.protobuf.message import Message

from feederforge.csv_text import csv_bytes
from feederforge.report.views import View

# Named so that they cannot be taken for a network's own tables.
TABLE_NAMES = {"buses": "bus_results", "branches": "branch_results"}


def as_json(result: Message) -> bytes:
    text = json_format.MessageToJson(
        result,
        preserving_proto_field_name=True,
        always_print_fields_with_no_presence=True,
        ensure_ascii=False,
    )
    return text.encode() + b"\n"


def _cell(message: Any, field: Any) -> Any:
    value = getattr(message, field.name)
    if field.is_repeated:
        return " ".join(getattr(entry, "code", entry) for entry in value)
    if field.has_presence and not message.HasField(field.name):
        return None
    if field.enum_type:
        return field.enum_type.values_by_number[value].name
    if field.message_type:
        return " ".join(str(_cell(value, own)) for own in field.message_type.fields)
    return value


def _tables(result: Any) -> dict[str, bytes]:
    """One for each list of messages, even an empty one, so that none is left from an earlier run."""
    tables: dict[str, bytes] = {}
    for field in result.DESCRIPTOR.fields:
        if field.name == "check":
            tables = _tables(result.check) | tables
        elif field.is_repeated and field.message_type:
            columns = field.message_type.fields
            rows = (
                [_cell(row, column) for column in columns] for row in getattr(result, field.name)
            )
            tables[f"{TABLE_NAMES.get(field.name, field.name)}.csv"] = csv_bytes(
                [c.name for c in columns], rows
            )
    return tables


def of(result: Message, view: View) -> dict[str, bytes]:
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    page = environment.get_template("report.html").render(view=view)
    return {
        "result.json": as_json(result),
        "report.html": page.encode(errors="replace"),
        **_tables(result),
    }
