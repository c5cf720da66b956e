"""The command that schedules maintenance."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import feederforge as ff
from feederforge.cli import options as flag
from feederforge.cli import terminal
from feederforge.cli.job import CommandRun
from feederforge.cli.options import file, number
from feederforge.errors import InputError
from feederforge.report.settings import ScheduleSettings, Settings


def schedule(
    works: Annotated[
        Path,
        Argument(
            metavar="FOLDER|WORKBOOK",
            readable=False,
            help="The tables jobs and days, and any rules and costs.",
        ),
    ],
    *,
    network: Annotated[
        Path | None, file("--network", "Let this network decide the load that is lost.")
    ] = None,
    outage_hours: Annotated[
        float | None,
        number("--outage-hours", "HOURS", "A branch is out this long a day. Default: 24."),
    ] = None,
    weights: Annotated[
        str, Option(metavar="A1,A2,A3", help="On the outage, work and failure costs.")
    ] = "1,1,1",
    check: Annotated[
        Path | None, file("--check", "Check and price this schedule, and search for none.")
    ] = None,
    earlier: Annotated[
        Path | None, file("--earlier", "Replan from this schedule or result.json.")
    ] = None,
    today: Annotated[
        str | None,
        Option(metavar="DAY|DATE", help="Jobs that began earlier stay; no other begins earlier."),
    ] = None,
    move_cost: Annotated[
        float, number("--move-cost", "N", "For each job that leaves its earlier start.", zero=True)
    ] = 0.0,
    move_cost_per_day: Annotated[
        float, number("--move-cost-per-day", "N", "And for each day that it moves.", zero=True)
    ] = 0.0,
    first_date: Annotated[
        str | None, Option(metavar="DATE", help="Of day 1, if the days have no dates.")
    ] = None,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    limits: flag.Limits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Find the day on which each maintenance job should start."""
    if (move_cost or move_cost_per_day) and not earlier:
        raise InputError(
            "A cost for moving jobs needs the schedule that they move from: --earlier."
        )
    if not network and (profiles or operating != flag.AS_STORED):
        raise InputError("Profiles and controls need the network that they are for: --network.")
    with CommandRun(
        works, output, server, command="schedule", tables=tables, operating=operating
    ) as job:
        from feederforge.report import calendar

        job.reads(check, earlier)
        loaded = job.load_works(works)
        job.name_input("Schedule checked", check)
        job.name_input("Earlier schedule", earlier)
        days = loaded.message.days
        if first_date and not days[0].date:
            _give_dates(days, _parse_date("--first-date", first_date))
        first_day = _parse_today(today, [day.date for day in days]) if today else None
        result = job.suite.schedule(
            loaded,
            weights=_parse_weights(weights),
            network=job.load_network(network, data) if network else None,
            profiles=job.load_profiles(profiles),
            limits=limits.message(),
            outage_hours=outage_hours,
            earlier=_read_starts(job, earlier, loaded),
            today=first_day,
            cost_per_move=move_cost,
            cost_per_day_moved=move_cost_per_day,
            check=_read_starts(job, check, loaded),
            **job.solving(search),
        )

        def calendar_files() -> dict[str, bytes]:
            if not days[0].date:
                terminal.note(
                    "Note: in schedule.ics, day 1 is today. --first-date gives it another date."
                )
            return calendar.files(result, works.resolve().name)

        settings = Settings(
            limits=limits.message() if network else None,
            schedule=ScheduleSettings(
                weights=_parse_weights(weights),
                outage_hours=outage_hours,
                today=first_day,
                cost_per_move=move_cost,
                cost_per_day_moved=move_cost_per_day,
            ),
        )
        job.finish(result, more_files=calendar_files, settings=settings)


def _give_dates(days: Sequence[Any], first: date) -> None:
    """Date the days one after another."""
    if first.toordinal() + len(days) > date.max.toordinal():
        raise InputError(f"--first-date: from {first}, the days run past the year 9999.")
    for ordinal, day in enumerate(days, first.toordinal()):
        day.date = date.fromordinal(ordinal).isoformat()


def _parse_date(flag_name: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag_name}: {text!r} is not a date like 2027-03-01.") from None


def _parse_today(text: str, dates: list[str]) -> int:
    """Return the day's number: the one given, or that of the first day from this date on."""
    if text.isdecimal() and 0 < int(text) <= len(dates):
        return int(text)
    if text.isdecimal() or not dates[0]:
        raise InputError(f"--today: give a day from 1 to {len(dates)}.")
    today = _parse_date("--today", text).isoformat()
    return 1 + sum(day < today for day in dates)


def _parse_weights(text: str) -> "ff.CostWeights":
    try:
        outage, work, failure = map(float, text.split(","))
    except ValueError:
        raise InputError("--weights: give three numbers, such as 1,1,0.5.") from None
    return ff.CostWeights(outage=outage, work=work, failure=failure)


def _read_starts(job: CommandRun, path: Path | None, works: "ff.Works") -> dict[str, int] | None:
    """Read each job's start day from a result.json or from a table."""
    if path is None:
        return None
    if path.suffix.lower() == ".json":
        return job.earlier(
            path, lambda saved: {entry["id"]: entry["start_day"] for entry in saved["jobs"]}
        )
    return job.load_starts(path, works)
