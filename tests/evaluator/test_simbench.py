"""SimBench's grids with their own profiles, against pandapower on sampled steps."""

import numpy as np
import pandapower as pp
import pytest
import simbench

from tests.support.outcomes import FEASIBLE
from tests.support.pandapower_nets import pandapower_loss

pytestmark = pytest.mark.slow


def by_pandapower(net, powers, steps):
    """Return the loss in each of these steps, and each bus's voltage."""
    losses, voltages = [], []
    for step in steps:
        for (table, column), values in powers.items():
            if len(net[table]):
                net[table][column] = values.loc[step]
        losses.append(pandapower_loss(net))
        voltages.append(net.res_bus.vm_pu.to_numpy().copy())
    return np.array(losses), np.array(voltages)


@pytest.mark.parametrize("code", ["1-MV-semiurb--2-sw", "1-LV-semiurb4--2-sw"])
def test_sampled_steps_and_load_cases_agree(suite, code):
    net = simbench.get_simbench_net(code)
    network = suite.load_network(net)
    year = suite.load_profiles(net, network)
    cases = suite.load_profiles(net, network, cases=["hL", "lPV"])
    steps = np.random.default_rng(0).choice(35_136, 20)
    of_year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    of_cases = simbench.get_absolute_values(net, profiles_instead_of_study_cases=False)

    stored = pp.from_json_string(pp.to_json(net))
    for profiles, rows, expected in [
        (year, steps, by_pandapower(net, of_year, steps)),
        (cases, [0, 1], by_pandapower(stored, of_cases, ["hL", "lPV"])),
    ]:
        batch = suite.evaluate(network, profiles=profiles, snapshots=rows, details=True)
        assert batch.loss_kw == pytest.approx(expected[0], rel=1e-4)
        assert batch.bus_voltage_pu == pytest.approx(expected[1], abs=1e-6)


def test_the_saving_over_a_year_is_the_sum_of_steps_on_which_pandapower_agrees(suite):
    net = simbench.get_simbench_net("1-MV-rural--1-sw")
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    network = suite.load_network(net)
    year = suite.load_profiles(net, network)
    result = suite.reconfigure(network, profiles=year)
    assert result.summary.status == FEASIBLE
    assert result.initial.hours_outside_limits > 0 == result.best.hours_outside_limits

    mwh = []
    every = np.arange(35_136)
    for state in (result.initial, result.best):
        open_sets = np.tile([network.switch_ids.index(id_) for id_ in state.open], (len(every), 1))
        by_step = suite.evaluate(network, open_sets, profiles=year, snapshots=every)
        mwh.append(by_step.loss_kw.sum() / 4000)
        steps = [by_step.max_voltage_pu.argmax(), *every[::2345]]
        net.switch.closed = ~("switch:" + net.switch.index.astype(str)).isin(list(state.open))
        losses, voltages = by_pandapower(net, powers, steps)
        assert by_step.loss_kw[steps] == pytest.approx(losses, rel=1e-4)
        assert voltages.max() == pytest.approx(state.max_voltage_pu, abs=1e-6)
    assert result.annual_saving_mwh == pytest.approx(mwh[0] - mwh[1])
    assert result.annual_saving_mwh > 0
