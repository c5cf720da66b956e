"""`auto` on reference cases and beside Esau-Williams and a plain MILP, and the swarm's hit rate."""

import argparse
import math
from pathlib import Path

import numpy as np
from scipy.spatial import distance_matrix

import feederforge as ff
from benchmarks.measure import Watch
from feederforge_services.base.highs import Program
from tests.support.sites import scattered

LISTED = {
    "tc40-1": {3: 742, 5: 586, 10: 498},
    "te40-1": {3: 1190, 5: 830, 10: 596},
    "tc80-1": {5: 1099, 10: 888, 20: 834},
    "te80-1": {5: 2544, 10: 1657, 20: 1275},
}
REGIONS = {"region1": 9836.96, "region2": 7406.33}


def esau_williams(length: np.ndarray, kva: np.ndarray, capacity: float) -> float:
    """The textbook method on the full matrix. Point 0 is the substation."""
    group, gate, load = np.arange(len(kva)), length[0].copy(), kva.copy()
    total, between = gate.sum(), length.copy()
    between[0] = between[:, 0] = math.inf
    np.fill_diagonal(between, math.inf)
    partner = between.argmin(axis=1)
    while True:
        changes = between[np.arange(len(kva)), partner] - gate[group]
        point = changes.argmin()
        if changes[point] >= 0:
            return float(total)
        a, b = group[point], group[partner[point]]
        if a == b or load[a] + load[b] > capacity:
            between[point, (group == a) | (load[group] + load[a] > capacity)] = math.inf
            partner[point] = between[point].argmin()
        else:
            total, group[group == a] = total + changes[point], b
            load[b] += load[a]


def plain_milp(length: np.ndarray, kva: np.ndarray, capacity: float, seconds: float) -> float:
    """Single-commodity flow on each point's 30 nearest routes and that to the substation."""
    size = len(kva)
    near = np.argsort(length[1:, 1:], axis=1)[:, 1:31] + 1
    tail = np.column_stack([near, np.zeros(size - 1, int)])
    head, rows = (
        np.broadcast_to(np.arange(1, size)[:, None], tail.shape),
        np.arange(tail.size).reshape(tail.shape),
    )
    program = Program()
    built = program.variables(length[tail, head])
    flow = program.variables(np.zeros(tail.shape), math.inf, integer=False)
    program.rows(size - 1, (head - 1, built, 1), low=1, high=1)
    program.rows(size - 1, (head - 1, flow, 1), (tail - 1, flow, -1), low=kva[1:], high=kva[1:])
    program.rows(tail.size, (rows, flow, 1), (rows, built, kva[tail] - capacity), high=0)
    values = program.solve(seconds).values
    return math.inf if values is None else float((length[tail, head] * values[built]).sum())


def beside_peers(suite: ff.Suite, seconds: float) -> None:
    for loads, capacity in ((40, 1500), (150, 2500), (500, 4000), (2000, 8000)):
        site = scattered(loads)
        xy, kva = (
            np.array([(p.x, p.y) for p in site.message.points]),
            np.array([p.kva for p in site.message.points]),
        )
        ours, length = (
            suite.layout(site, feeder_capacity_kva=capacity, time_limit=seconds),
            distance_matrix(xy, xy),
        )
        print(
            f"{loads} loads, {seconds:g} s: Esau-Williams {esau_williams(length, kva, capacity) / ours.cost:.4f} x "
            f"as long, plain MILP {plain_milp(length, kva, capacity, seconds) / ours.cost:.4f} x; "
            f"gap {1 - ours.summary.lower_bound / ours.cost:.1%}",
            flush=True,
        )


def on_cases(suite: ff.Suite, folder: Path, seeds: int) -> None:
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
            print(
                f"{name}, capacity {capacity}: worst excess {max(r.length_m for r in runs) / best - 1:.2%}, "
                f"within {max(r.summary.seconds for r in runs):.1f} s, bound {runs[0].summary.lower_bound / best:.1%}",
                flush=True,
            )


def at_scale(suite: ff.Suite) -> None:
    site = scattered(5000, substations=10)
    for point in site.message.points[:10]:
        point.capacity_kva = 0.11 * sum(own.kva for own in site.message.points)
    for name, own, capacity in [
        ("5,000 loads, 10 substations with capacities", site, None),
        ("the same with a feeder capacity", site, 8000),
        ("100,000 loads without limits", scattered(100_000), None),
    ]:
        with Watch(suite) as watch:
            summary = suite.layout(own, feeder_capacity_kva=capacity).summary
        gap, status = (
            1 - summary.lower_bound / summary.objective,
            ff.SolveStatus.Name(summary.status),
        )
        print(f"{name}: {watch}, {status}, gap {gap:.1%}", flush=True)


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
