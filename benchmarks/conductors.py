"""The Yangling case by each method, and a large plan beside a shortest tree sized afterwards."""

import argparse
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch
from benchmarks.networks import EXAMPLES, scattered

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    with ff.local() as suite:
        site, catalogue = (
            suite.load_site(EXAMPLES / "yangling"),
            suite.load_catalogue(EXAMPLES / "yangling"),
        )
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
        for method in ("annealing-ga", "ga") if seeds else ():

            def bred(seed: int, method: str = method) -> tuple[float, float]:
                result = suite.plan(site, catalogue, economics(), method=method, seed=seed)
                return result.annual_cost / REFERENCE[2000, 0.9], result.summary.seconds

            first, seconds = bred(0)
            with ThreadPoolExecutor(2) as threads:
                costs = np.array([first, *(cost for cost, _ in threads.map(bred, seeds[1:]))])
            print(
                f"{method}: {seconds:.1f} s a run; the reference in {(costs < 1 + 1e-5).sum()} of {len(seeds)}, "
                f"mean excess {costs.mean() - 1:.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
