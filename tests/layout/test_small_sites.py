"""Sites whose layout, or why they have none, can be worked out by hand."""

import pytest

import feederforge as ff
from tests.support.outcomes import INFEASIBLE, OPTIMAL
from tests.support.sites import CABLES, JUNCTION, add_area, site_of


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


def test_a_cable_to_a_dead_end_is_no_part_of_a_layout_unless_it_ends_at_a_load(suite):
    """The load takes 144 A, and the spur's charging would bring that under the cable's 135 A."""
    site = site_of((0, 0, 0), (1000, 0, 5000), (21_000, 0, 0), routes=[(0, 1), (1, 2)])
    site.message.routes[1].existing = True
    electrical = ff.Electrical(nominal_kv=20, power_factor=0.8, conductor=CABLES[0])
    electrical.conductor.max_a = 135
    electrical.conductor.c_nf_per_km = 400
    kept = suite.layout(site, electrical=electrical)
    assert (kept.summary.status, len(kept.lines)) == (OPTIMAL, 2)

    site.message.points[2].kind = JUNCTION
    left_out = suite.layout(site, electrical=electrical)
    assert (left_out.summary.status, len(left_out.lines)) == (INFEASIBLE, 1)


def test_a_second_feeder_round_a_corner_needs_a_junction_of_its_own(suite):
    site = site_of((0, 0, 0), (80, 0, 50), (80, -10, 50))
    add_area(site.message, [(40, 30), (35, -900), (45, -900)])
    assert suite.layout(site, feeder_capacity_kva=50).length_m > 1800
    site.message.points.add(id="second", kind=JUNCTION, x=40, y=30)
    assert suite.layout(site, feeder_capacity_kva=50).length_m < 210


def test_a_voltage_of_next_to_nothing_is_refused_by_its_field(suite):
    site = site_of((0, 0, 0), (30, 40, 5))
    with pytest.raises(ff.InputError, match=r"`electrical\.nominal_kv` must be at least"):
        suite.layout(site, electrical=ff.Electrical(nominal_kv=1e-200, conductor=CABLES[0]))
    economics = ff.Economics(nominal_kv=1e-200, years=20, price_per_kwh=0.1, loss_hours=2000)
    with pytest.raises(ff.InputError, match=r"`economics\.nominal_kv` must be at least"):
        suite.plan(site, ff.Catalogue(CABLES), economics)
    least = ff.Electrical(nominal_kv=0.001, conductor=CABLES[0])
    assert suite.layout(site, electrical=least).summary.status == INFEASIBLE
