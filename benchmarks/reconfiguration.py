"""`auto` against the best known losses, and on a large network."""

import argparse
import csv
import warnings
from pathlib import Path

import feederforge as ff
from benchmarks.measure import Watch
from feederforge.v1.reconfiguration_pb2 import ReconfigureResult
from tests.support.networks import WIDE_LIMITS, generated, matpower_case

BEST_KNOWN_KW = {
    "case16ci": 285.722,
    "case33bw": 139.551,
    "feeder69": 99.619,
    "case70da": 301.645,
    "feeder84": 469.878,
    "case118zh": 869.730,
    "case136ma": 280.193,
    "feeder415": 581.549,
    "case533mt_hi": 143.890,
    "mv_oberrhein": 946.462,
}
PROVABLE = ("case70da", "feeder84", "case118zh", "case136ma")


def status(result: ReconfigureResult) -> str:
    return ff.SolveStatus.Name(result.summary.status).removeprefix("SOLVE_STATUS_")


def reach_best_known(
    suite: ff.Suite, name: str, network: ff.Network, seeds: int, prove: bool
) -> None:
    """Print how often and how fast `auto` reaches a feeder's best known loss."""
    limits = None if name == "mv_oberrhein" else WIDE_LIMITS
    runs = [suite.reconfigure(network, limits=limits, seed=seed) for seed in range(seeds)]
    hits = sum(run.best.loss_kw < BEST_KNOWN_KW[name] + 1e-3 for run in runs)
    line = (
        f"{name}: best known in {hits} of {seeds}, found within "
        f"{max(run.summary.seconds_to_best for run in runs):.2f} s, stopped within "
        f"{max(run.summary.seconds for run in runs):.2f} s, {status(runs[0])}"
    )
    if prove and name in PROVABLE:
        run = suite.reconfigure(network, limits=limits, time_limit=120)
        line += f"; with a time limit {status(run)} in {run.summary.seconds:.0f} s"
    print(line, flush=True)


def compare_front(suite: ff.Suite, folder: Path) -> None:
    """Print how much of the exact front, which the folder lists, is found."""
    result = suite.reconfigure(suite.load_network(folder), objectives=("loss", "saifi", "saidi"))
    with (folder / "front.csv").open() as file:
        exact = {frozenset(row["open"].split()) for row in csv.DictReader(file)}
    found = {frozenset(state.open) for state in result.front}
    print(f"front: {len(found)} states, {len(found & exact)} of the exact {len(exact)}", flush=True)


def main() -> None:
    import pandapower.networks

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases", type=Path, help="a folder with the feeders that no package ships"
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--prove", action="store_true", help="also run with --time-limit 120")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with ff.local() as suite:
        oberrhein = suite.load_network(pandapower.networks.mv_oberrhein())
        for name in BEST_KNOWN_KW:
            if name == "mv_oberrhein":
                network = oberrhein
            elif name.startswith("case"):
                network = suite.load_network(matpower_case(name))
            elif arguments.cases:
                network = suite.load_network(arguments.cases / name)
            else:
                continue
            reach_best_known(suite, name, network, arguments.seeds, arguments.prove)
        if arguments.cases:
            compare_front(suite, arguments.cases / "feeder33")
        large = generated(10_000, 500)
        with Watch(suite) as watch:
            result = suite.reconfigure(large)
        print(
            f"10,000 buses, 500 ties: {result.initial.loss_kw:.1f} to {result.best.loss_kw:.1f} kW "
            f"(pandapower: {result.check.loss_kw:.1f}), {watch}"
        )


if __name__ == "__main__":
    main()
