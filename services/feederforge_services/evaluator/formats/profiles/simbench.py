"""Reads SimBench's profiles from a pandapower file, as its get_absolute_values applies them."""

from typing import Any, NoReturn

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.evaluator.formats import reader_findings
from feederforge_services.evaluator.formats.profiles import load_cases
from feederforge_services.evaluator.formats.profiles.followers import (
    Follower,
    followers_of,
    staying_as_stored,
)
from feederforge_services.evaluator.formats.profiles.simbench_file import INDEX, SimBenchFile
from feederforge_services.network.element_factors import packed
from feederforge_services.tables import timestamps
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, add_rows, rows_where

TIME = "time"
INDEX_IS_TIME_FROM = 1e11  # milliseconds from 1970, as pandas writes a DatetimeIndex
ELEMENT_TABLES = {
    pb.ELEMENT_KIND_LOAD: ("load",),
    pb.ELEMENT_KIND_GENERATOR: ("sgen", "gen"),
    pb.ELEMENT_KIND_STORAGE: ("storage",),
}
SHAPE_TABLES = {  # of which the first that has a shape gives it
    pb.ELEMENT_KIND_LOAD: ("profiles.load",),
    pb.ELEMENT_KIND_GENERATOR: ("profiles.powerplants", "profiles.renewables"),
    pb.ELEMENT_KIND_STORAGE: ("profiles.storage",),
}
KNOWN_TABLES = [name for names in SHAPE_TABLES.values() for name in names]


def read(
    where: str, document: Any, network: pb.Network, wants_load_cases: bool
) -> tuple[pb.Profiles, list[pb.Finding]]:
    """Return a file's profiles, or its load cases if they are wanted or it has no profiles."""
    file = SimBenchFile(where, document)
    if not wants_load_cases and any(_has_shapes(file[name]) for name in KNOWN_TABLES):
        profiles, warnings = _read_profiles(file, network)
    elif len(file[load_cases.TABLE]):
        profiles, warnings = load_cases.read(file, network)
    elif wants_load_cases:
        raise InputError(f"`selection.cases`: {where} has no table {load_cases.TABLE}.")
    else:
        raise InputError(
            f"{where}: it has neither SimBench's profiles nor its load cases. Give a file that "
            "has, or a profiles table."
        )
    unknown = (name for name in file.profile_tables if name not in KNOWN_TABLES)
    return profiles, warnings + reader_findings.ignored_tables(unknown)


def _has_shapes(table: Table) -> bool:
    return bool(len(table) and table.columns.keys() - {INDEX, TIME})


def _read_profiles(file: SimBenchFile, network: pb.Network) -> tuple[pb.Profiles, list[pb.Finding]]:
    names_in_file = {
        (kind, id_): name
        for kind, tables in ELEMENT_TABLES.items()
        for table in tables
        for id_, name in paced(file.cells_by_id(table, "profile").items())
    }
    shapes: dict[tuple[int, str], pb.Shape] = {}  # by kind and name
    tables_in_use: dict[str, Table] = {}
    unscaled = []
    for follower in paced(followers_of(network)):
        name_in_file = names_in_file.get((follower.kind, follower.element.id), "")
        name = follower.element.profile or name_in_file
        if not name:
            unscaled.append(follower)
            continue
        if (follower.kind, name) not in shapes:
            table = _table_with_shape(file, follower.kind, name)
            if table is None and follower.element.out_of_service:
                continue
            if table is None:
                _refuse_missing_shape(
                    file, network, follower, name, is_from_file=name == name_in_file
                )
            tables_in_use[table.where] = table
            shapes[follower.kind, name] = _shape(table, follower.kind, name)
        if not follower.element.profile:
            follower.list_in(shapes[follower.kind, name])
    if not shapes:
        raise InputError(
            f"{file.where}: no element of the network has a profile, here or of its own. Fill the "
            "column profile of its loads and generators, or choose load cases by `selection.cases`."
        )

    profiles = pb.Profiles(shapes=shapes.values())
    warnings = _set_steps(profiles, list(tables_in_use.values()))
    return profiles, warnings + staying_as_stored(file.where, unscaled)


def _columns_of(kind: int, name: str) -> list[str]:
    return [f"{name}_pload", f"{name}_qload"] if kind == pb.ELEMENT_KIND_LOAD else [name]


def _table_with_shape(
    file: SimBenchFile, kind: pb.ElementKind.ValueType, name: str
) -> Table | None:
    for table_name in SHAPE_TABLES[kind]:
        table = file[table_name]
        if len(table) and all(column in table for column in _columns_of(kind, name)):
            return table
    return None


def _refuse_missing_shape(
    file: SimBenchFile, network: pb.Network, follower: Follower, name: str, is_from_file: bool
) -> NoReturn:
    id_ = follower.element.id
    if is_from_file:
        table, _, index = id_.partition(":")
        origin = f"{file.where}, table {table}, index {index}"
    else:
        origins = (each.origin for each in network.profile_origins if each.profile == name)
        origin = next(origins, f"The network's {quoted(id_)}")
    tables = SHAPE_TABLES[follower.kind]
    present = file[tables[-1]].columns if len(file[tables[-1]]) else {}
    missing = next(column for column in _columns_of(follower.kind, name) if column not in present)
    raise InputError(
        f"{origin}: profile is {quoted(name)}, but {file.where} has no values for it: "
        f"{' or '.join(tables)} needs a column {quoted(missing)}. Add it, or correct the name."
    )


def _shape(table: Table, kind: pb.ElementKind.ValueType, name: str) -> pb.Shape:
    p_factors, *q_factors = (packed(table.numbers(column)) for column in _columns_of(kind, name))
    if q_factors:
        return pb.Shape(name=name, kind=kind, p_factors=p_factors, q_factors=q_factors[0])
    return pb.Shape(name=name, kind=kind, p_factors=p_factors, keeps_q=True)


def _set_steps(profiles: pb.Profiles, tables: list[Table]) -> list[pb.Finding]:
    """Give the profiles the tables' common steps, which count equally. Return warnings."""
    for table in tables[1:]:
        _refuse_other_length(table, tables[0])
    timed = [table for table in tables if _time_cells(table)]
    if not timed:
        first = tables[0]
        ids = Table(first.where, {"index": first.rows}, first.rows, first.row_word).ids("index")
        add_rows(profiles.snapshots, id=ids, hours=np.ones(len(first)))
        message = f"{first.where}: it has no column {TIME}, so each row counts as one hour."
        return [pb.Finding(code="assumed_step", message=message)]

    first, *others = timed
    times = _times(first)
    for table in others:
        if _time_cells(table) != _time_cells(first):
            _refuse_other_times(table, first, times)
    step = timestamps.usual_step(np.sort(times.local))
    hours = step / timestamps.HOUR if step else 1.0
    profiles.series.times = times.local.astype("<i8").tobytes()
    profiles.series.hours = packed(np.full(len(first), hours))

    if not step:
        message = f"{first.where}: its times show no step, so each row counts as one hour."
        return [pb.Finding(code="assumed_step", message=message)]
    for row in rows_where(timestamps.uneven_steps(times, step)):
        message = (
            f"{first.place(row)}: the times are not evenly spaced. Every row counts equally, as "
            f"{hours:g} h, which is the usual step."
        )
        return [pb.Finding(code="uneven_times", message=message)]
    return []


def _time_cells(table: Table) -> list[Any]:
    """Return the column of times, or the index if that holds them, or else nothing."""
    if TIME in table:
        return list(table.columns[TIME])
    in_index = timestamps.has_date(table.rows[0]) or as_number(table.rows[0]) > INDEX_IS_TIME_FROM
    return list(table.rows) if in_index else []


def _times(table: Table) -> timestamps.Times:
    column = Table(table.where, {TIME: _time_cells(table)}, table.rows, table.row_word)
    return timestamps.read(column, TIME, numbers_count=True)


def _refuse_other_length(table: Table, first: Table) -> None:
    if len(table) != len(first):
        shorter, longer = sorted((table, first), key=len)
        shorter.fail(
            len(shorter) - 1,
            f"the table ends here, after {len(shorter)} rows, but {longer.where} has "
            f"{len(longer)}. Give all profiles the same rows.",
        )


def _refuse_other_times(table: Table, first: Table, first_times: timestamps.Times) -> None:
    local = _times(table).local
    for row in rows_where(local != first_times.local):
        own, other = time_texts(np.array([local[row], first_times.local[row]]))
        table.fail(
            row,
            f"{TIME} is {own}, but {other} in {first.place(row)}. Give all profiles the same rows.",
        )
