"""Sizing an existing network, against brute force and pandapower."""

import itertools
import math

import numpy as np
import pandapower.networks
import pytest

import feederforge as ff
from tests.conductors.cases import (
    ANNUITY_FACTOR,
    CATALOGUE,
    COST_PER_KW_LOST,
    old_feeder,
    one_line,
)
from tests.support.feeders import feeders
from tests.support.outcomes import INFEASIBLE, OPTIMAL, codes
from tests.support.pandapower_nets import exported, pandapower_loss
from tests.support.plans import economics
from tests.support.sites import CABLES


def allowed_choices(lines, rules):
    """Return each {line id: cable} that the rules allow. A line that is left out is kept."""
    line_above = {}
    for line in lines:
        upper_bus = min(int(line.from_bus[1:]), int(line.to_bus[1:]))
        line_above[line.id] = f"l{upper_bus - 1}"
    choices = []
    for cables in itertools.product([None, *CABLES], repeat=len(lines)):
        choice = {line.id: cable for line, cable in zip(lines, cables, strict=True) if cable}
        types = {cable.id for cable in choice.values()}
        thickens = any(
            cable.area_mm2 > choice.get(line_above[id_], cable).area_mm2
            for id_, cable in choice.items()
        )
        if len(types) <= (rules.max_types or math.inf) and not (rules.taper and thickens):
            choices.append(choice)
    return choices


def least_annual_cost(suite, network, limits, rules):
    """Return the cost of the cheapest choice within limits, or infinity."""
    lines = network.message.lines[:5]
    km = {line.id: line.length_km for line in lines}
    choices = allowed_choices(lines, rules)
    catalogue = [
        ff.Conductor(
            id=cable.id,
            r_ohm_per_km=cable.r_ohm_per_km,
            x_ohm_per_km=cable.x_ohm_per_km,
            max_a=cable.max_a,
        )
        for cable in CABLES
    ]
    conductors = [{id_: cable.id for id_, cable in choice.items()} for choice in choices]
    cases = ff.Profiles()
    for hours, load, generation in [(1, 1, 1), (0, 1, 0), (0, 0.25, 1)]:
        cases.snapshots.add(hours=hours, load_factor=load, generation_factor=generation)
    batch = suite.evaluate(
        network, conductors=conductors, catalogue=catalogue, limits=limits, profiles=cases
    )
    investments = np.array(
        [sum(cable.cost_per_km * km[id_] for id_, cable in choice.items()) for choice in choices]
    )
    costs = ANNUITY_FACTOR * investments + COST_PER_KW_LOST * batch.loss_kw
    return costs[batch.feasible].min(initial=math.inf)


@pytest.mark.parametrize("seed", range(24))
def test_sizing_equals_brute_force(suite, seed):
    network = old_feeder(seed)
    limits = ff.Limits(min_voltage_pu=(0.9, 0.965, 0.98)[seed % 3])
    rules = ff.ConductorRules(taper=seed % 5 == 1, max_types=1 if seed % 5 == 2 else None)
    optimum = least_annual_cost(suite, network, limits, rules)
    result = suite.size(network, CATALOGUE, economics(), limits=limits, rules=rules)
    if optimum == math.inf:
        assert result.summary.status == INFEASIBLE and "limits_broken" in codes(result)
    else:
        assert result.summary.status == OPTIMAL
        assert result.annual_cost == pytest.approx(optimum, rel=1e-6)


@pytest.mark.slow
def test_sizing_a_real_network_changes_only_its_lines_and_keeps_its_bound(
    suite, oberrhein, tmp_path
):
    (tmp_path / "conductors.csv").write_text(
        "conductor,cost_per_km\n"
        "NA2XS2Y 1x185 RM/25 12/20 kV,6000\n"
        "NA2XS2Y 1x240 RM/25 12/20 kV,8000\n"
    )
    result = suite.size(oberrhein, suite.load_catalogue(tmp_path), economics(nominal_kv=20))
    assert 0.8 * result.annual_cost < result.summary.lower_bound <= result.annual_cost
    assert result.annual_cost < result.initial_annual_cost

    net = exported(suite, ff.Network(result.network))
    original = pandapower.networks.mv_oberrhein()
    loss_kw = pandapower_loss(net)
    assert loss_kw == pytest.approx(result.loss_kw, rel=1e-4)
    assert pandapower_loss(ff.apply(result, original)) == pytest.approx(result.loss_kw, rel=1e-4)
    replaced = net.line[net.line.std_type != original.line.std_type]
    assert len(replaced) == sum(material.lines for material in result.materials) > 0
    assert net.load.name.equals(original.load.name)

    # The summary's bound is cut off at the answer. Those in its history are as they were proven.
    proven = max(progress.lower_bound for progress in result.summary.history)
    cost_per_km = np.where(replaced.std_type.str.contains("1x185"), 6000, 8000)
    cost = ANNUITY_FACTOR * (cost_per_km * replaced.length_km).sum() + COST_PER_KW_LOST * loss_kw
    assert result.annual_cost == pytest.approx(cost, rel=1e-4)
    assert 0 < proven <= cost


def test_a_network_whose_lines_are_all_unfed_is_refused_for_that(suite):
    network = one_line(load_kw=100, max_a=100)
    network.buses.add(id="apart", nominal_kv=10)
    network.sources[0].bus = "apart"
    with pytest.raises(ff.InputError, match="no line is both closed and fed"):
        suite.size(ff.Network(network), CATALOGUE, economics())


def test_sizing_says_when_a_fault_has_left_the_network_off_its_normal_state(suite):
    def warnings(network):
        result = suite.size(network, CATALOGUE, economics(), max_evaluations=10)
        return {each.code: list(each.ids) for each in result.warnings}

    network = feeders({"w2": 3000}, tie="4ohm")
    for line in network.message.lines:
        line.length_km = 1
    assert "sized_off_normal" not in warnings(network)

    limits = ff.Limits(max_voltage_pu=1.04)
    after = ff.after(network, suite.restore(network, ["W2"], limits=limits))
    found = warnings(after)
    assert (found["sized_off_normal"], found["standing_curtailment"]) == (["W2"], ["pv w2"])
    after.message.standing_faults.buses.append("e1")
    assert warnings(after)["live_fault"] == ["e1"]
    after.message.ClearField("standing_faults")
    assert warnings(after)["sized_off_normal"] == ["W2", "tie"]


def test_sizing_needs_lengths(suite, feeder33):
    with pytest.raises(ff.InputError, match="length_km"):
        suite.size(feeder33, CATALOGUE, economics())


def test_a_load_that_only_pandapower_refuses_is_the_callers_fault(suite):
    net = pandapower.networks.case33bw()
    net.load.loc[3, ["const_z_p_percent", "const_i_p_percent"]] = 80
    with pytest.raises(ff.InputError, match='cannot solve load "load:3"'):
        suite.size(suite.load_network(net), CATALOGUE, economics(), max_evaluations=10)
