"""The independent check of a schedule, from the request alone. It shares no code with the search."""

from collections import defaultdict
from collections.abc import Mapping

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import listed, quoted

RULES = {
    pb.RULE_KIND_TOGETHER: "{} and {} must start together",
    pb.RULE_KIND_APART: "{} and {} must have no day in common",
    pb.RULE_KIND_THEN: "{1} must start the day after {0} ends",
}


def rule_text(rule: pb.Rule) -> str:
    text = RULES[rule.kind].format(quoted(rule.first), quoted(rule.second))
    return f"{text} ({rule.origin})" if rule.origin else text


def day_text(works: pb.Works, day: int) -> str:
    date = works.days[day - 1].date if day <= len(works.days) else ""
    return f"day {day} ({date})" if date else f"day {day}"


def check(request: pb.ScheduleRequest, start: Mapping[str, int]) -> list[tuple[Finding, str]]:
    """What the schedule breaks, each with the change to the input that would allow it."""
    works, today, found = request.works, request.replanning.today or 1, []
    begun = {own.id: own.start_day for own in request.replanning.earlier if own.start_day < today}
    days = {job.id: range(start[job.id], start[job.id] + job.duration_days) for job in works.jobs}
    at_work = defaultdict(list)

    def add(code: str, ids: list[str], fault: str, cure: str) -> None:
        found.append((Finding(code=code, message=fault, ids=ids), cure))

    for job in works.jobs:
        own, name = days[job.id], f"job {quoted(job.id)}"
        first, last = (
            max(job.earliest_start, today),
            min(job.latest_finish or 10**9, len(works.days)),
        )
        if job.id in begun:
            if own[0] != begun[job.id]:
                add(
                    "window",
                    [job.id],
                    f"The {name} began on day {begun[job.id]}.",
                    f"Move the begun {name}.",
                )
        elif own[0] < first:
            when = day_text(works, own[0])
            add(
                "window",
                [job.id],
                f"The {name} starts on {when}, before day {first}.",
                f"Let {name} start on {when}.",
            )
        elif own[-1] > last:
            when = day_text(works, own[-1])
            add(
                "window",
                [job.id],
                f"The {name} ends on {when}, after day {last}.",
                f"Let {name} finish on {when}.",
            )
        for day in own:
            at_work[day].append(job)
    for rule in works.rules:
        a, b = days[rule.first], days[rule.second]
        kept = {
            pb.RULE_KIND_TOGETHER: a[0] == b[0],
            pb.RULE_KIND_APART: a[-1] < b[0] or b[-1] < a[0],
            pb.RULE_KIND_THEN: b[0] == a[-1] + 1,
        }[rule.kind]
        if not kept and not (rule.first in begun and rule.second in begun):
            text = rule_text(rule)
            add(
                "rule", [rule.first, rule.second], f"Broken: {text}.", f"Drop the rule that {text}."
            )
    for day, given in enumerate(works.days, start=1):
        ids = [job.id for job in at_work[day]]
        needed = max(
            sum(job.crews if job.HasField("crews") else 1 for job in at_work[day]), bool(ids)
        )
        if needed > given.crews and day >= today:
            when = day_text(works, day)
            add(
                "crews", ids, f"On {when}, {listed(ids)} take {needed} crews of {given.crews}.",
                f"Have {needed} crews on {when}, not {given.crews}.",
            )  # fmt: skip
    return found
