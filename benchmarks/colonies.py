"""qabc, abc and auto at equal evaluations, and the colonies on Shubert's function."""

import argparse
from pathlib import Path

import numpy as np

import feederforge as ff
from feederforge_services.reconfiguration.methods import colony
from tests.support.networks import WIDE_LIMITS, matpower_case

METHODS = ("auto", "qabc", "abc")


def shubert_run(method: str, seed: int, iterations: int = 10_000) -> float:
    """The least value found of the paper's test function, whose minimum is -186.7309."""
    least, terms = np.inf, np.arange(1, 6)

    def cost(fractions: np.ndarray) -> np.ndarray:
        nonlocal least
        x = 20 * fractions - 10
        values = (terms * np.cos((terms + 1) * x[..., None] + terms)).sum(axis=2).prod(axis=1)
        values += 0.5 * ((x + np.array([1.42513, 0.80032])) ** 2).sum(axis=1)
        least = min(least, values.min())
        return values[:, None]

    rng, params = np.random.default_rng(seed), colony.ColonyParams(iterations=iterations)
    if method == "qabc":
        colony.qabc(cost, 2, 16, rng, params)
    else:
        colony.abc(cost, 2, rng, params)
    return float(least)


def hypervolume(points: np.ndarray, worst: np.ndarray) -> float:
    """The volume between these points and `worst`, slice by slice."""
    points = points[(points < worst).all(axis=1)]
    if not len(points) or len(worst) == 1:
        return float((worst[0] - points[:, 0]).max(initial=0))
    points = points[np.argsort(points[:, 0])]
    widths = np.diff(points[:, 0], append=worst[0])
    return sum(
        width * hypervolume(points[: i + 1, 1:], worst[1:]) for i, width in enumerate(widths)
    )


def _front(result: object) -> np.ndarray:
    return np.array([(state.loss_kw, state.saifi, state.saidi) for state in result.front])  # type: ignore[attr-defined]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with feeder33, for the Pareto front")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--evaluations", type=int, default=50_000)
    arguments = parser.parse_args()
    seeds, budget = range(arguments.seeds), arguments.evaluations
    with ff.local() as suite:
        for case, best in (("case33bw", 139.551), ("case136ma", 280.193)):
            network = suite.load_network(matpower_case(case))
            for method in METHODS:
                runs = [
                    suite.reconfigure(
                        network, limits=WIDE_LIMITS, method=method, seed=s, max_evaluations=budget
                    )
                    for s in seeds
                ]
                losses = np.array([run.best.loss_kw for run in runs])
                print(
                    f"{case} {method}: best known in {(losses < best + 1e-3).sum()} of {len(seeds)}, "
                    f"mean excess {losses.mean() / best - 1:.2%}, "
                    f"{np.mean([run.summary.evaluations for run in runs]):.0f} evaluations",
                    flush=True,
                )
        if arguments.cases:
            network, objectives = (
                suite.load_network(arguments.cases / "feeder33"),
                ("loss", "saifi", "saidi"),
            )
            exact = _front(suite.reconfigure(network, objectives=objectives))
            worst = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0)
            for method in METHODS:
                fronts = [
                    _front(
                        suite.reconfigure(
                            network,
                            objectives=objectives,
                            method=method,
                            seed=s,
                            max_evaluations=budget,
                        )
                    )
                    for s in seeds
                ]
                shares = np.array([hypervolume(front, worst) for front in fronts]) / hypervolume(
                    exact, worst
                )
                print(
                    f"front of {len(exact)} {method}: hypervolume mean {shares.mean():.1%}, least {shares.min():.1%}",
                    flush=True,
                )
    for method in METHODS[1:]:
        print(
            f"Shubert {method}: mean {np.mean([shubert_run(method, seed) for seed in seeds]):.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
