"""Candidates per second through gRPC, beside power-grid-model's batch mode and pandapower."""

import argparse
import warnings

import numpy as np

import feederforge as ff
from benchmarks.measure import fastest
from benchmarks.peer import REPEATS, PowerGridModel, agreement, pandapower_seconds
from feederforge_services.serving.settings import available_cores
from tests.support.candidates import random_states
from tests.support.networks import matpower_case

PANDAPOWER_CANDIDATES = 30


def topologies(
    suite: ff.Suite, name: str, network: ff.Network, count: int, exchanges: int, cores: int
) -> None:
    """Print the speed on random radial states that every tool solves."""
    states = random_states(network, count, exchanges)
    states = states[~np.isnan(suite.evaluate(network, states).loss_kw)]
    peer = PowerGridModel(network, cores)
    states = np.delete(states, peer.failures(peer.switching(states)), axis=0)
    update = peer.switching(states)
    theirs, method = peer.seconds(update)
    ours = fastest(lambda: suite.evaluate(network, states), REPEATS)
    suite.evaluate(network, states[:1], reliability=True)
    with_reliability = fastest(lambda: suite.evaluate(network, states, reliability=True), REPEATS)
    reference = pandapower_seconds(suite, network, states[:PANDAPOWER_CANDIDATES]) / cores
    print(
        f"{name}, {len(states):,} states: {len(states) / ours:,.0f} a second; "
        f"{theirs / ours:.1f} x power-grid-model ({method}, {len(states) / theirs:,.0f} a second, "
        f"{agreement(suite.evaluate(network, states), peer.solve(update, method))}); "
        f"{reference * len(states) / ours:,.0f} x pandapower; "
        f"reliability adds {with_reliability / ours - 1:.0%}",
        flush=True,
    )


def snapshots(suite: ff.Suite, name: str, network: ff.Network, count: int, cores: int) -> None:
    """Print the speed on the stored topology, with a random factor for every bus in every snapshot."""
    factors = np.random.default_rng(0).uniform(0.3, 1.1, (count, len(network.bus_ids)))
    peer = PowerGridModel(network, cores)
    update = peer.loading(factors)
    theirs, method = peer.seconds(update)
    batch = suite.evaluate(network, load_factors=factors)
    ours = fastest(lambda: suite.evaluate(network, load_factors=factors), REPEATS)
    print(
        f"{name}, {count:,} load snapshots: {count / ours:,.0f} a second; {theirs / ours:.1f} x "
        f"power-grid-model ({method}, {count / theirs:,.0f} a second, "
        f"{agreement(batch, peer.solve(update, method))})",
        flush=True,
    )


def main() -> None:
    import pandapower.networks

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=available_cores())
    cores = parser.parse_args().cores
    warnings.simplefilter("ignore")
    with ff.local(threads=cores) as suite:
        for name, source, count, exchanges, moments in [
            ("case33bw", matpower_case("case33bw"), 100_000, 8, 35_040),
            ("case136ma", matpower_case("case136ma"), 20_000, 8, 8760),
            ("lv_schutterwald", pandapower.networks.lv_schutterwald(), 5000, 1, 672),
        ]:
            network = suite.load_network(source)
            topologies(suite, name, network, count, exchanges, cores)
            snapshots(suite, name, network, moments, cores)


if __name__ == "__main__":
    main()
