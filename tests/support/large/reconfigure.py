"""Reconfigurations of up to ten times the usual size."""

from functools import partial

import numpy as np

import feederforge as ff
from tests.support.networks import generated

HOURS_IN_A_YEAR = 8760


def _feeders(buses, suite, **options):
    return partial(suite.reconfigure, generated(buses, ties=buses // 20), **options)


def _year_of_snapshots(suite):
    hours = np.arange(HOURS_IN_A_YEAR)
    daily = np.sin(2 * np.pi * hours / 24)
    seasonal = np.cos(2 * np.pi * hours / HOURS_IN_A_YEAR)
    snapshots = [
        ff.Snapshot(id=str(hour), hours=1, load_factor=factor)
        for hour, factor in enumerate(0.6 + 0.2 * daily + 0.15 * seasonal)
    ]
    network = generated(300, ties=15, feeder_buses=50)
    return partial(suite.reconfigure, network, profiles=ff.Profiles(snapshots=snapshots))


CASES = {
    "20,000 buses": partial(_feeders, 20_000),
    "30,000 buses": partial(_feeders, 30_000),
    "100,000 buses": partial(_feeders, 100_000),
    "20,000 buses, loss and SAIDI": partial(_feeders, 20_000, objectives=("loss", "saidi")),
    "20,000 buses, qabc": partial(_feeders, 20_000, method="qabc"),
    "3,400 buses, the most for the cone relaxation": partial(_feeders, 3_400),
    "300 buses, 8,760 snapshots": _year_of_snapshots,
}
