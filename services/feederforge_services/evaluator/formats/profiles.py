"""Reads the profiles table."""

import re

import numpy as np

from feederforge.v1.files_pb2 import ImportProfilesRequest
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.ids import Index
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.table_columns import PROFILES
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.table import Sign, Table, add_rows

FACTOR_COLUMNS = ("load", "generation", "source_pu")


def read(request: ImportProfilesRequest) -> tuple[Profiles, list[Finding]]:
    """Return the profiles, and warnings. A column named after a bus holds its load factors."""
    reader = TableReader(request.table_options)
    buses = _BusHeaders(request)
    with reader.explaining_errors():
        table = reader.table(request.file, PROFILES, reserved=buses)
        if not len(table):
            raise InputError(f"{table.where}: the table has no rows.")
        column_of_bus = _take_bus_columns(table, buses)
        profiles = _snapshots(table)

    warnings = []
    if "generation" in table:
        generating = [bus for bus in paced(request.negative_load_buses) if bus not in column_of_bus]
        column_of_bus |= dict.fromkeys(generating, "generation")
        message = "The load at {ids} is negative, so it follows the column generation."
        warnings = findings("negative_loads", message, generating)
    profiles.buses.extend(column_of_bus)
    factors = {column: table.numbers(column) for column in dict.fromkeys(column_of_bus.values())}
    factors_by_bus = [factors[column] for column in paced(column_of_bus.values())]
    profiles.bus_load_factors = np.array(factors_by_bus, "<f8").T.tobytes()
    table.finish()
    return profiles, warnings + reader.findings()


class _BusHeaders:
    """The headers that name a bus: its id in any letter case, 3 for bus:3, its name or its mRID."""

    def __init__(self, request: ImportProfilesRequest) -> None:
        self._by_spelling = {id_.lower(): id_ for id_ in paced(sorted(request.bus_ids))}
        self._by_spelling |= {id_: id_ for id_ in paced(request.bus_ids)}
        self._named = Index.of("bus", request.named_buses)

    def __contains__(self, header: object) -> bool:
        return bool(self._by_id(str(header)) or self._named.matches(str(header)))

    def bus(self, header: str, where: str) -> str | None:
        """Return the id of a header's bus. A name that several buses share is refused."""
        if id_ := self._by_id(header):
            return id_
        positions = self._named.lookup(header, where)
        return self._named.ids[positions[0]] if positions else None

    def _by_id(self, header: str) -> str | None:
        plain = re.sub(r"[\s-]+", "_", header.lower())
        spellings = (header, header.lower(), plain, f"bus:{plain}")
        return next(filter(None, map(self._by_spelling.get, spellings)), None)


def _take_bus_columns(table: Table, buses: _BusHeaders) -> dict[str, str]:
    """Make a column of each header that names a bus, and return those columns by bus."""
    column_of_bus = {}
    for header in paced(list(table.headers.unread)):
        bus = buses.bus(header, table.where)
        if bus in column_of_bus:
            raise InputError(f"{table.where}: bus {quoted(bus)} has two columns.")
        if bus:
            column_of_bus[bus] = table.take_factors(header)
    if not column_of_bus and not any(name in table for name in FACTOR_COLUMNS):
        unknown = list(table.headers.unread)
        hint = f"The network has no bus {listed(unknown)}." if unknown else ""
        raise InputError(
            f"{table.where}: it needs a load column, or columns named after buses. {hint}"
        )
    return column_of_bus


def _snapshots(table: Table) -> Profiles:
    hours = table.numbers("hours", sign="not negative")
    if not hours.any():
        raise InputError(f"{table.where}: hours is 0 in every row. Give at least one a weight.")
    profiles = Profiles()
    add_rows(
        profiles.snapshots,
        id=table.ids("snapshot"),
        hours=hours,
        load_factor=_whole_column_or_none(table, "load"),
        generation_factor=_whole_column_or_none(table, "generation"),
        source_voltage_pu=_whole_column_or_none(table, "source_pu", sign="positive"),
    )
    return profiles


def _whole_column_or_none(table: Table, column: str, sign: Sign = "any") -> Floats:
    """Return a column that has no empty cells, or all NaN if the table does not have it."""
    return table.numbers(column, default=None if column in table else np.nan, sign=sign)
