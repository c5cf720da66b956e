"""Sites on which only the likely routes are tried."""

from collections import Counter

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import distance_matrix

import feederforge as ff
from feederforge_services.layout.bounds import connection, rings
from feederforge_services.sites import route_graph, straight_routes
from feederforge_services.sites.features import site_features
from feederforge_services.sites.forests import starts
from feederforge_services.solving.run import Run
from tests.support.outcomes import FEASIBLE, OPTIMAL
from tests.support.sites import CABLES, SUBSTATION, random_site, site_of


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_on_thinned_routes_holds_for_all_of_them(suite, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    site = random_site(rng, loads=14, substations=1 + seed % 2, junctions=2 * (seed % 3 == 0))
    on_all_routes = suite.layout(ff.Site(site), feeder_capacity_kva=1400, time_limit=60)
    assert on_all_routes.summary.status == OPTIMAL

    monkeypatch.setattr(straight_routes, "ALL_PAIRS_UP_TO", 0)
    monkeypatch.setattr(straight_routes, "NEIGHBOURS", 1)
    thinned = route_graph.RouteGraph(site)
    assert not thinned.complete
    problem = thinned.problem(thinned.length_m)._replace(feeder_capacity=1400.0)
    run = Run()
    run.declare(site_features(thinned))
    cost_per_metre = 1.0
    connection_cost = connection.prove(
        thinned, problem, cost_per_metre, starts.lightest(problem), run
    )
    rings.prove(thinned, problem, cost_per_metre, connection_cost, run)
    assert 0.55 * on_all_routes.cost < run.lower_bound <= on_all_routes.cost + 1e-6


@pytest.mark.parametrize(
    "shape", ["scattered", "collinear", "nearly collinear", "lattice", "coincident"]
)
def test_without_limits_a_large_site_gets_its_exact_shortest_tree(suite, shape):
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 9000, 400)
    xy = {
        "scattered": rng.uniform(0, 9000, (400, 2)),
        "collinear": np.column_stack([along, 2 * along]),
        "nearly collinear": np.column_stack([along + 5e5, along / 3 + 5e6]),
        "lattice": np.indices((20, 20)).reshape(2, -1).T * 50.0,
        "coincident": rng.integers(0, 6, (400, 2)) * 100.0,
    }[shape]
    result = suite.layout(site_of(*((x, y, 0) for x, y in xy)))
    assert (result.summary.status, len(result.lines)) == (OPTIMAL, 399)
    # To SciPy a length of 0 is no route, so each gets a metre more.
    shortest_m = minimum_spanning_tree(distance_matrix(xy, xy) + 1).sum() - 399
    assert result.length_m == pytest.approx(shortest_m)


def test_a_substation_far_from_a_dense_village_leaves_its_shortest_tree_exact(suite):
    xy = np.random.default_rng(3).uniform(0, 15, (300, 2)) + np.array([4e5, 6e6])
    site = site_of(*((x, y, 0) for x, y in xy))
    site.message.points.add(id="at the origin", kind=SUBSTATION)
    result = suite.layout(site)
    assert result.summary.status == OPTIMAL
    assert result.length_m == pytest.approx(minimum_spanning_tree(distance_matrix(xy, xy)).sum())


@pytest.mark.slow
def test_a_large_site_keeps_all_its_limits_at_once(suite):
    site = random_site(np.random.default_rng(1), loads=400, substations=3, size=4000, kva=10)
    capacity_kva = 0.36 * sum(point.kva for point in site.points)
    for substation in site.points[:3]:
        substation.capacity_kva = capacity_kva
    limits = ff.Limits(min_voltage_pu=0.96)
    result = suite.layout(
        ff.Site(site),
        feeder_capacity_kva=900,
        max_degree=3,
        no_crossings=True,
        electrical=ff.Electrical(nominal_kv=10, conductor=CABLES[0], limits=limits),
        max_evaluations=15_000_000,
    )
    assert result.summary.status == FEASIBLE and result.check.min_voltage_pu >= 0.96
    assert max(feeder.load_kva for feeder in result.feeders) <= 900
    assert 0.6 * result.cost < result.summary.lower_bound < result.cost

    lines_at = Counter(end for line in result.lines for end in (line.from_id, line.to_id))
    assert max(lines_at[load.id] for load in site.points[3:]) <= 3
    for substation in site.points[:3]:
        feeders = [line for line in result.lines if line.from_id == substation.id]
        assert 0 < sum(line.load_kva for line in feeders) <= capacity_kva
    place = {point.id: (point.x, point.y) for point in site.points}
    shapes = shapely.linestrings(
        [(place[line.from_id], place[line.to_id]) for line in result.lines]
    )
    assert not shapely.crosses(shapes[:, None], shapes).any()
