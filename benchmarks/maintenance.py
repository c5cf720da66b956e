"""`auto`, `ipso` and `pso` on the month, and `auto` on a year."""

import argparse
from pathlib import Path

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch
from tests.support.networks import EXAMPLES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with year600")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    with ff.local() as suite:
        month = suite.load_works(EXAMPLES / "month56")
        for method in ("auto", "ipso", "pso"):
            runs = [
                suite.schedule(month, method=method, seed=seed).summary
                for seed in range(arguments.seeds)
            ]
            costs = [
                run.objective for run in runs if run.status <= ff.SolveStatus.SOLVE_STATUS_FEASIBLE
            ]
            figures = f"best {min(costs):,.1f}, mean {np.mean(costs):,.1f}, " if costs else ""
            print(
                f"month56 {method}: feasible in {len(costs)} of {len(runs)}, {figures}"
                f"within {max(run.seconds for run in runs):.1f} s",
                flush=True,
            )
        if arguments.cases:
            year = suite.load_works(arguments.cases / "year600")
            with Watch(suite) as watch:
                summary = suite.schedule(year).summary
            first = next(own.seconds for own in summary.history if own.HasField("objective"))
            gap = 1 - summary.lower_bound / summary.objective
            print(
                f"year600: {summary.objective:,.1f}, gap {gap:.3%}, {watch}; first schedule after {first:.1f} s"
            )


if __name__ == "__main__":
    main()
