"""An answer is written into a copy of the network that it was found for."""

import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import ReconfigureResult, RestoreResult
from tests.support import rated
from tests.support.pandapower_nets import small_net


def ring_with_a_fault():
    message = rated.ring()
    message.sources.add(bus="B", out_of_service=True)
    message.standing_faults.buses.append("B")
    message.standing_faults.lost_sources.append("B")
    message.normal_state.open.append("S4")
    return ff.Network(message)


def test_a_restoration_leaves_its_switch_states_faults_and_sources():
    network = ring_with_a_fault()
    result = RestoreResult(
        best={"open": ["S1", "S4"]},
        lost_sources=["grid"],
        returned_sources=["B"],
        standing_faults={"buses": ["S"], "held_switches": ["S1", "S4"], "lost_sources": ["grid"]},
        normal_state={"open": ["S3"]},
    )
    after = ff.after(network, result)
    assert after.open_ids == ["S1", "S4"]
    assert after.message.standing_faults == result.standing_faults
    assert after.message.normal_state == result.normal_state
    assert [source.out_of_service for source in after.message.sources] == [True, False]
    assert network.message == ring_with_a_fault().message


def test_the_way_back_clears_the_faults_and_a_reconfiguration_keeps_them():
    network = ring_with_a_fault()
    repaired = ff.after(network, RestoreResult(best={"open": ["S4"]})).message
    assert not repaired.HasField("standing_faults") and not repaired.HasField("normal_state")
    switched = ff.after(network, ReconfigureResult(best={"open": ["S2"]}))
    assert switched.open_ids == ["S2"]
    assert switched.message.standing_faults == network.message.standing_faults
    assert switched.message.normal_state == network.message.normal_state


@pytest.mark.parametrize(
    ("result", "problem"),
    [(RestoreResult(), "no answer"), (RestoreResult(best={"open": ["S9"]}), "'S9', which is no")],
)
def test_a_result_that_does_not_fit_the_network_is_refused(result, problem):
    with pytest.raises(ff.InputError, match=problem):
        ff.after(ff.Network(rated.ring()), result)


@pytest.mark.parametrize("switch_table", ["switch", "line"])
def test_a_pandapower_network_gets_the_columns_of_a_fault_and_loses_them_again(switch_table):
    net = small_net()
    pp.create_ext_grid(net, 2, index=5)
    if switch_table == "line":
        net.switch = net.switch.iloc[:0]
    held = [f"{switch_table}:1", f"{switch_table}:2"]
    normal = [f"{switch_table}:3"]
    restoration = RestoreResult(
        best={"open": held},
        lost_sources=["ext_grid:5"],
        standing_faults={"buses": ["bus:2"], "held_switches": held, "lost_sources": ["ext_grid:5"]},
        normal_state={"open": normal},
    )
    faulted = ff.apply(restoration, net)
    assert faulted.bus.faulted.tolist() == [False, False, True, False]
    assert faulted[switch_table].held.tolist() == [False, True, True, False]
    assert faulted[switch_table].open_when_normal.tolist() == [False, False, False, True]
    assert faulted.ext_grid.held.tolist() == [False, True]
    assert faulted.ext_grid.in_service.tolist() == [True, False]
    assert "faulted" not in faulted.line

    repaired = ff.apply(
        RestoreResult(best={"open": normal}, returned_sources=["ext_grid:5"]), faulted
    )
    assert repaired.ext_grid.in_service.all()
    for table in ("bus", "line", "switch", "ext_grid"):
        assert list(repaired[table]) == list(net[table])
