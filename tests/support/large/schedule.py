"""Large plans, for timing."""

import functools

import feederforge as ff
from tests.support import networks
from tests.support.works import busy_works


def solving(works, **arguments):
    return lambda suite: functools.partial(suite.schedule, ff.Works(works()), **arguments)


def long_jobs():
    return busy_works(1000, 3650, slack=7300, durations=(365, 365))


def short_of_crews(jobs, days):
    """Eight more jobs must share three days, which have crews for seven of them."""
    works = busy_works(jobs, days)
    first_day = days // 2
    for day in works.days[first_day - 1 : first_day + 2]:
        day.crews = 7
    for number in range(8):
        works.jobs.add(
            id=f"urgent{number}",
            duration_days=3,
            earliest_start=first_day,
            latest_finish=first_day + 2,
        )
    return works


def with_network(jobs, days, buses):
    def build(suite):
        network = networks.generated(buses, ties=buses // 15, feeder_buses=30)
        lines = [line.id for line in network.message.lines[: buses - 1]]
        works = ff.Works(busy_works(jobs, days, slack=10, branches=lines))
        return functools.partial(suite.schedule, works, network=network, outage_hours=8)

    return build


CASES = {
    "600 jobs over a year": solving(lambda: busy_works(600, 365)),
    "6,000 jobs over a year": solving(lambda: busy_works(6000, 365)),
    "6,000 jobs over 3,650 days": solving(lambda: busy_works(6000, 3650)),
    "6,000 jobs over 3,650 days, without windows": solving(
        lambda: busy_works(6000, 3650, slack=7300)
    ),
    "6,000 jobs over 3,650 days, short of crews": solving(lambda: short_of_crews(6000, 3650)),
    "1,000 jobs of 365 days in 3,650 days": solving(long_jobs),
    "40 jobs in a month, on 180 buses": with_network(40, 30, 180),
    "200 jobs in a month, on 300 buses": with_network(200, 30, 300),
    "400 jobs in two months, on 300 buses": with_network(400, 60, 300),
    "400 jobs in a year, on 300 buses": with_network(400, 365, 300),
    "ipso, 10,000 jobs": solving(lambda: busy_works(10_000, 365), method="ipso"),
    "pso, 10,000 particles on long jobs": solving(long_jobs, method="pso", population=10_000),
}
