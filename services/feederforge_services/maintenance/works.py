"""Refuses works that no calendar could make sense of, whether they were read or sent."""

import graphlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import chain, islice, pairwise

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, counted, quoted
from feederforge_services.maintenance.wording import place
from feederforge_services.tables.table import FAULTS_SHOWN


def dates_of(works: pb.Works) -> list[date]:
    """Return each day's date, or nothing if the days have none."""
    if not any(day.date for day in works.days):
        return []
    try:
        return [date.fromisoformat(day.date) for day in works.days]
    except ValueError:
        raise InputError("`works.days`: give every day a date like 2027-03-01, or none.") from None


def refuse_nonsense(works: pb.Works) -> None:
    """Raise an InputError that names the rows of jobs and rules that can never hold."""
    faults = chain(_jobs_too_long(works), _malformed_rules(works), _cycle_of_then_rules(works))
    if shown := list(islice(faults, FAULTS_SHOWN)):
        raise InputError("\n".join(shown))


def _jobs_too_long(works: pb.Works) -> Iterator[str]:
    days = len(works.days)
    for number, job in enumerate(works.jobs):
        first = job.earliest_start or 1
        last = min(job.latest_finish or days, days)
        if job.duration_days > last - first + 1:
            yield (
                f"{place('jobs', number, job)}: job {quoted(job.id)} has a duration of "
                f"{counted(job.duration_days, 'day')}, which is longer than its window, from earliest_start "
                f"{first} to latest_finish {last}."
            )


def _malformed_rules(works: pb.Works) -> Iterator[str]:
    known = {job.id for job in works.jobs}
    for number, rule in enumerate(works.rules):
        checkpoint()
        where = place("rules", number, rule)
        for id_ in (rule.first, rule.second):
            if id_ not in known:
                yield f"{where}: there is no job {quoted(id_)}."
        if not rule.kind:
            yield f"{where}: the rule has no kind."
        elif rule.first == rule.second:
            yield f"{where}: first and second are the same job, {quoted(rule.first)}."


def _cycle_of_then_rules(works: pb.Works) -> Iterator[str]:
    predecessors = defaultdict(list)
    where = {}
    for number, rule in enumerate(works.rules):
        checkpoint()
        if rule.kind == pb.RULE_KIND_THEN and rule.first != rule.second:
            predecessors[rule.second].append(rule.first)
            where[rule.first, rule.second] = place("rules", number, rule)
    try:
        graphlib.TopologicalSorter(predecessors).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        rows = "; ".join(where[pair] for pair in pairwise(cycle))
        jobs = " then ".join(map(quoted, cycle))
        yield f'{rows}: these "then" rules form a cycle, {jobs}. Remove one.'
