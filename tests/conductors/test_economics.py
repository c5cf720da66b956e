"""How interest, growth, coincidence and feed-in enter a plan's size and cost."""

import pytest

import feederforge as ff
from tests.conductors.cases import ANNUITY_FACTOR, CATALOGUE
from tests.support.plans import economics
from tests.support.sites import site_of


def test_without_interest_the_investment_is_spread_evenly(suite):
    result = suite.plan(
        site_of((0, 0, 0), (1000, 0, 10)), CATALOGUE, economics(interest_per_year=0)
    )
    assert result.annual_investment == pytest.approx(20_000 / 20)


@pytest.mark.parametrize(
    ("changes", "generation_kw", "density", "conductor"),
    [
        ({}, 0, None, "c25"),  # 1500 kVA is 87 A
        ({"growth_per_year": 0.02}, 0, None, "c70"),  # 129 A in the last year
        ({"growth_per_year": 0.02, "coincidence": 0.8}, 0, None, "c25"),
        ({}, 4500, None, "c150"),  # 240 A flow back
        ({}, 0, 1.0, "c150"),
    ],
)
def test_growth_coincidence_feed_in_and_density_decide_the_size(
    suite, changes, generation_kw, density, conductor
):
    site = site_of((0, 0, 0), (500, 0, 1500))
    site.message.points[1].generation_kw = generation_kw
    rules = ff.ConductorRules(current_density_a_per_mm2=density)
    result = suite.plan(site, CATALOGUE, economics(loss_hours=1, **changes), rules=rules)
    assert result.lines[0].conductor == conductor and not result.check.violations


def test_with_growth_the_loss_cost_is_the_annuity_of_each_years(suite):
    site = site_of((0, 0, 0), (100, 0, 100))
    flat = suite.plan(site, CATALOGUE, economics(growth_per_year=0))
    growing = suite.plan(site, CATALOGUE, economics(growth_per_year=0.03))
    present = sum(flat.annual_loss_cost * 1.03 ** (2 * year) / 1.05**year for year in range(1, 21))
    assert growing.annual_loss_cost == pytest.approx(ANNUITY_FACTOR * present, rel=1e-3)
