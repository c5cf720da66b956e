"""Layouts of small sites against every forest on them, under each kind of limit."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import shapely

import feederforge as ff
from tests.support import sites
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL
from tests.support.sites import CABLES, LOAD, SUBSTATION, add_area, random_site
from tests.support.slow import slow_after

FEATURES = (
    "feeder",
    "station",
    "degree",
    "feeders",
    "crossings",
    "voltage",
    "junctions",
    "routes",
    "area",
)


def random_case(seed):
    """Return a site and the options of its layout: one feature by the seed, and others by chance."""
    rng = np.random.default_rng(seed)
    features = {name for name in FEATURES if rng.random() < 0.25}
    features.add(FEATURES[seed % len(FEATURES)])
    junctions = 2 if "junctions" in features else 0
    site = random_site(
        rng,
        loads=6 - junctions,
        substations=2 if "station" in features else 1,
        junctions=junctions,
        routes=0.5 if features & {"routes", "area"} else 0,
    )
    total_kva = sum(point.kva for point in site.points)
    options = {"no_crossings": "crossings" in features}
    if features & {"feeder", "crossings"}:
        options["feeder_capacity_kva"] = max(800, total_kva * 0.45)
    if "station" in features:
        for substation in site.points[:2]:
            substation.capacity_kva = total_kva * 0.6
    if "degree" in features:
        options["max_degree"] = 2
    if "feeders" in features:
        options["max_feeders"] = int(rng.integers(1, 4))
    if "voltage" in features:
        limits = ff.Limits(min_voltage_pu=rng.uniform(0.955, 0.98))
        options["electrical"] = ff.Electrical(nominal_kv=10, conductor=CABLES[0], limits=limits)
    if "area" in features:
        add_area(site, [(1300, 1300), (1700, 1300), (1500, 1700)])
    return site, options


def keeps_capacities(site, forest, options):
    kva = sites.beyond(site, forest)
    feeder_kva = options.get("feeder_capacity_kva", math.inf)
    limited = [point for point in site.points if point.HasField("capacity_kva")]
    feeders_fit = all(kva[id_] <= feeder_kva for id_ in forest)
    return feeders_fit and all(kva[point.id] <= point.capacity_kva for point in limited)


def keeps_line_counts(site, forest, options):
    lines_at = Counter(end for child, (parent, _) in forest.items() for end in (child, parent))
    most = {
        LOAD: options.get("max_degree", math.inf),
        SUBSTATION: options.get("max_feeders", math.inf),
    }
    return all(lines_at[point.id] <= most.get(point.kind, math.inf) for point in site.points)


def keeps_clear(site, forest, options):
    """Return whether no new line enters an area, or crosses another where that is not allowed."""
    segments = sites.segments(site, forest)
    if options["no_crossings"]:
        for (shape, route), (other_shape, other_route) in itertools.combinations(segments, 2):
            if shape.crosses(other_shape) and not (route.existing and other_route.existing):
                return False
    for area in site.forbidden_areas:
        polygon = shapely.Polygon([(corner.x, corner.y) for corner in area.rings[0].corners])
        if any(shape.intersects(polygon) and not route.existing for shape, route in segments):
            return False
    return True


def keeps_electrical_limits(site, forest, options):
    if "electrical" not in options:
        return True
    _, voltage, loading = sites.power_flow(site, forest, dict.fromkeys(forest, CABLES[0]))
    return voltage >= options["electrical"].limits.min_voltage_pu and loading <= 100


def new_metres(forest):
    """Return the length to build, weighted by the routes' cost factors."""
    routes = [route for _, route in forest.values() if not route.existing]
    return sum(route.length_m * route.cost_factor for route in routes)


def least_cost(site, options):
    """Return the cost of the cheapest forest within limits at 1 for a metre, or infinity."""
    rules = (keeps_capacities, keeps_line_counts, keeps_clear, keeps_electrical_limits)
    for forest in sorted(sites.forests(site), key=new_metres):
        if all(keeps(site, forest, options) for keeps in rules):
            return new_metres(forest)
    return math.inf


@pytest.mark.parametrize("seed", slow_after(15, range(45)))
def test_auto_equals_brute_force_and_the_swarm_finds_a_layout_if_there_is_one(suite, seed):
    site, options = random_case(seed)
    optimum = least_cost(site, options)
    result = suite.layout(ff.Site(site), cost_per_km=1000, **options)
    swarm = suite.layout(
        ff.Site(site), cost_per_km=1000, method="fuzzy-pso", iterations=60, **options
    )
    if optimum == math.inf:
        assert result.summary.status == INFEASIBLE and result.warnings
        assert swarm.summary.status not in (OPTIMAL, FEASIBLE)
        return
    assert result.summary.status == OPTIMAL
    assert result.cost == pytest.approx(optimum, rel=1e-4)
    # The summary's bound is cut off at the answer. Those in its history are as they were proven.
    for progress in [result.summary, *result.summary.history]:
        assert progress.lower_bound <= optimum + 1e-6
    assert swarm.summary.status in (OPTIMAL, FEASIBLE)
    assert swarm.cost >= optimum - 1e-6
