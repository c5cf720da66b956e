"""Restoration in a network that came from a pandapower file, which the reference engine solves."""

import pandapower as pp
import pytest

import feederforge as ff
from tests.support import command, networks, pandapower_nets
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes


def two_source_net(element, source="ext_grid"):
    """A chain from a source at bus 0, with no switch before bus 1, to one at bus 4."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 2, in_service=False, index=7)
    pp.create_ext_grid(net, 4, index=3)
    if source == "gen":
        pp.create_gen(net, 0, 0, slack=True, index=5)
    else:
        pp.create_ext_grid(net, 0, index=5)
    for bus in range(4):
        line = pandapower_nets.line(net, bus, bus + 1, km=3)
        pp.create_switch(net, bus + 1, line, "l", closed=bus != 2)
        if bus:
            pp.create_load(net, bus, 0.8, 0.2)
    if element == "dcline":
        pp.create_dcline(net, 3, 1, 0.3, 1, 0, 0.999, 0.999)
    elif element == "svc":
        pp.create_svc(net, 2, 1, -10, 1.0, 145)
    return net


@pytest.mark.parametrize(
    ("element", "source"), [("dcline", "ext_grid"), ("svc", "gen"), (None, "ext_grid")]
)
def test_a_lost_source_is_no_edit_of_the_file(suite, element, source):
    net = two_source_net(element, source)
    network = suite.load_network(net)
    result = suite.restore(network, ["line:0"])
    assert (list(result.lost_sources), result.unserved_kw) == ([f"{source}:5"], 0)
    net[source].loc[5, "in_service"] = False
    net.switch.closed = [False, True, True, True]
    assert result.check.loss_kw == pytest.approx(pandapower_nets.pandapower_loss(net), rel=1e-4)
    assert len(suite.restore(network, every_fault=True).audit) == 3


def test_the_file_follows_a_source_taken_out_but_no_other_edit(suite):
    network = suite.load_network(two_source_net("svc"))
    message = networks.edited(network)
    message.sources[2].out_of_service = True
    exported = pandapower_nets.exported(suite, ff.Network(message))
    assert exported.ext_grid.in_service.to_dict() == {7: False, 3: True, 5: False}
    assert len(exported.svc) == 1

    message.loads[0].p_kw += 1
    with pytest.raises(ff.InputError, match="edited after its import"):
        suite.flow(ff.Network(message))
    message = networks.edited(network)
    message.sources[0].out_of_service, message.sources[2].out_of_service = False, True
    with pytest.raises(ff.InputError, match="edited after its import"):
        suite.flow(ff.Network(message))


@pytest.mark.parametrize(("element", "status"), [(None, OPTIMAL), ("svc", FEASIBLE)])
def test_trying_every_plan_is_no_proof_with_elements_that_only_pandapower_reads(
    suite, element, status
):
    net = two_source_net(element)
    net.line.loc[2, "max_i_ka"] = 0.035  # enough for bus 2, but not for bus 1 too
    result = suite.restore(suite.load_network(net), ["line:0"])
    assert (result.summary.status, result.unserved_kw > 0) == (status, True)
    assert (result.summary.lower_bound == 0) == (status == FEASIBLE)
    assert "not_confirmed" not in codes(result)


@pytest.mark.parametrize("left_out", ["cell", "column"])
def test_a_source_can_be_lost_though_the_file_does_not_say_that_it_is_in_service(suite, left_out):
    net = two_source_net("svc")
    net.ext_grid = net.ext_grid.drop(index=7).astype({"in_service": object})
    net.ext_grid.loc[5, "in_service"] = None
    if left_out == "column":
        del net.ext_grid["in_service"]
    result = suite.restore(suite.load_network(net), ["line:0"])
    expected = suite.restore(suite.load_network(two_source_net("svc")), ["line:0"])
    assert result.lost_sources == ["ext_grid:5"]
    assert result.check.loss_kw == pytest.approx(expected.check.loss_kw)


def test_the_command_writes_the_restored_network_without_its_lost_source(suite, tmp_path):
    pp.to_json(two_source_net("svc"), str(tmp_path / "net.json"))
    out = tmp_path / "out"
    done = command.run(
        "restore",
        tmp_path / "net.json",
        "--fault",
        "line:0",
        "--out",
        out,
        "--server",
        suite.target,
    )
    assert done.returncode == 0
    written = pp.from_json(str(out / "network.json"))
    assert written.ext_grid.in_service.to_dict() == {7: False, 3: True, 5: False}
    assert written.switch.closed.tolist() == [False, True, True, True]
