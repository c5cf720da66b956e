"""A year of quarter hours on SimBench's grids: solved beside power-grid-model, and reconfigured."""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import simbench

import feederforge as ff
from benchmarks.measure import Watch, fastest
from benchmarks.peer import EXACT_METHODS, agreement
from benchmarks.year_peer import YearInPowerGridModel
from feederforge_services.network.taps import SET_POINT_MARGIN_PU
from feederforge_services.serving.settings import available_cores

GRIDS = ("1-MV-rural--1-sw", "1-MV-comm--2-sw")
SET_POINT_PU = 1.0  # so that the taps must move; at SimBench's 1.025 they hardly do
REPEATS = 5  # of each timing, for both sides; the fastest counts
AT_BAND_EDGE = 5  # steps in which a millionth of a pu may decide on a tap
# The first moves one step at a time, as the suite does. The second may end elsewhere in the band.
TAP_STRATEGIES = ("any_valid_tap", "fast_any_tap")


def every_step(code: str, net: Any, cores: int) -> None:
    """Print the time for each step's figures, with the taps as stored and under control."""
    band_pu = net.trafo.tap_step_percent.max() / 100 + 2 * SET_POINT_MARGIN_PU
    peer = YearInPowerGridModel(net, SET_POINT_PU, band_pu, cores)
    with ff.local(threads=cores) as suite:
        for set_point, strategies in [(None, ["disabled"]), (SET_POINT_PU, TAP_STRATEGIES)]:
            network = suite.load_network(net, tap_setpoint=set_point)
            profiles = suite.load_profiles(net, network)
            steps = np.arange(len(net.profiles["load"]))
            solve = partial(suite.evaluate, network, snapshots=steps, profiles=profiles)
            figures = peer.solve(EXACT_METHODS[0], strategies[0])
            agree = agreement(solve(), figures, 1e-3, but_for=AT_BAND_EDGE if set_point else 0)
            ours = fastest(solve, REPEATS)
            first_call = _first_call_seconds(solve)
            theirs, method, strategy = min(
                (fastest(partial(peer.solve, method, strategy), REPEATS), method, strategy)
                for method, strategy in itertools.product(EXACT_METHODS, strategies)
            )
            print(
                f"{code}, {len(steps):,} steps, taps {'controlled' if set_point else 'as stored'}: "
                f"{ours:.3f} s; {theirs / ours:.1f} x power-grid-model ({method}, {strategy}, "
                f"{theirs:.2f} s, {agree}); {theirs / first_call:.1f} x in a first call",
                flush=True,
            )


def _first_call_seconds(solve: Callable[..., object]) -> float:
    """Time a call whose profiles must be sent and prepared. Other limits make each setup new."""
    percents = itertools.count(101)
    return fastest(lambda: solve(limits=ff.Limits(max_loading_percent=next(percents))), REPEATS)


def reconfiguration(code: str, net: Any, cores: int, set_point: float | None) -> None:
    """Print what reconfiguring over the year takes on services that have just started."""
    with ff.local(threads=cores) as suite, Watch(suite) as watch:
        network = suite.load_network(net, tap_setpoint=set_point)
        result = suite.reconfigure(network, profiles=suite.load_profiles(net, network))
    print(
        f"{code}, taps {'controlled' if set_point else 'as stored'}: reconfigure takes {watch}; "
        f"{result.initial.loss_kw:.2f} to {result.best.loss_kw:.2f} kW, "
        f"{result.initial.hours_outside_limits:g} to {result.best.hours_outside_limits:g} hours "
        f"outside limits",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--grids", nargs="+", default=GRIDS, help="SimBench codes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for code in arguments.grids:
        net = simbench.get_simbench_net(code)
        every_step(code, net, arguments.cores)
        for set_point in (None, SET_POINT_PU):
            reconfiguration(code, net, arguments.cores, set_point)


if __name__ == "__main__":
    main()
