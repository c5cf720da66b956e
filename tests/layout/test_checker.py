"""The independent check of a layout's lines."""

import math

import numpy as np
import pytest

from feederforge.v1 import site_pb2 as pb
from feederforge.v1.layout_pb2 import LayoutRequest, LayoutResult
from feederforge_services.base.errors import CancelledError
from feederforge_services.layout import checker as layout_checker
from feederforge_services.sites import checker
from feederforge_services.sites.geometry import Plane
from tests.support.clocks import StillClock
from tests.support.sites import JUNCTION, add_area, site_of

METRES = Plane(np.zeros((1, 2)), geographic=False, ids=["p0"])


def line_between(site, a, b, **fields):
    start, end = site.points[a], site.points[b]
    length_m = math.dist((start.x, start.y), (end.x, end.y))
    figures = {"length_m": length_m, "cost_factor": 1, "circuits": 1} | fields
    return pb.PlannedLine(id=f"L{b}", feeder="L1", from_id=start.id, to_id=end.id, **figures)


def rectangle(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


def test_the_checker_finds_what_a_wrong_answer_breaks():
    site = site_of((0, 0, 0), (10, 10, 5), (0, 10, 5), (10, 0, 5), (9, 9, 5)).message
    lines = [line_between(site, a, b) for a, b in [(0, 1), (1, 2), (2, 3)]]
    found = checker.check(site, [], lines, METRES, feeder_kva=14, max_degree=1, no_crossings=True)
    assert [list(finding.ids) for finding in found] == [["p4"], ["L1"], ["p1", "p2"], ["L1", "L3"]]
    with pytest.raises(RuntimeError, match="not radial"):
        checker.check(site, [], lines[::-1], METRES)


@pytest.mark.parametrize(
    ("fields", "may_replace", "fits"),
    [
        ({"existing": True}, False, True),
        ({}, False, False),
        ({"existing": True, "length_m": 99}, False, False),
        ({"existing": True, "cost_factor": 2}, False, False),
        ({"conductor": "thick"}, True, True),
        ({"existing": True, "conductor": "thin"}, True, True),
        ({"existing": True, "conductor": "thick"}, True, False),
        ({"existing": True, "conductor": "thin", "circuits": 2}, True, False),
    ],
)
def test_a_line_must_match_its_route(fields, may_replace, fits):
    site = site_of((0, 0, 0), (100, 0, 5)).message
    site.routes.add(from_id="p1", to_id="p0", existing=True, conductor="thin")
    lines = [line_between(site, 0, 1, **fields)]
    if fits:
        assert not checker.check(site, [], lines, METRES, may_replace=may_replace)
    else:
        with pytest.raises(RuntimeError, match="matches no route"):
            checker.check(site, [], lines, METRES, may_replace=may_replace)


def test_an_existing_line_is_kept_only_once():
    site = site_of((0, 0, 0), (100, 0, 5)).message
    site.routes.add(from_id="p0", to_id="p1", existing=True)
    lines = [line_between(site, 0, 1, existing=True, normally_open=tie) for tie in (False, True)]
    with pytest.raises(RuntimeError, match="matches no route"):
        checker.check(site, [], lines, METRES, may_replace=True)


def test_a_line_to_a_dead_end_is_a_fault():
    site = site_of((0, 0, 0), (100, 0, 5), (200, 0, 0)).message
    site.points[2].kind = JUNCTION
    result = LayoutResult(lines=[line_between(site, 0, 1), line_between(site, 1, 2)], cost=200)
    with pytest.raises(RuntimeError, match="leads to no load"):
        layout_checker.broken_rules(LayoutRequest(site=site), result, METRES)


def check_line_along_the_x_axis(areas):
    site = site_of((0, 0, 0), (100, 0, 5)).message
    for rings in areas:
        add_area(site, *rings)
    return checker.check(site, [], [line_between(site, 0, 1)], METRES)


ENTERED = {
    "across": [[rectangle(10, -5, 11, 5)]],
    "wholly inside": [[rectangle(-5, -5, 105, 5)]],
    "from corner to corner": [[[(0, 0), (50, -9), (100, 0), (50, 9)]]],
    "a little inside an edge": [[rectangle(10, -0.05, 20, 5)]],
    "between two that adjoin": [[rectangle(10, 0, 20, 5)], [rectangle(10, -5, 20, 0)]],
    "out of a hole": [[rectangle(-9, -9, 90, 9), rectangle(-5, -5, 80, 5)]],
}
CLEAR = {
    "along an edge": [[rectangle(10, 0, 20, 5)]],
    "touching an edge": [[rectangle(10, -0.001, 20, 5)]],
    "past a corner": [[[(50, 0), (60, 9), (40, 9)]]],
    "through a narrow gap": [[rectangle(10, 0, 20, 5)], [rectangle(10, -5, 20, -0.004)]],
    "within a hole": [[rectangle(-9, -9, 109, 9), rectangle(0, -5, 100, 5)]],
    "through the waist of a bow tie": [[[(40, -5), (60, 5), (40, 5), (60, -5)]]],
    "across an area without width": [[[(50, -5), (50, 5), (50, 1)]]],
}


@pytest.mark.parametrize("case", ENTERED)
def test_a_line_in_a_forbidden_area_is_a_fault(case):
    with pytest.raises(RuntimeError, match="forbidden area"):
        check_line_along_the_x_axis(ENTERED[case])


@pytest.mark.parametrize("case", CLEAR)
def test_a_line_may_touch_a_forbidden_area(case):
    assert not check_line_along_the_x_axis(CLEAR[case])


def test_checking_many_areas_ends_on_a_cancel():
    areas = [[rectangle(west, 0, west + 1, 5)] for west in range(100)]
    with StillClock(checkpoints=80).running(), pytest.raises(CancelledError):
        check_line_along_the_x_axis(areas)
