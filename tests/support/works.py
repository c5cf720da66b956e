"""Random maintenance works."""

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb


def random_works(seed, jobs=5, days=7):
    rng, works = np.random.default_rng(seed), pb.Works()
    for _ in range(days):
        works.days.add(
            crews=rng.choice([0, 2, 3], p=[0.07, 0.5, 0.43]), price_per_kwh=rng.uniform(0.3, 1),
            load_factor=rng.choice([0.6, 1, 1.3]), work_factor=rng.choice([1, 1.5]),
        )  # fmt: skip
    for number in range(jobs):
        works.jobs.add(
            id=f"j{number}", duration_days=rng.integers(1, 3), earliest_start=rng.integers(1, 3),
            latest_finish=days - rng.integers(0, 3), crews=rng.choice([0, 1, 1, 2]), lost_kwh=rng.uniform(0, 300),
            work_cost=rng.uniform(0, 200), failure_cost=rng.uniform(0, 100), failure_growth=rng.uniform(0, 0.3),
        )  # fmt: skip
    for number in range(rng.integers(0, 4)):
        a, b = sorted(rng.choice(jobs, 2, replace=False))
        works.rules.add(
            kind=rng.choice(
                [pb.RULE_KIND_TOGETHER, pb.RULE_KIND_APART, pb.RULE_KIND_APART, pb.RULE_KIND_THEN]
            ),
            first=f"j{a}",
            second=f"j{b}",
            origin=f"rule {number}",
        )
    works.costs.add(job="j0", start_day=rng.integers(1, days), cost=rng.uniform(0, 300))
    return works
