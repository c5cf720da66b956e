"""How the evaluator's time and memory grow, and how long a whole command takes."""

import subprocess
import sys
from functools import partial

import numpy as np

import feederforge as ff
from benchmarks.measure import Watch, fastest, resident_mib
from tests.support.candidates import random_states
from tests.support.networks import generated, matpower_case


def with_size(one_feeder: bool) -> None:
    """Print the time and memory for each bus, on ever larger networks.

    With one feeder, each candidate solves every bus. Otherwise feeders have 100 buses.
    """
    for buses in (1_000, 10_000, 100_000):
        with ff.local() as suite:
            assert suite.embedded
            suite.flow(generated(10, 1), engine="pandapower")
            idle = resident_mib(suite.embedded.pid)
            network = generated(buses, 20, feeder_buses=buses if one_feeder else 100)
            states = random_states(network, max(4_000_000 // buses, 200), 8)
            with Watch(suite) as watch:
                suite.evaluate(network, states)
                seconds = fastest(partial(suite.evaluate, network, states))
            print(
                f"{buses:,} buses, {'one feeder' if one_feeder else 'many feeders'}: "
                f"{seconds / len(states) / buses * 1e9:.1f} ns for each candidate "
                f"and bus, {(watch.peak_mib - idle) / buses * 1024:.1f} KiB for each bus",
                flush=True,
            )


def with_candidates() -> None:
    """Print the time and memory of one call with millions of candidates."""
    with ff.local() as suite:
        assert suite.embedded
        network = suite.load_network(matpower_case("case33bw"))
        suite.flow(network, engine="pandapower")
        states = np.resize(random_states(network, 20_000, 8), (10_000_000, 5)).astype(np.uint8)
        for count in (1_000_000, 10_000_000):
            with Watch(suite) as watch:
                suite.evaluate(network, states[:count])
            print(f"{count:,} candidates in one call: {watch}", flush=True)


def start_up() -> None:
    """Print how long a whole command takes, beside importing pandapower."""

    def seconds(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return fastest(partial(subprocess.run, command, check=True, capture_output=True), 5)

    ours = seconds("-m", "feederforge", "reconfigure", str(matpower_case("case33bw")))
    theirs = seconds("-c", "import pandapower")
    print(
        f"33-bus command: {ours:.2f} s, {ours / theirs:.2f} x importing pandapower ({theirs:.2f} s)"
    )


if __name__ == "__main__":
    with_size(one_feeder=False)
    with_size(one_feeder=True)
    with_candidates()
    start_up()
