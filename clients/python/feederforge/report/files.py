"""A result as files: its JSON, its tables as CSV, its map and its page."""

from datetime import datetime
from importlib import metadata
from importlib.resources import files
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import Message

from feederforge.report.scene import Scene
from feederforge.report.views import assumptions, basis, sheet
from feederforge.report.views.parts import View
from feederforge.tables import tables
from feederforge.transport.csv_text import csv_bytes

# Named so that they cannot be taken for an input's own tables.
TABLE_NAMES = {
    "buses": "bus_results",
    "branches": "branch_results",
    "switches": "switch_results",
    "jobs": "schedule",
    "days": "day_results",
}
ROWS_ON_A_PAGE = 5000


def as_json(result: Message) -> bytes:
    """Write a message as JSON, with the contract's own field names and with default values."""
    text = json_format.MessageToJson(
        result,
        preserving_proto_field_name=True,
        always_print_fields_with_no_presence=True,
        ensure_ascii=False,
    )
    return text.encode() + b"\n"


def page(result: Any, view: View, scene: Scene) -> bytes:
    """Write the report: one HTML file that needs no network."""
    from feederforge.report import charts

    drawn = charts.of(result, scene)
    library = (files("plotly") / "package_data/plotly.min.js").read_text("utf-8") if drawn else ""
    warnings = getattr(result, "warnings", ())
    assumed = {warning.message for warning in warnings if assumptions.is_assumption(warning)}
    return _rendered(
        "report.html",
        view=view,
        notes=[note for note in view.notes if note not in assumed],
        basis=basis.of(result, scene),
        charts=drawn,
        library=library,
        most_rows=ROWS_ON_A_PAGE,
    )


def sheet_page(result: Any, view: View, scene: Scene) -> bytes:
    """Write the switching sheet of a reconfiguration or a restoration, to be printed."""
    return _rendered(
        "sheet.html",
        view=view,
        start=sheet.start_lines(result, scene.names),
        sections=sheet.sections(result, scene.names),
        notes=sheet.notes(result),
    )


def _rendered(template: str, **values: Any) -> bytes:
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    date = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z")
    text = environment.get_template(template).render(date=date, version=_version(), **values)
    return text.encode(errors="replace")


def _version() -> str:
    try:
        return metadata.version("feederforge")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def of(result: Any, view: View, scene: Scene) -> dict[str, bytes]:
    """Return the files that every job writes, by their names."""
    from feederforge.report import geojson

    written = {"result.json": as_json(result), "report.html": page(result, view, scene)}
    for name, table in tables(result).items():
        written[f"{TABLE_NAMES.get(name, name)}.csv"] = csv_bytes(*table)
    if hasattr(result, "way_back"):
        written["sheet.html"] = sheet_page(result, view, scene)
    if hasattr(result, "lines") and (scene.site or scene.has_coordinates):
        written["lines.geojson"] = geojson.of(result, scene)
    return written
