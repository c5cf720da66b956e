"""Cases in which a bound, or the word "least", is easily wrong."""

import copy
import itertools
import math

import pandapower as pp
import pandapower.networks
import pytest

import feederforge as ff
from tests.conductors.cases import (
    ANNUITY_FACTOR,
    CATALOGUE,
    COST_PER_KW_LOST,
)
from tests.support import pandapower_nets, sites
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL
from tests.support.plans import economics
from tests.support.sites import CABLES, site_of


def annual_cost_with_growth(site, cable, growth):
    """Return the cost of a one-line site with this cable, or infinity if it breaks a limit."""
    (forest,) = sites.forests(site.message)
    load = site.message.points[1]

    def flow_at(factor):
        grown = site_of((0, 0, 0), (load.x, 0, load.kva * factor)).message
        return sites.power_flow(grown, forest, {load.id: cable})

    _, voltage, loading = flow_at((1 + growth) ** 20)
    if voltage < 0.9 or loading > 100:
        return math.inf
    # Losses are priced at the one load whose square is the annuity of each year's.
    squares = sum((1 + growth) ** (2 * year) / 1.05**year for year in range(1, 21))
    loss_kw, _, _ = flow_at(math.sqrt(ANNUITY_FACTOR * squares))
    return ANNUITY_FACTOR * cable.cost_per_km * load.x / 1e3 + COST_PER_KW_LOST * loss_kw


@pytest.mark.parametrize("growth", [0.02, 0.035])
@pytest.mark.parametrize(("metres", "kva"), [(2500, 900), (4000, 1100), (7000, 600)])
def test_with_growth_a_plan_has_an_answer_and_a_bound_below_it(suite, metres, kva, growth):
    """Limits hold at the last year's load, but the loss is that of a lower one."""
    site = site_of((0, 0, 0), (metres, 0, kva))
    optimum = min(annual_cost_with_growth(site, cable, growth) for cable in CABLES)
    result = suite.plan(site, CATALOGUE, economics(growth_per_year=growth))
    assert result.summary.status in (OPTIMAL, FEASIBLE)
    assert result.annual_cost == pytest.approx(optimum, rel=1e-6)
    proven = max(progress.lower_bound for progress in result.summary.history)
    assert 0.95 * optimum < proven <= optimum * (1 + 1e-6)


def feeder_with_feed_in():
    """Return three 20 kV lines, with a generator at the far end that raises the voltage."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, vn_kv=20)
    pp.create_ext_grid(net, buses[0], vm_pu=1.046)
    for near, far in itertools.pairwise(buses):
        pandapower_nets.line(
            net, near, far, km=4, r_ohm_per_km=0.2, x_ohm_per_km=0.3, c_nf_per_km=10
        )
        pp.create_load(net, far, p_mw=0.1)
    pp.create_sgen(net, buses[-1], p_mw=2.5)
    return net


def highest_voltage(net, cables):
    """Return pandapower's highest voltage with these cables. None keeps a line as it is."""
    net = copy.deepcopy(net)
    for index, cable in enumerate(cables):
        if cable:
            for column in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"):
                net.line.loc[index, column] = getattr(cable, column)
    net.load.scaling = 0.25  # the feed-in case
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.max()


def test_the_least_violating_sizing_of_an_overvoltage_is_not_the_strongest(suite):
    """The cable with the highest rating has more resistance and charging than the other."""
    shared = {"x_ohm_per_km": 0.12, "cost_per_km": 50_000}
    cables = [
        ff.ConductorType(
            id="copper", area_mm2=150, max_a=380, r_ohm_per_km=0.12, c_nf_per_km=200, **shared
        ),
        ff.ConductorType(
            id="aluminium", area_mm2=240, max_a=420, r_ohm_per_km=0.125, c_nf_per_km=2500, **shared
        ),
    ]
    net = feeder_with_feed_in()
    choices = itertools.product([None, *cables], repeat=3)
    least_pu = min(highest_voltage(net, choice) for choice in choices)
    assert 1.05 < least_pu < highest_voltage(net, [cables[1]] * 3) - 0.001

    result = suite.size(
        suite.load_network(net),
        ff.Catalogue(cables),
        economics(nominal_kv=20),
        limits=ff.Limits(max_voltage_pu=1.05),
    )
    assert result.summary.status == INFEASIBLE
    assert result.check.max_voltage_pu == pytest.approx(least_pu, abs=1e-5)
