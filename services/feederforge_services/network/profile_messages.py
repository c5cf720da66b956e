"""Checks the contract's Profiles and turns them into Snapshots, and back."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Profiles, Series, Shape, Snapshot
from feederforge_services.base.arrays import Floats, column, optional
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.network.element_factors import (
    KIND_COLUMN,
    KINDS,
    ElementFactors,
    FactorTableBuilder,
    packed,
    unpacked,
)
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots, batteries

MOST_SNAPSHOTS = 1_000_000
MOST_HOURS = 1e100  # they may be mere weights, but their sums must stay finite
_TIME = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_EARLIEST = np.datetime64("0001-01-01", "s")
_LATEST = np.datetime64("9999-12-31", "s")


class _Columns(NamedTuple):
    """The fields of Snapshot, with an entry for each one."""

    hours: Floats
    load: Floats
    generation: Floats
    storage: Floats
    source_voltage: Floats | None
    names: list[str] | None
    times: np.ndarray | None


def snapshot_count(profiles: Profiles) -> int:
    """Count the snapshots. Without any, the stored state is one."""
    return len(profiles.snapshots) or len(profiles.series.times) // 8 or 1


def snapshots_of(grid: Grid, profiles: Profiles | None) -> Snapshots:
    """Check and convert profiles. Without any, the stored state is the one snapshot."""
    if profiles is None or not profiles.ListFields():
        return Snapshots.as_stored(grid)
    if bool(profiles.snapshots) == profiles.HasField("series"):
        raise InputError("profiles: give either snapshots or a series.")
    columns = _of_rows(profiles) if profiles.snapshots else _of_series(profiles.series)
    if not columns.hours.any():
        raise InputError("profiles: every snapshot has 0 hours. Give at least one a weight.")
    if columns.hours.max() > MOST_HOURS:
        raise InputError(f"profiles: no snapshot may have more than {MOST_HOURS:g} hours.")

    loads = FactorTableBuilder("loads", grid.loads.messages, columns.load)
    generators = FactorTableBuilder("generators", grid.generators.messages, columns.generation)
    storages = FactorTableBuilder("storages", grid.storages.messages, columns.storage)
    _follow_bus_columns(loads, grid, profiles, len(columns.hours))
    storages.keep_as_stored(np.flatnonzero(~batteries(grid)))
    for builder in (loads, generators, storages):
        builder.follow_shapes(profiles.shapes)
    return Snapshots(
        hours=columns.hours,
        loads=loads.factors(),
        generators=generators.factors(),
        storages=storages.factors(),
        source_voltage=columns.source_voltage,
        names=columns.names,
        times=columns.times,
        is_period=not profiles.design_cases,
        unused_shapes=_unused_shapes(grid, profiles, len(columns.hours)),
    )


def _unused_shapes(grid: Grid, profiles: Profiles, count: int) -> tuple[str, ...]:
    """Name the shapes that no element follows. They too must have a factor for each snapshot."""
    if not profiles.shapes:
        return ()
    kinds = (grid.loads, grid.generators, grid.storages)
    named = {element.profile for kind in kinds for element in paced(kind.messages)} - {""}
    unused = []
    for number, shape in enumerate(paced(profiles.shapes)):
        if shape.name not in named and not (shape.loads or shape.generators or shape.storages):
            unpacked(shape.p_factors, count, f"profiles.shapes[{number}], p_factors")
            unused.append(shape.name or f"shapes[{number}]")
    return tuple(unused)


def _of_rows(profiles: Profiles) -> _Columns:
    rows = profiles.snapshots
    voltage = optional(rows, "source_voltage_pu")
    unset = np.isnan(voltage)
    if unset.any() and not unset.all():
        raise InputError("profiles: set source_voltage_pu in all snapshots, or in none.")
    return _Columns(
        hours=column(rows, "hours"),
        load=optional(rows, "load_factor", 1),
        generation=optional(rows, "generation_factor", 1),
        storage=optional(rows, "storage_factor", 1),
        source_voltage=None if unset.any() else voltage,
        names=[row.id for row in rows],
        times=_parsed_times([row.time for row in rows]),
    )


def _parsed_times(texts: list[str]) -> np.ndarray | None:
    if not any(texts):
        return None
    times = np.empty(len(texts), "datetime64[s]")
    for row, text in enumerate(paced(texts)):
        try:
            times[row] = np.datetime64(text if _TIME.fullmatch(text) else "no time", "s")
        except ValueError:
            raise InputError(
                f'profiles.snapshots[{row}].time: {quoted(text)} is not like "2027-03-01 14:15".'
            ) from None
    return times


def _of_series(series: Series) -> _Columns:
    count = len(series.times) // 8
    if len(series.times) % 8 or not 0 < count <= MOST_SNAPSHOTS:
        raise InputError(f"profiles.series.times: give from 1 to {MOST_SNAPSHOTS} int64.")
    times = np.frombuffer(series.times, "<i8").astype("datetime64[s]")
    if not ((times >= _EARLIEST) & (times <= _LATEST)).all():
        raise InputError("profiles.series.times: each must be the seconds from 1970 to a date.")

    def numbers(field: str) -> Floats:
        return unpacked(getattr(series, field), count, f"profiles.series.{field}")

    def factors(field: str) -> Floats:
        return numbers(field) if getattr(series, field) else np.ones(count)

    hours = numbers("hours")
    voltage = numbers("source_voltages_pu") if series.source_voltages_pu else None
    if (hours < 0).any():
        raise InputError("profiles.series.hours: none may be negative.")
    if voltage is not None and (voltage <= 0).any():
        raise InputError("profiles.series.source_voltages_pu: each must be above 0.")
    return _Columns(
        hours=hours,
        load=factors("load_factors"),
        generation=factors("generation_factors"),
        storage=factors("storage_factors"),
        source_voltage=voltage,
        names=None,
        times=times,
    )


def _follow_bus_columns(
    loads: FactorTableBuilder, grid: Grid, profiles: Profiles, count: int
) -> None:
    buses = grid.buses.index.find(profiles.buses, "profiles.buses")
    if twice := grid.buses.index.names(np.bincount(buses) > 1):
        raise InputError(f"profiles.buses: bus {listed(twice)} is named more than once.")
    content = profiles.bus_load_factors
    if len(content) != 8 * count * len(buses):
        raise InputError(
            f"profiles.bus_load_factors: {count} snapshots of {len(buses)} buses need "
            f"{8 * count * len(buses)} bytes, but there are {len(content)}."
        )
    factors = np.frombuffer(content, "<f8").reshape(count, len(buses))
    if not np.isfinite(factors).all():
        raise InputError("profiles.bus_load_factors: every factor must be finite.")
    column_of_bus = np.full(len(grid.buses.index), -1)
    column_of_bus[buses] = np.arange(len(buses))
    columns = column_of_bus[grid.loads.bus]
    loads.follow_columns(np.flatnonzero(columns >= 0), factors, columns[columns >= 0])


def profiles_of(snapshots: Snapshots) -> Profiles:
    """Return Profiles that stand for these snapshots. Their shapes list the elements."""
    profiles = Profiles(design_cases=not snapshots.is_period)
    of_kinds = (snapshots.loads, snapshots.generators, snapshots.storages)
    for kind, factors in zip(KINDS, of_kinds, strict=True):
        profiles.shapes.extend(_shapes(kind, factors))
    load, generation, storage = (factors.table[:, KIND_COLUMN] for factors in of_kinds)
    voltage = snapshots.source_voltage

    if snapshots.names is None and snapshots.times is not None:
        series = profiles.series
        series.times = snapshots.times.astype("<i8").tobytes()
        series.hours = packed(snapshots.hours)
        series.load_factors = packed(load)
        series.generation_factors = packed(generation)
        series.storage_factors = packed(storage)
        series.source_voltages_pu = b"" if voltage is None else packed(voltage)
        return profiles
    times = None if snapshots.times is None else time_texts(snapshots.times)
    profiles.snapshots.extend(
        Snapshot(
            id=id_,
            hours=snapshots.hours[row],
            load_factor=load[row],
            generation_factor=generation[row],
            storage_factor=storage[row],
            source_voltage_pu=None if voltage is None else voltage[row],
            time=times[row] if times else "",
        )
        for row, id_ in enumerate(paced(snapshots.ids()))
    )
    return profiles


def packed_ens_loads(grid: Grid, snapshots: Snapshots) -> bytes:
    """Return each bus's mean demand for EvaluateSetup.ens_load_kw, or without profiles nothing."""
    if not snapshots.given:
        return b""
    with np.errstate(over="ignore", invalid="ignore"):
        by_bus = snapshots.mean_bus_demand_kw(grid)
    if not np.isfinite(by_bus).all():
        raise InputError("profiles: the factors on a load are too large to give it a mean power.")
    return packed(by_bus)


def _shapes(kind: str, factors: ElementFactors) -> list[Shape]:
    """Return a shape for each pair of columns that elements follow, except their kind's."""
    followers = defaultdict(list)
    has_own = (factors.p_column != KIND_COLUMN) | (factors.q_column != KIND_COLUMN)
    for element in paced(np.flatnonzero(has_own).tolist()):
        followers[factors.p_column[element], factors.q_column[element]].append(element)
    shapes = []
    for (p_column, q_column), elements in paced(followers.items()):
        shape = Shape(p_factors=packed(factors.table[:, p_column]))
        if q_column != p_column:
            shape.q_factors = packed(factors.table[:, q_column])
        getattr(shape, kind).extend(elements)
        shapes.append(shape)
    return shapes
