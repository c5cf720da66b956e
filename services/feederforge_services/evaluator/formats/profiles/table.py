"""Reads the profiles table."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import ImportProfilesRequest
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.ids import unit_id
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.evaluator.formats.profiles import table_doubts, table_times
from feederforge_services.evaluator.formats.profiles.followers import Follower, staying_as_stored
from feederforge_services.evaluator.formats.profiles.headers import BusHeaders, NetworkHeaders
from feederforge_services.evaluator.formats.profiles.table_shapes import ShapeColumns
from feederforge_services.evaluator.formats.table_columns import FACTOR_COLUMNS, PROFILES
from feederforge_services.network.element_factors import packed
from feederforge_services.tables import timestamps
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.table import Sign, Table, add_rows

COLUMN_OF_KIND = {
    pb.ELEMENT_KIND_LOAD: "load",
    pb.ELEMENT_KIND_GENERATOR: "generation",
    pb.ELEMENT_KIND_STORAGE: "storage",
}
NEEDS_HOURS = "Without it, the table needs a column time, with values like 2027-03-01 14:15."


def read(
    request: ImportProfilesRequest, reader: TableReader
) -> tuple[pb.Profiles, list[pb.Finding]]:
    """Return the profiles, and warnings."""
    headers = NetworkHeaders(request)
    table = reader.table(request.file, PROFILES, reserved=headers)
    if not len(table):
        raise InputError(f"{table.where}: the table has no rows.")
    time_columns = table_times.columns_of(table)

    shapes = ShapeColumns(table, headers)
    shapes.take_named()
    column_of_bus = _take_bus_columns(table, headers.buses)
    shapes.take_elements()
    if request.HasField("network"):
        shapes.refuse_unknown_ids()
    warnings = shapes.check_profile_names(request.network)
    if not shapes and not column_of_bus:
        _require_factors(table)
    warnings += _buses_that_follow_shapes(table, headers, shapes, list(column_of_bus))

    profiles = pb.Profiles()
    if "hours" in table or not time_columns:
        is_strict = bool(shapes.named) or "storage" in table
        warnings += _add_snapshots(profiles, table, time_columns, is_strict)
    else:
        _set_series(profiles.series, table, time_columns)

    if "generation" in table:
        beside_consumers = _negative_loads_beside_consumers(headers, shapes, column_of_bus)
        for follower in beside_consumers:
            shapes.give_column(follower, "generation")
        negative = _negative_load_buses(request, headers, shapes)
        generating = [bus for bus in paced(negative) if bus not in column_of_bus]
        column_of_bus |= dict.fromkeys(generating, "generation")
        message = "The load at {ids} is negative, so it follows the column generation."
        warnings += findings("negative_loads", message, generating)
        message = "Load {each} is negative, so it follows the column generation."
        ids = (unit_id(follower.element) for follower in beside_consumers)
        warnings += findings("negative_loads", message, ids)
    profiles.shapes.extend(shapes.shapes())
    _set_bus_factors(profiles, table, column_of_bus)
    table.finish()
    warnings += table_doubts.of_factors(table, profiles, request.network)
    if shapes:
        warnings += _unscaled_elements(table, headers, shapes, column_of_bus)
    return profiles, warnings


def _take_bus_columns(table: Table, buses: BusHeaders) -> dict[str, str]:
    """Make a column of each header that names a bus, and return those columns by bus."""
    column_of_bus = {}
    for header in paced(list(table.headers.unread)):
        bus = buses.bus(header, table.where)
        if bus in column_of_bus:
            raise InputError(f"{table.where}: bus {quoted(bus)} has two columns.")
        if bus:
            column_of_bus[bus] = table.take_factors(header)
    return column_of_bus


def _require_factors(table: Table) -> None:
    if not any(name in table for name in (*FACTOR_COLUMNS, "source_pu")):
        unknown = list(table.headers.unread)
        hint = f"The network has no bus {listed(unknown)}, and no such profile." if unknown else ""
        raise InputError(
            f"{table.where}: it needs a load column, or columns named after buses or after the "
            f"elements' profiles. {hint}"
        )


def _add_snapshots(
    profiles: pb.Profiles, table: Table, time_columns: list[str], is_strict: bool
) -> list[pb.Finding]:
    """Add a snapshot for each row of a table with hours, and return warnings."""
    if "hours" not in table:
        table.headers.doubts.setdefault("hours", NEEDS_HOURS)
    hours = table.numbers("hours", sign="not negative")
    if not hours.any():
        raise InputError(f"{table.where}: hours is 0 in every row. Give at least one a weight.")
    times = None
    warnings: list[pb.Finding] = []
    if time_columns:
        times, warnings = table_times.beside_hours(table, time_columns, hours, is_strict)
    if times:
        warnings += table_doubts.of_hours(table, hours, times)
    add_rows(
        profiles.snapshots,
        id=_snapshot_ids(table, time_columns, times),
        hours=hours,
        time=time_texts(times.local) if times else [""] * len(table),
        load_factor=_whole_column_or_none(table, "load"),
        generation_factor=_whole_column_or_none(table, "generation"),
        storage_factor=_whole_column_or_none(table, "storage"),
        source_voltage_pu=_whole_column_or_none(table, "source_pu", sign="positive"),
    )
    return warnings


def _snapshot_ids(
    table: Table, time_columns: list[str], times: timestamps.Times | None
) -> list[str]:
    """Return the column snapshot, or the times if it is missing, or holds times that repeat."""
    if times is None:
        return table.ids("snapshot")
    if _has_labels(table, time_columns):
        return table.ids("snapshot")
    if "snapshot" in table and len(set(table.texts("snapshot"))) == len(table):
        return table.ids("snapshot")
    return table_times.as_ids(table, time_columns, times)


def _has_labels(table: Table, time_columns: list[str]) -> bool:
    """Return whether the table has a column snapshot apart from those of its times."""
    matches = table.headers.matches
    time_headers = [matches[column].header for column in time_columns]
    return "snapshot" in table and matches["snapshot"].header not in time_headers


def _set_series(series: pb.Series, table: Table, time_columns: list[str]) -> None:
    """Read a table without hours. Each of its rows lasts one step."""
    times, step = table_times.of_series(table, time_columns)
    if _has_labels(table, time_columns):
        table.read.add("snapshot")  # they are not kept, and change no answer

    def factors(column: str, sign: Sign = "any") -> bytes:
        values = _whole_column_or_none(table, column, sign)
        return packed(values) if column in table else b""

    series.times = times.local.astype("<i8").tobytes()
    series.hours = packed(np.full(len(table), step / timestamps.HOUR))
    series.load_factors = factors("load")
    series.generation_factors = factors("generation")
    series.storage_factors = factors("storage")
    series.source_voltages_pu = factors("source_pu", sign="positive")


def _whole_column_or_none(table: Table, column: str, sign: Sign = "any") -> Floats:
    """Return a column that has no empty cells, or all NaN if the table does not have it."""
    return table.numbers(column, default=None if column in table else np.nan, sign=sign)


def _set_bus_factors(profiles: pb.Profiles, table: Table, column_of_bus: dict[str, str]) -> None:
    profiles.buses.extend(column_of_bus)
    factors = {column: table.numbers(column) for column in dict.fromkeys(column_of_bus.values())}
    factors_by_bus = [factors[column] for column in paced(column_of_bus.values())]
    profiles.bus_load_factors = np.array(factors_by_bus, "<f8").T.tobytes()


def _loads_without_shape(headers: NetworkHeaders, shapes: ShapeColumns) -> list[Follower]:
    return [
        follower
        for follower in paced(headers.followers)
        if follower.kind == pb.ELEMENT_KIND_LOAD
        and not (follower.element.out_of_service or shapes.follows_a_column(follower))
    ]


def _negative_loads_beside_consumers(
    headers: NetworkHeaders, shapes: ShapeColumns, column_of_bus: dict[str, str]
) -> list[Follower]:
    """Return the negative loads whose bus has no column of its own, and also a load that draws."""
    loads = _loads_without_shape(headers, shapes)
    consumers = (load.element for load in paced(loads) if load.element.p_kw >= 0)
    buses = {consumer.bus for consumer in consumers if consumer.p_kw or consumer.q_kvar}
    buses -= column_of_bus.keys()
    return [load for load in paced(loads) if load.element.p_kw < 0 and load.element.bus in buses]


def _negative_load_buses(
    request: ImportProfilesRequest, headers: NetworkHeaders, shapes: ShapeColumns
) -> Sequence[str]:
    """Return the buses whose loads without a shape, taken together, feed power in."""
    if not request.HasField("network"):
        return request.negative_load_buses
    p_kw: dict[str, float] = defaultdict(float)
    for follower in _loads_without_shape(headers, shapes):
        p_kw[follower.element.bus] += follower.element.p_kw
    return [bus for bus, total in paced(p_kw.items()) if total < 0]


def _buses_that_follow_shapes(
    table: Table, headers: NetworkHeaders, shapes: ShapeColumns, buses_with_column: list[str]
) -> list[pb.Finding]:
    """Name the buses whose own column does not hold for some load there."""
    with_shape = {
        follower.element.bus
        for follower in paced(headers.followers)
        if follower.kind == pb.ELEMENT_KIND_LOAD and shapes.follows_a_column(follower)
    }
    return findings(
        "ignored_values",
        f"{table.where}: a load at bus {{ids}} follows its own shape, and not the bus's column.",
        (bus for bus in paced(buses_with_column) if bus in with_shape),
    )


def _unscaled_elements(
    table: Table, headers: NetworkHeaders, shapes: ShapeColumns, column_of_bus: dict[str, str]
) -> list[pb.Finding]:
    """Name the elements for which the table has no column of any sort."""
    unscaled = []
    for follower in paced(headers.followers):
        by_bus = follower.kind == pb.ELEMENT_KIND_LOAD and follower.element.bus in column_of_bus
        by_kind = COLUMN_OF_KIND[follower.kind] in table
        if not (by_bus or by_kind or shapes.follows_a_column(follower)):
            unscaled.append(follower)
    return staying_as_stored(table.where, unscaled)
