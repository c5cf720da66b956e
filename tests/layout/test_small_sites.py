"""Sites whose layout, or why they have none, can be worked out by hand."""

import pytest

import feederforge as ff
from tests.support.outcomes import INFEASIBLE, OPTIMAL
from tests.support.sites import CABLES, add_area, site_of


def test_a_single_load_and_two_points_in_one_place_are_connected(suite):
    assert suite.layout(site_of((0, 0, 0), (30, 40, 5))).length_m == 50
    electrical = ff.Electrical(nominal_kv=10, conductor=CABLES[0])
    result = suite.layout(
        site_of((0, 0, 0), (30, 40, 5), (30, 40, 5), (0, 0, 5)), electrical=electrical
    )
    assert (result.summary.status, result.length_m, len(result.check.buses)) == (OPTIMAL, 50, 4)


@pytest.mark.parametrize(
    ("routes", "options", "code", "cause"),
    [
        ([(0, 1)], {}, "unreachable", '"p2"'),
        ([], {"feeder_capacity_kva": 50}, "too_little_capacity", '"p2" is by itself more'),
        (
            [],
            {"feeder_capacity_kva": 70, "max_feeders": 1},
            "too_little_capacity",
            "carry only 70 kVA",
        ),
    ],
)
def test_what_rules_out_every_layout_is_named(suite, routes, options, code, cause):
    result = suite.layout(site_of((0, 0, 0), (10, 0, 40), (20, 0, 60), routes=routes), **options)
    assert result.summary.status == INFEASIBLE
    assert cause in next(warning.message for warning in result.warnings if warning.code == code)


def test_a_line_bends_around_a_forbidden_area(suite):
    site = site_of((0, 0, 0), (100, 0, 1))
    add_area(site.message, [(40, -90), (60, -90), (60, 30), (40, 30)])
    result = suite.layout(site)
    assert (result.length_m, result.summary.status) == (50 + 20 + 50, OPTIMAL)
    assert {(corner.x, corner.y) for corner in result.added_junctions} == {(40, 30), (60, 30)}


def test_existing_lines_are_free_beside_straight_routes(suite):
    site = site_of((0, 0, 0), (1000, 0, 1), (1000, 10, 1))
    site.message.routes.add(from_id="p0", to_id="p2", existing=True)
    site.message.also_straight = True
    assert suite.layout(site).new_length_m == 10
