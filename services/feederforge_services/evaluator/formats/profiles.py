"""The profiles table."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.tables.sheets import tables_in
from feederforge_services.tables.table import add_rows

COLUMNS = ("snapshot", "hours", "load", "generation", "source_pu")


def read(file: File, bus_ids: Sequence[str]) -> tuple[Profiles, list[Finding]]:
    known = {id_ for id_ in bus_ids if id_.lower() not in COLUMNS}
    table, *others = tables_in(file, COLUMNS[:2], "profiles", verbatim=known)
    if others:
        raise InputError(f'{file.name}: several sheets look like profiles. Name one "profiles".')
    if not len(table):
        raise InputError(f"{table.where}: the table has no rows.")
    folded = {id_.lower(): id_ for id_ in known} | {id_: id_ for id_ in known}
    own = {name: folded.get(name) or folded.get(f"bus:{name}") for name in table.columns}
    by_bus = {bus: name for name, bus in own.items() if bus and name not in COLUMNS}
    unknown = [name for name in table.columns if name not in COLUMNS and not own[name]]
    if not by_bus and not any(name in table for name in COLUMNS[2:]):
        raise InputError(
            f"{table.where}: it needs a load column, or columns named after buses. "
            + (f"The network has no bus {listed(unknown)}." if unknown else "")
        )

    def factors(name: str) -> np.ndarray:
        return table.numbers(name, None if name in table else np.nan)

    profiles = Profiles(buses=by_bus)
    hours = table.numbers("hours", sign="not negative")
    if not hours.any():
        raise InputError(f"{table.where}: hours is 0 in every row. Give at least one a weight.")
    add_rows(
        profiles.snapshots,
        id=table.ids("snapshot"),
        hours=hours,
        load_factor=factors("load"),
        generation_factor=factors("generation"),
        source_voltage_pu=table.numbers(
            "source_pu", None if "source_pu" in table else np.nan, "positive"
        ),
    )
    profiles.bus_load_factors = np.array([*map(factors, by_bus.values())], "<f8").T.tobytes()
    table.finish()
    message = f"{table.where}: the column {{ids}} is neither a factor nor a bus, and is ignored."
    return profiles, findings("ignored_columns", message, unknown)
