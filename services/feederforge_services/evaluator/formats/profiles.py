"""Reads the profiles table."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.base.pacing import paced
from feederforge_services.tables.sheets import tables_in
from feederforge_services.tables.table import Sign, Table, add_rows

REQUIRED_COLUMNS = ("snapshot", "hours")
FACTOR_COLUMNS = ("load", "generation", "source_pu")
COLUMNS = (*REQUIRED_COLUMNS, *FACTOR_COLUMNS)


def read(file: File, bus_ids: Sequence[str]) -> tuple[Profiles, list[Finding]]:
    """Return the profiles, and warnings. A column named after a bus holds its load factors."""
    buses = {id_ for id_ in paced(bus_ids) if id_.lower() not in COLUMNS}
    table, *others = tables_in(file, REQUIRED_COLUMNS, sheet="profiles", verbatim=buses)
    if others:
        raise InputError(f'{file.name}: several sheets look like profiles. Name one "profiles".')
    if not len(table):
        raise InputError(f"{table.where}: the table has no rows.")
    column_of_bus, unknown = _match_columns(table, buses)
    if not column_of_bus and not any(name in table for name in FACTOR_COLUMNS):
        hint = f"The network has no bus {listed(unknown)}." if unknown else ""
        raise InputError(
            f"{table.where}: it needs a load column, or columns named after buses. {hint}"
        )
    hours = table.numbers("hours", sign="not negative")
    if not hours.any():
        raise InputError(f"{table.where}: hours is 0 in every row. Give at least one a weight.")

    profiles = Profiles(buses=column_of_bus)
    add_rows(
        profiles.snapshots,
        id=table.ids("snapshot"),
        hours=hours,
        load_factor=_whole_column_or_none(table, "load"),
        generation_factor=_whole_column_or_none(table, "generation"),
        source_voltage_pu=_whole_column_or_none(table, "source_pu", sign="positive"),
    )
    factors_by_bus = [table.numbers(column) for column in column_of_bus.values()]
    profiles.bus_load_factors = np.array(factors_by_bus, "<f8").T.tobytes()
    table.finish()
    message = f"{table.where}: the column {{each}} is neither a factor nor a bus, and is ignored."
    return profiles, findings("ignored_columns", message, unknown)


def _match_columns(table: Table, buses: set[str]) -> tuple[dict[str, str], list[str]]:
    """Return the column of each bus that has one, and the columns that name nothing known."""
    by_spelling = {id_.lower(): id_ for id_ in sorted(buses)} | {id_: id_ for id_ in buses}
    column_of_bus = {}
    unknown = []
    for column in paced(table.columns):
        if column in COLUMNS:
            continue
        if bus := by_spelling.get(column) or by_spelling.get(f"bus:{column}"):
            column_of_bus[bus] = column
        else:
            unknown.append(column)
    return column_of_bus, unknown


def _whole_column_or_none(table: Table, column: str, sign: Sign = "any") -> Floats:
    """Return a column that has no empty cells, or all NaN if the table does not have it."""
    return table.numbers(column, default=None if column in table else np.nan, sign=sign)
