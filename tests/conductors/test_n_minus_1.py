"""Plans that feed every load after the loss of any one line."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import feederforge as ff
from tests.conductors.cases import CATALOGUE
from tests.support.outcomes import FEASIBLE, codes
from tests.support.pandapower_nets import exported
from tests.support.plans import economics
from tests.support.sites import random_site, site_of


@pytest.mark.parametrize(
    ("seed", "junctions", "routes"),
    [
        (0, 0, 0),
        pytest.param(1, 0, 0, marks=pytest.mark.slow),
        pytest.param(2, 3, 0.35, marks=pytest.mark.slow),
    ],
)
def test_after_the_loss_of_any_line_pandapower_finds_every_load_fed_within_limits(
    suite, seed, junctions, routes
):
    rng = np.random.default_rng(seed)
    site = random_site(
        rng, loads=9, substations=1 + seed % 2, junctions=junctions, routes=routes, kva=300
    )
    result = suite.plan(
        ff.Site(site),
        CATALOGUE,
        economics(),
        limits=ff.Limits(min_voltage_pu=0.97),
        n_minus_1=True,
        emergency_limits=ff.Limits(min_voltage_pu=0.95, max_loading_percent=110),
    )
    assert result.summary.status == FEASIBLE

    network = ff.Network(result.network)
    net = exported(suite, network)
    assert len(net.line) == len(result.lines) > 9 and len(net.load) >= 9
    tie_for = {outage.line: outage.close for outage in result.contingencies}
    closed_as_planned = net.switch.closed.copy()
    for lost in net.line.name:
        net.line["in_service"] = net.line.name != lost
        net.switch["closed"] = closed_as_planned | (net.switch.name == tie_for.get(lost))
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[net.load.bus].min(skipna=False) >= 0.95
        assert net.res_line.loading_percent.max() <= 110
    assert suite.reconfigure(network).best.within_limits
    assert suite.reliability(network).saidi > 0


def test_n_minus_1_closes_a_chain_into_one_ring(suite):
    site = site_of(
        (0, 0, 0), (1000, 0, 50), (2000, 0, 50), (2000, 1000, 50), (1000, 1000, 50), (0, 1000, 50)
    )
    result = suite.plan(site, CATALOGUE, economics(), n_minus_1=True)
    assert sum(line.length_m for line in result.lines) == 6000
    assert [line.normally_open for line in result.lines] == [False] * 5 + [True]


def test_a_lone_load_is_backed_on_its_own_route_with_a_warning(suite):
    result = suite.plan(site_of((0, 0, 0), (900, 0, 50)), CATALOGUE, economics(), n_minus_1=True)
    assert (result.summary.status, len(result.lines)) == (FEASIBLE, 2)
    assert "shared_route" in codes(result)
