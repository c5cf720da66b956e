"""Layouts at ten times their usual size."""

from functools import partial

import numpy as np

import feederforge as ff
from tests.support.sites import CABLES, add_lake, scattered, site_of


def with_capacities(suite):
    site = scattered(50_000, substations=100)
    total = sum(point.kva for point in site.message.points)
    for substation in site.message.points[:100]:
        substation.capacity_kva = 0.011 * total
    return partial(suite.layout, site, feeder_capacity_kva=8000)


def without_limits(suite):
    return partial(suite.layout, scattered(999_000))


def with_electrical_limits(suite):
    electrical = ff.Electrical(nominal_kv=20, conductor=CABLES[2])
    return partial(suite.layout, scattered(20_000, substations=100), electrical=electrical)


def without_crossings(suite):
    site = scattered(5000, substations=40)
    return partial(suite.layout, site, feeder_capacity_kva=10_000, no_crossings=True)


def round_a_detailed_lake(suite):
    """Its shore is rough, and the loads lie all round it."""
    site = scattered(300)
    rng = np.random.default_rng(0)
    add_lake(site.message, centre=(2150, 2150), radius=1000, corners=100_000, rng=rng)
    return partial(suite.layout, site)


def along_both_sides_of_a_road(suite):
    places = ((10 * (number // 2), 20 * (number % 2), 1) for number in range(40_000))
    return partial(suite.layout, site_of(*places))


def all_at_one_place(suite):
    return partial(suite.layout, site_of(*[(0, 0, 1)] * 60_000), feeder_capacity_kva=100)


def by_the_largest_swarm(suite):
    return partial(suite.layout, scattered(218), method="fuzzy-pso", feeder_capacity_kva=8000)


def within_reach_of_the_milp(suite):
    return partial(suite.layout, scattered(100), feeder_capacity_kva=2500)


CASES = {
    "100 loads, about the most for the MILP": within_reach_of_the_milp,
    "50,000 loads with capacities": with_capacities,
    "999,000 loads without limits": without_limits,
    "20,000 loads with electrical limits": with_electrical_limits,
    "5,000 loads without crossings": without_crossings,
    "a lake of 100,000 corners": round_a_detailed_lake,
    "40,000 loads in two rows": along_both_sides_of_a_road,
    "60,000 loads at one place": all_at_one_place,
    "fuzzy-pso at its limit": by_the_largest_swarm,
}
