"""DC links and equivalent branches in CIM, against networks built in pandapower."""

import pandapower as pp
import pytest

import feederforge as ff
from tests.support.cim_writer import CimExport, noted, read_cim


def two_lines():
    """Return the same two feeders, each with a load, in CIM and in pandapower."""
    cim = CimExport()
    net = pp.create_empty_network()
    for node in "abc":
        cim.node(node)
    a, b, c = pp.create_buses(net, 3, 20)
    cim.grid("grid", "a")
    pp.create_ext_grid(net, a)
    for node, bus in (("b", b), ("c", c)):
        cim.line(f"to {node}", "a", node)
        cim.load(f"at {node}", node)
        pp.create_line_from_parameters(net, a, bus, 1, 2, 1, 0, 1)
        pp.create_load(net, bus, 2, 0.5)
    return cim, net


def assert_same_voltages(suite, cim, net):
    pp.runpp(net, numba=False)
    flow = suite.flow(ff.Network(read_cim(cim)[0]))
    assert [bus.voltage_pu for bus in flow.buses] == pytest.approx(list(net.res_bus.vm_pu))


def test_the_converters_of_a_dc_link_exchange_their_power(suite):
    cim, net = two_lines()
    cim.add("DCLineSegment", "link")
    cim.load("rectifier", "b", p=1, q=0.2, class_name="CsConverter")
    cim.equipment("VsConverter", "inverter", "c", ssh={"p": -0.95, "q": 0, "targetUpcc": 19.9})
    pp.create_load(net, 1, 1, 0.2)
    pp.create_gen(net, 2, 0.95, 19.9 / 20)
    assert_same_voltages(suite, cim, net)
    assert noted(read_cim(cim)[1], "dc_links") == ["converter:0", "converter:1"]


def test_an_equivalent_branch_may_differ_by_direction(suite):
    cim, net = two_lines()
    cim.node("d")
    cim.load("at d", "d")
    cim.equipment("EquivalentBranch", "equivalent", "c", "d", r=1, x=2, r21=3, x21=4)
    d = pp.create_bus(net, 20)
    pp.create_load(net, d, 2, 0.5)
    pp.create_impedance(net, 2, d, 1 / 400, 2 / 400, 1, rtf_pu=3 / 400, xtf_pu=4 / 400)
    assert_same_voltages(suite, cim, net)
