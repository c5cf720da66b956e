"""Random maintenance works, small and large."""

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb

TOGETHER = pb.RULE_KIND_TOGETHER
APART = pb.RULE_KIND_APART
THEN = pb.RULE_KIND_THEN


def random_works(seed, jobs=5, days=7):
    """A plan that brute force can solve. Many have no schedule."""
    rng = np.random.default_rng(seed)
    works = pb.Works()
    for _ in range(days):
        works.days.add(
            crews=rng.choice([0, 2, 3], p=[0.07, 0.5, 0.43]),
            price_per_kwh=rng.uniform(0.3, 1),
            load_factor=rng.choice([0.6, 1, 1.3]),
            work_factor=rng.choice([1, 1.5]),
        )
    for number in range(jobs):
        works.jobs.add(
            id=f"j{number}",
            duration_days=rng.integers(1, 3),
            earliest_start=rng.integers(1, 3),
            latest_finish=days - rng.integers(0, 3),
            crews=rng.choice([0, 1, 1, 2]),
            lost_kwh=rng.uniform(0, 300),
            work_cost=rng.uniform(0, 200),
            failure_cost=rng.uniform(0, 100),
            failure_growth=rng.uniform(0, 0.3),
        )
    for number in range(rng.integers(0, 4)):
        first, second = sorted(rng.choice(jobs, 2, replace=False))
        works.rules.add(
            kind=rng.choice([TOGETHER, APART, APART, THEN]),
            first=f"j{first}",
            second=f"j{second}",
            origin=f"rule {number}",
        )
    works.costs.add(job="j0", start_day=rng.integers(1, days), cost=rng.uniform(0, 300))
    return works


def busy_works(jobs, days, *, slack=25, durations=(1, 5), branches=(), seed=0):
    """A plan of any size that is built around a hidden schedule, so that it has one.

    Each window reaches up to `slack` days either side of the hidden start. About one job in ten
    is tied to another, and there are nearly as many `apart` rules as jobs.
    """
    rng = np.random.default_rng(seed)
    duration = rng.integers(durations[0], durations[1] + 1, jobs)
    start = np.sort(rng.integers(1, days - duration.max() + 2, jobs))
    works = pb.Works()
    for job in range(1, jobs, 10):
        follows = start[job - 1] + duration[job - 1]
        is_then = job % 20 == 1 and follows + duration[job] - 1 <= days
        start[job] = follows if is_then else start[job - 1]
        works.rules.add(kind=THEN if is_then else TOGETHER, first=f"j{job - 1}", second=f"j{job}")
    for first in range(jobs):
        second = (first + rng.integers(1, max(jobs // 20, 10))) % jobs
        if start[first] + duration[first] <= start[second]:
            works.rules.add(kind=APART, first=f"j{first}", second=f"j{second}")

    in_work = np.zeros(days + 1, int)
    for job in range(jobs):
        end = start[job] + duration[job]
        in_work[start[job] : end] += 1
        works.jobs.add(
            id=f"j{job}",
            duration_days=duration[job],
            earliest_start=max(start[job] - rng.integers(slack // 2, slack + 1), 1),
            latest_finish=min(end - 1 + rng.integers(slack // 2, slack + 1), days),
            lost_kwh=rng.uniform(0, 300),
            work_cost=rng.uniform(100, 300),
            failure_cost=rng.uniform(20, 200),
            failure_growth=rng.uniform(0, 0.004),
            branch=rng.choice(branches) if len(branches) else "",
        )
    usual_crews = int(1.15 * in_work.mean()) + 1
    for day in range(1, days + 1):
        works.days.add(
            crews=max(in_work[day], usual_crews),
            price_per_kwh=0.55,
            load_factor=round(1 + 0.2 * np.cos(day / 58) + rng.uniform(-0.1, 0.1), 3),
            work_factor=1.5 if day % 7 in (0, 6) else 1,
        )
    return works
