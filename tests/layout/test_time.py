"""A very detailed forbidden area, tested by counting work and with a clock of our own."""

import numpy as np
import pytest
import shapely

from feederforge.v1.layout_pb2 import LayoutRequest
from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.layout import job
from feederforge_services.sites.forbidden_areas import TILE_CORNERS
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.run import Run
from tests.support.clocks import StillClock
from tests.support.outcomes import FEASIBLE
from tests.support.sites import add_lake, site_of


@pytest.fixture(scope="module")
def site():
    """A substation and three loads, with a lake of 100,000 corners between them."""
    site = site_of((-1500, 0, 0), (1500, 0, 100), (1500, 400, 100), (0, 1600, 100)).message
    add_lake(site, centre=(0, 0), radius=1000, corners=100_000, rng=np.random.default_rng(0))
    return site


def solve(site, run):
    with run.clock.running():
        return job.layout(LayoutRequest(site=site), peers=None, run=run, announce=lambda _: None)


def test_a_detailed_shore_gives_few_routes_and_each_is_tested_on_small_tiles(site, monkeypatch):
    corners_tested = []
    intersects = shapely.intersects

    def counting(tiles, shapes):
        corners_tested.extend(shapely.get_num_coordinates(tiles).tolist())
        return intersects(tiles, shapes)

    monkeypatch.setattr(shapely, "intersects", counting)
    graph = RouteGraph(site)
    assert graph.simplified_outlines and not graph.unreachable
    assert len(graph.xy) < 2000
    assert 0 < len(corners_tested) < 100_000
    assert max(corners_tested) <= 2 * TILE_CORNERS


def test_the_layout_keeps_out_of_the_true_shore(site):
    result = solve(site, Run(max_evaluations=1))
    assert result.summary.status == FEASIBLE and result.added_junctions
    place = {point.id: (point.x, point.y) for point in [*site.points, *result.added_junctions]}
    lines = shapely.linestrings([(place[line.from_id], place[line.to_id]) for line in result.lines])
    shore = site.forbidden_areas[0].rings[0].corners
    lake = shapely.Polygon([(corner.x, corner.y) for corner in shore])
    assert not shapely.intersects(lake, lines).any()


@pytest.mark.parametrize("checkpoints", [10, 100])
def test_preparing_the_shore_ends_on_a_cancel(site, checkpoints):
    with StillClock(checkpoints=checkpoints).running(), pytest.raises(CancelledError):
        RouteGraph(site)


def test_a_deadline_too_short_for_the_shore_is_refused_before_any_work(site, monkeypatch):
    monkeypatch.setattr(job, "LayoutProblem", None)
    with pytest.raises(InputError, match=r"^deadline: laying out a site of this size"):
        solve(site, Run(clock=StillClock(seconds=1)))
