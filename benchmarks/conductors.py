"""The Yangling case by each method, and a large plan beside a shortest tree sized afterwards."""

import argparse
import copy

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch, gap
from feederforge.v1.solve_pb2 import Summary
from tests.support.networks import EXAMPLES
from tests.support.sites import scattered

YANGLING = EXAMPLES / "yangling"
# The annual cost, by loss hours and lowest voltage.
REFERENCE = {(2000, 0.9): 661_368, (5000, 0.9): 945_199, (2000, 0.98): 707_158}


def economics(loss_hours: float = 2000) -> ff.Economics:
    """Return the prices of the Yangling case."""
    return ff.Economics(
        nominal_kv=10, years=15, interest_per_year=0.07, price_per_kwh=0.55, loss_hours=loss_hours
    )


def status_and_gap(summary: Summary) -> str:
    return f"{ff.SolveStatus.Name(summary.status)}, gap {gap(summary):.2%}"


def on_shortest_tree(suite: ff.Suite, site: ff.Site) -> ff.Site:
    """Return a copy of a site whose only routes are those of its shortest tree."""
    message = copy.deepcopy(site.message)
    for line in suite.layout(site).lines:
        message.routes.add(from_id=line.from_id, to_id=line.to_id)
    return ff.Site(message)


def plan_large_site(suite: ff.Suite) -> None:
    """Print what planning routes and conductors together saves, and what N-1 adds."""
    catalogue = suite.load_catalogue(YANGLING)
    site = scattered(500, substations=4)
    for point in site.message.points:
        point.kva /= 5
    with Watch(suite) as watch:
        result = suite.plan(site, catalogue, economics())
    sized = suite.plan(on_shortest_tree(suite, site), catalogue, economics())
    print(
        f"500 loads: {watch}, {status_and_gap(result.summary)}; "
        f"{1 - result.annual_cost / sized.annual_cost:.1%} less than "
        f"the shortest tree sized afterwards ({ff.SolveStatus.Name(sized.summary.status)})",
        flush=True,
    )
    with Watch(suite) as watch:
        secure = suite.plan(site, catalogue, economics(), n_minus_1=True)
    print(
        f"the same with N-1: {watch}, {status_and_gap(secure.summary)}, "
        f"{secure.annual_cost / result.annual_cost:.2f} x the cost",
        flush=True,
    )


def yangling_by_auto(suite: ff.Suite) -> None:
    """Print the cost of each variant of the case beside its reference."""
    site = suite.load_site(YANGLING)
    catalogue = suite.load_catalogue(YANGLING)
    for (hours, vmin), cost in REFERENCE.items():
        result = suite.plan(
            site, catalogue, economics(hours), limits=ff.Limits(min_voltage_pu=vmin)
        )
        print(
            f"Yangling {hours} h, {vmin} pu: {result.annual_cost / cost:.5f} x the reference "
            f"in {result.summary.seconds:.1f} s, {status_and_gap(result.summary)}",
            flush=True,
        )


def yangling_by_genetic_method(suite: ff.Suite, method: str, seeds: int) -> None:
    """Print how often a method reaches the reference cost."""
    site = suite.load_site(YANGLING)
    catalogue = suite.load_catalogue(YANGLING)
    runs = [
        suite.plan(site, catalogue, economics(), method=method, seed=seed).summary
        for seed in range(seeds)
    ]
    costs = np.array([run.objective for run in runs]) / REFERENCE[2000, 0.9]
    print(
        f"{method}: the reference in {(costs < 1 + 1e-5).sum()} of {seeds}, mean excess "
        f"{costs.mean() - 1:.2%}, {np.median([run.seconds for run in runs]):.1f} s a run",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["auto", "annealing-ga", "ga"])
    parser.add_argument("--seeds", type=int, default=50)
    arguments = parser.parse_args()
    with ff.local() as suite:
        for method in arguments.methods:
            if method == "auto":
                yangling_by_auto(suite)
                plan_large_site(suite)
            else:
                yangling_by_genetic_method(suite, method, arguments.seeds)


if __name__ == "__main__":
    main()
