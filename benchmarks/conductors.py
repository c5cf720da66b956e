"""The Yangling case by each method, and a large plan beside a shortest tree sized afterwards."""

import argparse

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch
from tests.support.networks import EXAMPLES
from tests.support.sites import scattered

YANGLING = EXAMPLES / "yangling"
REFERENCE = {(2000, 0.9): 661_368, (5000, 0.9): 945_199, (2000, 0.98): 707_158}


def economics(loss_hours: float = 2000) -> ff.Economics:
    return ff.Economics(
        nominal_kv=10, years=15, interest_per_year=0.07, price_per_kwh=0.55, loss_hours=loss_hours
    )


def gap(result: object) -> str:
    summary = result.summary  # type: ignore[attr-defined]
    return f"{ff.SolveStatus.Name(summary.status)}, gap {1 - summary.lower_bound / summary.objective:.2%}"


def large(suite: ff.Suite, catalogue: ff.Catalogue) -> None:
    site = scattered(500, substations=4)
    for point in site.message.points:
        point.kva /= 5
    with Watch(suite) as watch:
        result = suite.plan(site, catalogue, economics())
    tree = scattered(0, 0)
    tree.message.CopyFrom(site.message)
    for line in suite.layout(site).lines:
        tree.message.routes.add(from_id=line.from_id, to_id=line.to_id)
    sized = suite.plan(tree, catalogue, economics())
    print(
        f"500 loads: {watch}, {gap(result)}; {1 - result.annual_cost / sized.annual_cost:.1%} less than "
        f"the shortest tree sized afterwards ({ff.SolveStatus.Name(sized.summary.status)})",
        flush=True,
    )
    with Watch(suite) as watch:
        secure = suite.plan(site, catalogue, economics(), n_minus_1=True)
    print(
        f"the same with N-1: {watch}, {gap(secure)}, {secure.annual_cost / result.annual_cost:.2f} x the cost",
        flush=True,
    )


def by_auto(suite: ff.Suite) -> None:
    site, catalogue = suite.load_site(YANGLING), suite.load_catalogue(YANGLING)
    for (hours, vmin), cost in REFERENCE.items():
        result = suite.plan(
            site, catalogue, economics(hours), limits=ff.Limits(min_voltage_pu=vmin)
        )
        print(
            f"Yangling {hours} h, {vmin} pu: {result.annual_cost / cost:.5f} x the reference "
            f"in {result.summary.seconds:.1f} s, {gap(result)}",
            flush=True,
        )
    large(suite, catalogue)


def by_breeding(suite: ff.Suite, method: str, seeds: int) -> None:
    site, catalogue = suite.load_site(YANGLING), suite.load_catalogue(YANGLING)
    runs = [
        suite.plan(site, catalogue, economics(), method=method, seed=s).summary
        for s in range(seeds)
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
            by_auto(suite) if method == "auto" else by_breeding(suite, method, arguments.seeds)


if __name__ == "__main__":
    main()
