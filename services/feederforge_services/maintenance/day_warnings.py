"""Joins what the days' restorations warn of into few warnings of each kind."""

from collections import defaultdict
from collections.abc import Iterator

from feederforge.v1.network_pb2 import Finding
from feederforge.v1.reconfiguration_pb2 import RestoreResult
from feederforge_services.base.errors import listed
from feederforge_services.network.operating_warnings import TAP_HUNTING, hunting_warning
from feederforge_services.network.opposite_cases import ONE_MOMENT
from feederforge_services.network.rating_warnings import SPLIT_ASSUMED, split_assumed_at

# What a restoration says must be done beside its steps, for the work to be safe.
FOR_THE_CREW = ("back_feed", "source_lost", "dead_behind_tag")


def warnings_of_days(restorations: dict[int, RestoreResult]) -> list[Finding]:
    """Return the warnings about the days' switching. Days count from 0."""

    def with_code(code: str) -> dict[int, Finding]:
        return {
            day: warning
            for day, restoration in restorations.items()
            for warning in restoration.warnings
            if warning.code == code
        }

    return [
        *split_assumed_at(_ids(with_code(SPLIT_ASSUMED))),
        *hunting_warning(_ids(with_code(TAP_HUNTING))),
        *_one_moment(with_code(ONE_MOMENT)),
        *(warning for code in FOR_THE_CREW for warning in _with_their_days(with_code(code))),
    ]


def _with_their_days(by_day: dict[int, Finding]) -> Iterator[Finding]:
    """Yield each different warning once, with the days on which it holds."""
    days_of = defaultdict(list)
    for day, warning in by_day.items():
        days_of[warning.code, warning.message, tuple(warning.ids)].append(str(day + 1))
    for (code, message, ids), days in days_of.items():
        yield Finding(code=code, message=f"On day {', '.join(days)}: {message}", ids=ids)


def _ids(by_day: dict[int, Finding]) -> Iterator[str]:
    return (id_ for warning in by_day.values() for id_ in warning.ids)


def _one_moment(by_day: dict[int, Finding]) -> list[Finding]:
    """Return the note of the first day on which an opposite case breaks a limit, or else of any."""
    if not by_day:
        return []
    breaking = [day for day, note in by_day.items() if note.ids]
    if not breaking:
        message = f"{next(iter(by_day.values())).message} That is so on every day with an outage."
        return [Finding(code=ONE_MOMENT, message=message)]
    days = listed([str(day + 1) for day in breaking])
    message = (
        f"The switching of day {days} may break a limit at another time of day. "
        f"On day {breaking[0] + 1}: {by_day[breaking[0]].message}"
    )
    return [Finding(code=ONE_MOMENT, message=message, ids=dict.fromkeys(_ids(by_day)))]
