"""One rule for generation in the proof, the search and the check: limits hold without it too."""

import pytest

import feederforge as ff
from tests.support import sites
from tests.support.outcomes import INFEASIBLE, OPTIMAL
from tests.support.sites import CABLES, site_of


def far_load_with_generation(suite, min_voltage_pu, **solving):
    """Lay out one load, at about 0.88 pu alone and at 0.99 pu while its generator runs."""
    site = site_of((0, 0, 0), (8000, 0, 1200))
    site.message.points[1].generation_kw = 1080
    limits = ff.Limits(min_voltage_pu=min_voltage_pu)
    electrical = ff.Electrical(nominal_kv=10, conductor=CABLES[0], limits=limits)
    (forest,) = sites.forests(site.message)
    _, without_generation_pu, _ = sites.power_flow(site.message, forest, {"p1": CABLES[0]})
    return suite.layout(site, electrical=electrical, **solving), without_generation_pu


@pytest.mark.parametrize("method", ["auto", "fuzzy-pso"])
def test_a_load_that_needs_its_generation_is_infeasible_and_the_check_agrees(suite, method):
    result, without_generation_pu = far_load_with_generation(suite, 0.9, method=method)
    assert without_generation_pu < 0.9
    assert result.summary.status == INFEASIBLE
    assert result.check.min_voltage_pu == pytest.approx(without_generation_pu, abs=1e-5)
    assert result.check.violations


def test_the_same_load_is_laid_out_once_the_limit_holds_without_its_generation(suite):
    result, without_generation_pu = far_load_with_generation(suite, 0.87)
    assert without_generation_pu > 0.87
    assert result.summary.status == OPTIMAL and not result.check.violations
    assert result.check.min_voltage_pu == pytest.approx(without_generation_pu, abs=1e-5)
