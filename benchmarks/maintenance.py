"""`auto`, `ipso` and `pso` on the month, and `auto` on a year."""

import argparse
from pathlib import Path

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch, gap
from tests.support.networks import EXAMPLES
from tests.support.outcomes import FEASIBLE, OPTIMAL


def schedule_month(suite: ff.Suite, method: str, seeds: int) -> None:
    """Print how often a method finds a schedule for the month, and at what cost."""
    month = suite.load_works(EXAMPLES / "month56")
    runs = [suite.schedule(month, method=method, seed=seed).summary for seed in range(seeds)]
    costs = [run.objective for run in runs if run.status in (OPTIMAL, FEASIBLE)]
    proven = sum(run.status == OPTIMAL for run in runs)
    figures = f"best {min(costs):,.1f}, mean {np.mean(costs):,.1f}, " if costs else ""
    print(
        f"month56 {method}: feasible in {len(costs)} of {len(runs)}, proven in {proven}, {figures}"
        f"within {max(run.seconds for run in runs):.1f} s",
        flush=True,
    )


def schedule_year(suite: ff.Suite, folder: Path) -> None:
    """Print the cost and gap of a year's schedule, and how soon the first one comes."""
    year = suite.load_works(folder)
    with Watch(suite) as watch:
        summary = suite.schedule(year).summary
    first = next(progress for progress in summary.history if progress.HasField("objective"))
    print(
        f"year600: {summary.objective:,.1f}, gap {gap(summary):.3%}, {watch}; "
        f"first schedule after {first.seconds:.1f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, help="a folder with year600")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    with ff.local() as suite:
        for method in ("auto", "ipso", "pso"):
            schedule_month(suite, method, arguments.seeds)
        if arguments.cases:
            schedule_year(suite, arguments.cases / "year600")


if __name__ == "__main__":
    main()
