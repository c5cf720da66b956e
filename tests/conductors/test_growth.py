"""With growth, limits hold in the lightest year as well as in the heaviest."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.conductors.checked_cases import cases_to_check
from feederforge_services.conductors.plan.problem import economics_of
from feederforge_services.conductors.size.problem import NetworkToSize
from tests.conductors.cases import CATALOGUE, one_line
from tests.support import plans
from tests.support.outcomes import INFEASIBLE, OPTIMAL, codes
from tests.support.plans import economics
from tests.support.sites import CABLES, site_of


def size(suite, network, limits=None, **changes):
    prices = economics(loss_hours=1, **changes)
    return suite.size(ff.Network(network), CATALOGUE, prices, limits=limits)


def exporting_line(generation_kw):
    """Return a line for about 1,730 kW, with 1,000 kW of load at its end."""
    network = one_line(load_kw=1000, max_a=100)
    network.generators.add(id="sun", bus="end", p_kw=generation_kw)
    return network


def test_a_line_that_export_overloads_today_is_replaced_though_the_load_grows(suite):
    result = size(suite, exporting_line(2850), growth_per_year=0.03, feed_in_load_factor=1.0)
    assert result.summary.status == OPTIMAL and not result.lines[0].existing
    assert "initially_violating" in codes(result)


@pytest.mark.parametrize(("share", "generation_kw"), [(None, 1920), (1.0, 2400)])
def test_a_line_that_export_overloads_in_the_last_year_is_replaced(suite, share, generation_kw):
    network = exporting_line(generation_kw)
    assert size(suite, network, feed_in_load_factor=share).lines[0].existing
    result = size(suite, network, feed_in_load_factor=share, growth_per_year=-0.03)
    assert result.summary.status == OPTIMAL and not result.lines[0].existing


def test_a_capacitor_that_overloads_a_line_today_counts(suite):
    network = one_line(load_kw=100, max_a=100)
    network.loads[0].q_kvar = 1000
    network.shunts.add(id="bank", bus="end", q_kvar=-2850)
    assert not size(suite, network, growth_per_year=0.03).lines[0].existing


def test_an_upper_limit_below_the_source_voltage_counts_today_on_a_plain_feeder(suite):
    network = one_line(load_kw=1000, max_a=400)
    network.lines[0].r_ohm = 2  # the end is at 0.98 pu today, and lower in later years
    network.buses[1].max_voltage_pu = 0.976
    assert size(suite, network, growth_per_year=0.03).summary.status == INFEASIBLE


def test_a_plan_carries_the_feed_in_of_the_last_year_if_the_load_shrinks(suite):
    site = site_of((0, 0, 0), (500, 0, 1500))
    site.message.points[1].generation_kw = 3000
    conductors = []
    for growth in (0, -0.05):
        prices = economics(loss_hours=1, feed_in_load_factor=1, growth_per_year=growth)
        conductors.append(suite.plan(site, CATALOGUE, prices).lines[0].conductor)
    assert conductors == ["c25", "c70"]


def test_the_check_of_a_sized_network_always_has_the_lightest_year():
    prices = economics(years=2, interest_per_year=0, growth_per_year=0.1, coincidence=0.5)
    cases = cases_to_check(pb.SizeRequest(network=one_line(1000, 100), economics=prices))
    for_losses = ((1.1**2 + 1.21**2) / 2) ** 0.5
    loads = [case.load_factor for case in cases.snapshots]
    assert loads == pytest.approx([0.5 * for_losses, 0.5 * 1.21, 0.5])


def test_plain_loads_are_searched_without_the_lightest_year():
    shared = {"catalogue": CABLES, "economics": economics(growth_per_year=0.03)}
    problem = NetworkToSize(pb.SizeRequest(network=one_line(1000, 100), **shared))
    assert problem.cases.ids() == ["losses", "peak"]
    request = pb.PlanRequest(site=site_of((0, 0, 0), (500, 0, 1500)).message, **shared)
    assert [case.id for case in economics_of(request).load_cases().snapshots] == ["losses", "peak"]


def test_the_search_and_the_check_of_a_plan_come_to_the_same_cases():
    for seed in range(100):
        request = plans.mixed_plan_request(np.random.default_rng(seed))
        prices = economics_of(request)
        searched = prices.load_cases(1 / prices.coincidence).snapshots
        for ours, theirs in zip(searched, cases_to_check(request).snapshots, strict=True):
            assert (ours.id, ours.generation_factor) == (theirs.id, theirs.generation_factor)
            assert ours.load_factor == pytest.approx(theirs.load_factor)
