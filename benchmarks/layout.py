"""`auto` on reference cases and beside Esau-Williams and a plain MILP, and the swarm's hit rate."""

import argparse
import math
from pathlib import Path

import numpy as np
from scipy.spatial import distance_matrix

import feederforge as ff
from benchmarks.measure import Watch, gap
from feederforge_services.base.highs import Program
from tests.support.sites import scattered

# OR-Library's best known length of each case, by feeder capacity.
LISTED = {
    "tc40-1": {3: 742, 5: 586, 10: 498},
    "te40-1": {3: 1190, 5: 830, 10: 596},
    "tc80-1": {5: 1099, 10: 888, 20: 834},
    "te80-1": {5: 2544, 10: 1657, 20: 1275},
}
# The length of each region's shortest tree.
REGIONS = {"region1": 9836.96, "region2": 7406.33}


def esau_williams(length: np.ndarray, kva: np.ndarray, capacity: float) -> float:
    """Return the length that the textbook method gives on the full matrix.

    Point 0 is the substation. Each load starts as a feeder, and the join that saves most is made
    until none saves anything.
    """
    points = np.arange(len(kva))
    feeder_of = points.copy()
    feeder_kva = kva.copy()
    first_line = length[0]  # each feeder's, from the substation
    total = first_line.sum()
    between = length.copy()  # infinite where two points cannot be joined
    between[0] = between[:, 0] = math.inf
    np.fill_diagonal(between, math.inf)
    nearest = between.argmin(axis=1)
    while True:
        changes = between[points, nearest] - first_line[feeder_of]
        point = changes.argmin()
        if changes[point] >= 0:
            return float(total)
        feeder = feeder_of[point]
        other = feeder_of[nearest[point]]
        if feeder == other or feeder_kva[feeder] + feeder_kva[other] > capacity:
            too_heavy = feeder_kva[feeder_of] + feeder_kva[feeder] > capacity
            between[point, (feeder_of == feeder) | too_heavy] = math.inf
            nearest[point] = between[point].argmin()
        else:
            total += changes[point]
            feeder_of[feeder_of == feeder] = other
            feeder_kva[other] += feeder_kva[feeder]


def plain_milp(length: np.ndarray, kva: np.ndarray, capacity: float, seconds: float) -> float:
    """Return the length that a single-commodity flow model finds in this time.

    Each load may be fed from its 30 nearest loads, or from the substation.
    """
    size = len(kva)
    near = np.argsort(length[1:, 1:], axis=1)[:, 1:31] + 1
    tail = np.column_stack([near, np.zeros(size - 1, int)])
    head = np.broadcast_to(np.arange(1, size)[:, None], tail.shape)
    rows = np.arange(tail.size).reshape(tail.shape)
    program = Program()
    built = program.variables(length[tail, head])
    flow = program.variables(np.zeros(tail.shape), math.inf, integer=False)
    program.rows(size - 1, (head - 1, built, 1), low=1, high=1)
    program.rows(size - 1, (head - 1, flow, 1), (tail - 1, flow, -1), low=kva[1:], high=kva[1:])
    program.rows(tail.size, (rows, flow, 1), (rows, built, kva[tail] - capacity), high=0)
    values = program.solve(seconds).values
    return math.inf if values is None else float((length[tail, head] * values[built]).sum())


def beside_peers(suite: ff.Suite, seconds: float) -> None:
    """Print how much longer the two textbook methods' layouts are than ours."""
    for loads, capacity in ((40, 1500), (150, 2500), (500, 4000), (2000, 8000)):
        site = scattered(loads)
        xy = np.array([(point.x, point.y) for point in site.message.points])
        kva = np.array([point.kva for point in site.message.points])
        length = distance_matrix(xy, xy)
        ours = suite.layout(site, feeder_capacity_kva=capacity, time_limit=seconds)
        by_savings = esau_williams(length, kva, capacity)
        by_milp = plain_milp(length, kva, capacity, seconds)
        print(
            f"{loads} loads, {seconds:g} s: Esau-Williams {by_savings / ours.cost:.4f} x as long, "
            f"plain MILP {by_milp / ours.cost:.4f} x; gap {gap(ours.summary):.1%}",
            flush=True,
        )


def on_cases(suite: ff.Suite, folder: Path, seeds: int) -> None:
    """Print how near each method comes to the known lengths."""
    for name, optimum in REGIONS.items():
        site = suite.load_site(folder / name)
        lengths = np.array(
            [suite.layout(site, method="fuzzy-pso", seed=seed).length_m for seed in range(20)]
        )
        print(
            f"{name}: auto {suite.layout(site).length_m:.2f}; fuzzy-pso optimal in "
            f"{(lengths < optimum + 0.01).sum()} of 20, mean excess {lengths.mean() / optimum - 1:.2%}",
            flush=True,
        )
    for name, listed in LISTED.items():
        site = suite.load_site(folder / name, folder / name)
        for capacity, best in listed.items():
            runs = [
                suite.layout(site, feeder_capacity_kva=capacity, seed=seed) for seed in range(seeds)
            ]
            longest_m = max(run.length_m for run in runs)
            print(
                f"{name}, capacity {capacity}: worst excess {longest_m / best - 1:.2%}, "
                f"within {max(run.summary.seconds for run in runs):.1f} s, "
                f"bound {runs[0].summary.lower_bound / best:.1%}",
                flush=True,
            )


def at_scale(suite: ff.Suite) -> None:
    """Print the time, memory and gap on large sites."""
    with_capacities = scattered(5000, substations=10)
    total_kva = sum(point.kva for point in with_capacities.message.points)
    for substation in with_capacities.message.points[:10]:
        substation.capacity_kva = 0.11 * total_kva
    for name, site, feeder_kva in [
        ("5,000 loads, 10 substations with capacities", with_capacities, None),
        ("the same with a feeder capacity", with_capacities, 8000),
        ("100,000 loads without limits", scattered(100_000), None),
    ]:
        with Watch(suite) as watch:
            summary = suite.layout(site, feeder_capacity_kva=feeder_kva).summary
        status = ff.SolveStatus.Name(summary.status)
        print(f"{name}: {watch}, {status}, gap {gap(summary):.1%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with the regions and OR-Library cases")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    with ff.local() as suite:
        suite.layout(scattered(3))
        at_scale(suite)
        beside_peers(suite, arguments.seconds)
        if arguments.cases:
            on_cases(suite, arguments.cases, arguments.seeds)


if __name__ == "__main__":
    main()
