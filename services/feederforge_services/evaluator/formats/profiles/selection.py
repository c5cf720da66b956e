"""Takes a range of dates, or a list of cases, from a file's profiles."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from feederforge.v1.files_pb2 import ProfileSelection
from feederforge.v1.network_pb2 import Profiles
from feederforge_services.base.arrays import Flags, Floats, Ints, column
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, listed
from feederforge_services.base.pacing import paced
from feederforge_services.base.time_text import time_texts
from feederforge_services.tables import timestamps

ALL_CASES = "all"
CASES_SHOWN = 12


class Selection(NamedTuple):
    """What to keep. The seconds are on the local clock, and both are included."""

    first_second: float
    last_second: float
    date_fields: str  # those of the request that are set, for messages
    cases: list[str]


def checked(request: ProfileSelection) -> Selection:
    """Return a request's selection, or refuse it."""
    fields = [name for name in ("first", "last") if getattr(request, name)]
    date_fields = " and ".join(f"`selection.{name}`" for name in fields)
    if fields and request.cases:
        raise InputError(f"Give either {date_fields} or `selection.cases`, and not both.")
    first_second = _span("first", request.first)[0] if request.first else -np.inf
    last_second = _span("last", request.last)[1] if request.last else np.inf
    if first_second > last_second:
        raise InputError("`selection.first` is after `selection.last`.")
    return Selection(first_second, last_second, date_fields, list(request.cases))


def apply(where: str, profiles: Profiles, selection: Selection) -> Profiles:
    """Return the profiles with only the selected snapshots, in the file's order."""
    if selection.cases:
        fields = "`selection.cases`"
        kept = _listed_cases(where, profiles, selection.cases)
    elif selection.date_fields:
        fields = selection.date_fields
        kept = _within_dates(where, profiles, selection)
    else:
        return profiles
    part = _part(profiles, kept)
    if part.snapshots and not column(part.snapshots, "hours").any():
        raise InputError(f"{where}: hours is 0 in every snapshot that is left by {fields}.")
    return part


def _span(field: str, text: str) -> tuple[int, int]:
    try:
        return timestamps.span(text)
    except timestamps.NoTimeError as problem:
        raise InputError(f"`selection.{field}` {problem}") from None


def _times(profiles: Profiles) -> Ints:
    """Return when each snapshot begins. It is empty if they have no times."""
    if profiles.HasField("series"):
        return np.frombuffer(profiles.series.times, "<i8")
    texts = [snapshot.time for snapshot in paced(profiles.snapshots) if snapshot.time]
    return np.array(texts, "datetime64[s]").astype(np.int64)


def _listed_cases(where: str, profiles: Profiles, cases: list[str]) -> Flags:
    ids = [snapshot.id for snapshot in paced(profiles.snapshots)]
    ids = ids or time_texts(_times(profiles))
    known = set(ids)
    if unknown := [case for case in paced(cases) if case not in known and case != ALL_CASES]:
        raise InputError(
            f"`selection.cases`: {where} has no case {listed(unknown)}. "
            f"It has {listed(ids, CASES_SHOWN)}."
        )
    wanted = known if ALL_CASES in cases and ALL_CASES not in known else set(cases)
    return np.array([id_ in wanted for id_ in paced(ids)], bool)


def _within_dates(where: str, profiles: Profiles, selection: Selection) -> Flags:
    times = _times(profiles)
    if not len(times):
        raise InputError(
            f"{where}: its snapshots have no times, so {selection.date_fields} cannot select any. "
            "Give them a column time, or choose by `selection.cases`."
        )
    is_under_way = times + _step_seconds(profiles, times) > selection.first_second
    kept = ((times >= selection.first_second) | is_under_way) & (times <= selection.last_second)
    if not kept.any():
        earliest, latest = time_texts(np.array([times.min(), times.max()]))
        raise InputError(
            f"{where}: no snapshot is left by {selection.date_fields}. "
            f"The file covers {earliest} to {latest}."
        )
    return kept


def _step_seconds(profiles: Profiles, times: Ints) -> Floats:
    """Return how long each snapshot lasts. Hours beyond the usual step are only a weight."""
    hours = np.frombuffer(profiles.series.hours, "<f8")
    if profiles.snapshots:
        hours = column(profiles.snapshots, "hours")
    return np.minimum(np.round(hours * timestamps.HOUR), timestamps.usual_step(np.sort(times)))


def _part(profiles: Profiles, kept: Flags) -> Profiles:
    def rows_of(packed: bytes) -> bytes:
        """Return the kept rows of an array of eight-byte values, which may be empty."""
        return (
            np.frombuffer(packed, "<i8").reshape(len(kept), -1)[kept].tobytes() if packed else b""
        )

    part = Profiles()
    part.CopyFrom(profiles)
    part.bus_load_factors = rows_of(profiles.bus_load_factors)
    for shape in part.shapes:
        checkpoint()
        shape.p_factors = rows_of(shape.p_factors)
        shape.q_factors = rows_of(shape.q_factors)
    for field, packed in profiles.series.ListFields():
        setattr(part.series, field.name, rows_of(packed))
    if profiles.snapshots:
        del part.snapshots[:]
        part.snapshots.extend(paced(compress(profiles.snapshots, kept)))
    return part
