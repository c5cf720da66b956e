"""qabc, abc and auto at equal evaluations, and the colonies on Shubert's function."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import feederforge as ff
from benchmarks.reconfiguration import BEST_KNOWN_KW
from feederforge_services.reconfiguration.reconfigure.methods import colony
from tests.support.networks import WIDE_LIMITS, matpower_case

COLONIES = ("qabc", "abc")
METHODS = ("auto", *COLONIES)


def shubert_run(method: str, seed: int, iterations: int = 10_000) -> float:
    """Return the least value found of the paper's test function, whose minimum is -186.7309."""
    least = np.inf
    terms = np.arange(1, 6)

    def cost(fractions: np.ndarray) -> np.ndarray:
        nonlocal least
        x = 20 * fractions - 10
        values = (terms * np.cos((terms + 1) * x[..., None] + terms)).sum(axis=2).prod(axis=1)
        values += 0.5 * ((x + np.array([1.42513, 0.80032])) ** 2).sum(axis=1)
        least = min(least, values.min())
        return values[:, None]

    rng = np.random.default_rng(seed)
    settings = colony.ColonySettings(iterations=iterations)
    if method == "qabc":
        colony.qabc(cost, dimensions=2, bits=16, rng=rng, settings=settings)
    else:
        colony.abc(cost, dimensions=2, rng=rng, settings=settings)
    return float(least)


def hypervolume(points: np.ndarray, worst: np.ndarray) -> float:
    """Return the volume between these points and `worst`, slice by slice."""
    points = points[(points < worst).all(axis=1)]
    if not len(points) or len(worst) == 1:
        return float((worst[0] - points[:, 0]).max(initial=0))
    points = points[np.argsort(points[:, 0])]
    widths = np.diff(points[:, 0], append=worst[0])
    return sum(
        width * hypervolume(points[: i + 1, 1:], worst[1:]) for i, width in enumerate(widths)
    )


def compare_losses(suite: ff.Suite, case: str, seeds: range, evaluations: int) -> None:
    """Print how often each method reaches a feeder's best known loss."""
    network = suite.load_network(matpower_case(case))
    best = BEST_KNOWN_KW[case]
    for method in METHODS:
        results = [
            suite.reconfigure(
                network, limits=WIDE_LIMITS, method=method, seed=seed, max_evaluations=evaluations
            )
            for seed in seeds
        ]
        losses = np.array([result.best.loss_kw for result in results])
        print(
            f"{case} {method}: best known in {(losses < best + 1e-3).sum()} of {len(seeds)}, "
            f"mean excess {losses.mean() / best - 1:.2%}, "
            f"{np.mean([result.summary.evaluations for result in results]):.0f} evaluations",
            flush=True,
        )


def compare_fronts(suite: ff.Suite, folder: Path, seeds: range, evaluations: int) -> None:
    """Print each method's share of the exact front's hypervolume."""
    network = suite.load_network(folder)

    def front(**solving: Any) -> np.ndarray:
        result = suite.reconfigure(network, objectives=("loss", "saifi", "saidi"), **solving)
        return np.array([(state.loss_kw, state.saifi, state.saidi) for state in result.front])

    exact = front()
    worst = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0)
    for method in METHODS:
        fronts = [front(method=method, seed=seed, max_evaluations=evaluations) for seed in seeds]
        shares = np.array([hypervolume(each, worst) for each in fronts]) / hypervolume(exact, worst)
        print(
            f"front of {len(exact)} {method}: "
            f"hypervolume mean {shares.mean():.1%}, least {shares.min():.1%}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with feeder33, for the Pareto front")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--evaluations", type=int, default=50_000)
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    with ff.local() as suite:
        for case in ("case33bw", "case136ma"):
            compare_losses(suite, case, seeds, arguments.evaluations)
        if arguments.cases:
            compare_fronts(suite, arguments.cases / "feeder33", seeds, arguments.evaluations)
    for method in COLONIES:
        mean = np.mean([shubert_run(method, seed) for seed in seeds])
        print(f"Shubert {method}: mean {mean:.4f}", flush=True)


if __name__ == "__main__":
    main()
