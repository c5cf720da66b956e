"""Follows the order of every fault of real networks in pandapower, one step after another."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pandapower.topology
import pytest
import simbench

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import SWITCH_ACTION_CLOSE

LIMITS = ff.Limits(min_voltage_pu=0.9, max_voltage_pu=1.1)
COLD_LOAD = 1.1
UNITS = ("sgen", "storage")
NETS = {
    "mv_oberrhein at high load": pandapower.networks.mv_oberrhein,
    "mv_oberrhein": lambda: pandapower.networks.mv_oberrhein("generation"),
    "1-MV-rural--1-sw": lambda: simbench.get_simbench_net("1-MV-rural--1-sw"),
    "1-MV-comm--2-sw": lambda: simbench.get_simbench_net("1-MV-comm--2-sw"),
}


def row_of(id_):
    table, index = id_.split(":")
    return table, int(index)


class ControlRoom:
    """A pandapower network from the moment at which the protection has opened."""

    def __init__(self, stored, result):
        self.stored = stored
        self.net = net = copy.deepcopy(stored)
        self.result = result
        for id_ in result.tripped:
            assert net.switch.closed[row_of(id_)[1]] and net.switch.type[row_of(id_)[1]] == "CB"
            net.switch.loc[row_of(id_)[1], "closed"] = False
        for id_ in result.lost_sources:
            net.ext_grid.loc[row_of(id_)[1], "in_service"] = False
        dead = self.dark_buses()
        self.interrupted_kw = self.dark_kw(dead)
        net.load.loc[net.load.bus.isin(dead), "scaling"] *= COLD_LOAD
        self.curtail(unit for unit in result.curtailment if unit.before_switching)
        for table in UNITS:
            net[table].loc[net[table].bus.isin(dead), "scaling"] = 0

    def curtail(self, units):
        for unit in units:
            table, index = row_of(unit.id)
            self.net[table].loc[index, "scaling"] = self.stored[table].scaling[index] * unit.share

    def dark_buses(self):
        return pandapower.topology.unsupplied_buses(self.net)

    def dark_kw(self, buses):
        loads = self.stored.load[self.stored.load.bus.isin(buses)]
        return (loads.p_mw * loads.scaling).sum() * 1e3

    def operate(self, step):
        switch = row_of(step.id)[1]
        assert self.net.switch.closed[switch] != (step.action == SWITCH_ACTION_CLOSE)
        assert (step.name, step.bus) == (
            self.net.switch.name[switch],
            f"bus:{self.net.switch.bus[switch]}",
        )
        self.net.switch.loc[switch, "closed"] = step.action == SWITCH_ACTION_CLOSE

    def settle(self):
        for table in ("load", *UNITS):
            self.net[table]["scaling"] = self.stored[table].scaling
        self.curtail(self.result.curtailment)

    def assert_figures(self, stated):
        net = self.net
        pp.runpp(net, numba=False, init="dc")
        loading = np.nanmax([*net.res_line.loading_percent, *net.res_trafo.loading_percent])
        voltage = net.res_bus.vm_pu
        assert stated.loss_kw == pytest.approx(
            (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()) * 1e3, rel=1e-4
        )
        assert (stated.min_voltage_pu, stated.max_voltage_pu) == pytest.approx(
            (voltage.min(), voltage.max()), abs=1e-6
        )
        assert stated.max_loading_percent == pytest.approx(loading, abs=1e-3)
        assert stated.within_limits == (
            loading <= 100 and voltage.between(0.9, 1.1).sum() == voltage.count()
        )
        table, index = row_of(self.result.faults[0])
        assert not net[f"res_{table}"].loading_percent[index] > 1e-6  # the fault is dead


@pytest.mark.parametrize(
    ("name", "stride"),
    [
        ("mv_oberrhein at high load", 15),
        pytest.param("mv_oberrhein", 1, marks=pytest.mark.slow),
        pytest.param("1-MV-rural--1-sw", 1, marks=pytest.mark.slow),
        pytest.param("1-MV-comm--2-sw", 1, marks=pytest.mark.slow),
    ],
)
def test_each_step_is_as_stated_for_every_fault(suite, name, stride):
    net = NETS[name]()
    net.pop("profiles", None)
    network = suite.load_network(net)
    steps = 0
    for fault in network.branch_ids[::-stride]:
        result = suite.restore(network, [fault], limits=LIMITS, cold_load=COLD_LOAD)
        room = ControlRoom(net, result)
        assert result.interrupted_kw == pytest.approx(room.interrupted_kw)
        for step in result.switching:
            room.operate(step)
            room.assert_figures(step)
            unsolved = room.net.res_bus.index[room.net.res_bus.vm_pu.isna()]
            assert step.unserved_kw == pytest.approx(room.dark_kw(unsolved))
        steps += len(result.switching)
        dark = room.dark_buses()
        assert result.unserved_kw == pytest.approx(room.dark_kw(dark))
        assert {f"bus:{bus}" for bus in dark} == set(result.dark_buses)
        assert result.best.within_limits
        room.settle()
        room.assert_figures(result.best)
    assert steps > len(network.branch_ids) / stride
