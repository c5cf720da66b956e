"""Large flows, reliability studies, checks and exports.

These calls have no best answer so far: they finish, or end when they are cancelled.
"""

import contextlib
from functools import cache

import numpy as np

import feederforge as ff
from tests.support.networks import generated


@cache
def _network(buses):
    return generated(buses, buses // 100)


def _hours(count):
    factors = np.random.default_rng(0).uniform(0.3, 1.1, count)
    return ff.Profiles(snapshots=[ff.Snapshot(hours=1, load_factor=factor) for factor in factors])


def _case(call, buses, hours=None, **options):
    """Return a case for one of the suite's calls. Of a solve's keywords, it heeds `cancel`."""

    def build(suite):
        network = _network(buses)
        arguments = options | ({"profiles": _hours(hours)} if hours else {})

        def run(cancel=None, **_):
            with cancel.covering() if cancel else contextlib.nullcontext():
                return getattr(suite, call)(network, **arguments)

        return run

    return build


CASES = {
    "flow of 100,000 buses": _case("flow", 100_000),
    "flow of 100,000 buses by the reference": _case("flow", 100_000, engine="pandapower"),
    "flow of 10,000 buses over 8,760 hours": _case("flow", 10_000, hours=8760),
    "flow of 100 buses over 500 hours by the reference": _case(
        "flow", 100, hours=500, engine="pandapower"
    ),
    "one candidate of 100,000 buses over 8,760 hours": _case("evaluate", 100_000, hours=8760),
    "reliability of 100,000 buses": _case("reliability", 100_000),
    "check of 100,000 buses": _case("check", 100_000),
    "export of 100,000 buses": _case("export", 100_000),
}
