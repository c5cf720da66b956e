"""Profiles in words: their snapshots, their period and their hours."""

import numpy as np

from feederforge.report.views.parts import counted, hours_text, id_text
from feederforge.v1.network_pb2 import Profiles

_SNAPSHOTS_NAMED = 8


def period_hours(profiles: Profiles | None) -> float:
    """Return the hours that profiles cover, or 0 if they are load cases or there are none."""
    if profiles is None or profiles.design_cases:
        return 0
    of_series = np.frombuffer(profiles.series.hours, "<f8").sum()
    return float(of_series + sum(snapshot.hours for snapshot in profiles.snapshots))


def profiles_text(profiles: Profiles) -> str:
    """Describe profiles, as in "96 snapshots over 24 hours, from ... to ..."."""
    ids = id_text([snapshot.id for snapshot in profiles.snapshots], _SNAPSHOTS_NAMED)
    if profiles.design_cases:
        return f"{counted(len(profiles.snapshots), 'load case')}: {ids}"
    count = len(profiles.snapshots) or len(profiles.series.hours) // 8
    text = f"{counted(count, 'snapshot')} over {hours_text(period_hours(profiles))}"
    if profiles.series.times:
        seconds = np.frombuffer(profiles.series.times, "<i8")
        ends = np.array([seconds.min(), seconds.max()], "datetime64[s]")
        times = [time.replace("T", " ") for time in np.datetime_as_string(ends, "m")]
    else:
        times = sorted(snapshot.time for snapshot in profiles.snapshots if snapshot.time)
    return f"{text}, from {times[0]} to {times[-1]}" if times else f"{text}: {ids}"
