"""Restorations on a running server, each beside one power flow of the same network in pandapower."""

import time
import warnings
from functools import partial

import numpy as np
import pandapower
import pandapower.networks

import feederforge as ff
from benchmarks.measure import fastest
from tests.support import pandapower_nets
from tests.support.large.restore import FEEDER_HEAD
from tests.support.networks import generated

LARGE_BUSES = 30_000
LARGE_NETWORKS = 5  # each is new to the server


def flow_seconds(net: pandapower.pandapowerNet) -> float:
    return fastest(partial(pandapower.runpp, net), repeats=5)


def each_fault(suite: ff.Suite) -> None:
    net = pandapower.networks.mv_oberrhein()
    network = suite.load_network(net)
    suite.restore(network, network.branch_ids[:1])
    seconds = [fastest(partial(suite.restore, network, [id_]), 1) for id_ in network.branch_ids]
    median = np.median(seconds)
    print(
        f"mv_oberrhein, {len(seconds)} faults: median {median:.3f} s "
        f"({median / flow_seconds(net):.1f} flows), most {max(seconds):.2f} s"
    )


def seconds_to_first_order(suite: ff.Suite, network: ff.Network) -> tuple[float, float]:
    """Return how long the first order takes, and how long the checked result."""
    times = []
    began = time.perf_counter()
    suite.restore(network, [FEEDER_HEAD], on_incumbent=lambda _: times.append(time.perf_counter()))
    return times[0] - began, time.perf_counter() - began


def first_order(suite: ff.Suite) -> None:
    networks = [
        generated(LARGE_BUSES, LARGE_BUSES // 20, seed=each) for each in range(LARGE_NETWORKS)
    ]
    first, whole = np.array([seconds_to_first_order(suite, each) for each in networks]).T
    again = min(seconds_to_first_order(suite, networks[-1])[0] for _ in range(3))
    peer = flow_seconds(pandapower_nets.exported(suite, networks[-1]))
    print(
        f"{LARGE_BUSES:,} buses: first order in {np.median(first):.2f} s at the median "
        f"({np.median(first) / peer:.1f} flows), most {first.max():.2f} s; the same network again "
        f"{again:.2f} s; checked result in {np.median(whole):.1f} s"
    )


def audit(suite: ff.Suite) -> None:
    net = pandapower.networks.lv_schutterwald()
    network = suite.load_network(net)
    began = time.perf_counter()
    faults = len(suite.restore(network, every_fault=True).audit)
    seconds = time.perf_counter() - began
    print(
        f"lv_schutterwald, {faults} faults: {seconds:.1f} s "
        f"({seconds / faults / flow_seconds(net):.2f} flows a fault)"
    )


def main() -> None:
    warnings.simplefilter("ignore")
    with ff.local() as suite:
        each_fault(suite)
        first_order(suite)
        audit(suite)


if __name__ == "__main__":
    main()
