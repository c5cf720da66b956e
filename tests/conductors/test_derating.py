"""A line's derating belongs to its route, and so applies to a new conductor."""

import pandapower
import pytest

import feederforge as ff
from feederforge_services.evaluator.engines.pandapower.origin import model_digest
from tests.conductors.cases import CATALOGUE, one_line
from tests.support.outcomes import OPTIMAL
from tests.support.pandapower_nets import exported
from tests.support.plans import economics


def derated_net(df):
    """Return a line for 100 A before its derating, which carries about 87 A."""
    net = pandapower.create_empty_network()
    start, end = pandapower.create_buses(net, 2, 10)
    pandapower.create_ext_grid(net, start)
    pandapower.create_line_from_parameters(net, start, end, 1, 0.5, 0.1, 0, 0.1, df=df)
    pandapower.create_load(net, end, 1.5)
    return net


def loading_percent(net):
    pandapower.runpp(net, numba=False)
    return net.res_line.loading_percent.iloc[0]


def test_a_new_conductor_is_derated_in_the_answer_and_in_the_users_file(suite):
    net = derated_net(0.6)
    result = suite.size(suite.load_network(net), CATALOGUE, economics(loss_hours=1))
    (line,) = result.lines
    assert result.summary.status == OPTIMAL
    assert line.conductor == "c70"  # at its full rating, c25 would do
    for changed in (exported(suite, ff.Network(result.network)), ff.apply(result, net)):
        assert changed.line.df.tolist() == [0.6]
        assert loading_percent(changed) == pytest.approx(line.loading_percent, rel=1e-6)


def test_the_derating_of_a_network_without_a_file_survives_its_export(suite):
    network = one_line(load_kw=1500, max_a=60)
    network.lines[0].derating = 0.6
    (line,) = suite.load_network(exported(suite, ff.Network(network))).message.lines
    assert (line.max_a, line.derating) == pytest.approx((60, 0.6))


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_each_engine_derates_a_candidates_conductor(suite, engine):
    conductor = ff.Conductor(id="new", r_ohm_per_km=0.5, x_ohm_per_km=0.1, max_a=100)
    net = derated_net(0.6)
    batch = suite.evaluate(
        suite.load_network(net),
        conductors=[{"line:0": "new"}],
        catalogue=[conductor],
        engine=engine,
    )
    assert batch.max_loading_percent[0] == pytest.approx(loading_percent(net), rel=1e-6)


def test_a_network_saved_without_the_field_keeps_its_file(suite):
    network = suite.load_network(derated_net(0.6)).message
    network.lines[0].ClearField("derating")
    assert model_digest(network) == network.origin.model_digest
