"""CIM lines and switches between different nominal voltages, and the units of a model."""

import pytest

from tests.support.cim_writer import CimExport, noted, read_cim
from tests.support.damage import zipped


def feeder(middle_kv, far_kv):
    """Return a grid at 20 kV, a line to node b, and a breaker to a load at node c."""
    cim = CimExport()
    cim.grid("grid", cim.node("a"), kv=20.6)
    cim.line("line", "a", cim.node("b", middle_kv), bch=1e-4)
    cim.limit("line.2", 300)
    cim.switch("breaker", "b", cim.node("c", far_kv), ratedCurrent=400)
    cim.load("load", "c")
    return cim


@pytest.fixture
def load(suite, tmp_path):
    def loaded(cim):
        (tmp_path / "model.zip").write_bytes(zipped(cim.files()))
        return suite.load_network(tmp_path / "model.zip")

    return loaded


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
@pytest.mark.parametrize("nominal_kv", [(21, 20), (21, 21), (21, 22)])
def test_kv_and_ohms_carry_over_lines_and_switches(suite, load, engine, nominal_kv):
    def solved(middle_kv, far_kv):
        cim = feeder(middle_kv, far_kv)
        cim.equipment("EquivalentShunt", "bank", "b", b=1e-3)
        cim.equipment("SeriesCompensator", "reactor", "b", cim.node("d", middle_kv), x=2)
        heating = cim.add("LoadResponseCharacteristic", "heating", pConstantImpedance=1)
        cim.load("heaters", "d", p=middle_kv**2 / 200, q=0, LoadResponse=heating)  # 200 ohm
        network = load(cim)
        flow = suite.flow(network, engine=engine)
        buses = zip(flow.buses, network.message.buses, strict=True)
        kv = [result.voltage_pu * bus.nominal_kv for result, bus in buses]
        return [*kv, flow.loss_kw, flow.max_loading_percent]

    assert solved(*nominal_kv) == pytest.approx(solved(20, 20), rel=1e-5)


def test_a_bus_on_another_base_is_named_and_keeps_its_limits_and_set_points_in_kv():
    cim = feeder(20, 22)
    cim.set("level22", highVoltageLimit=23)
    cim.regulating("SynchronousMachine", "machine", "c", kv=20.4)
    cim.solved_voltage("c", 20.4, -0.1)
    network, findings = read_cim(cim)
    bus = network.buses[2]
    assert (bus.nominal_kv, bus.min_voltage_pu, bus.max_voltage_pu) == pytest.approx(
        (20, 0.99, 1.15)
    )
    assert network.generators[0].voltage_pu == pytest.approx(1.02)
    assert noted(findings, "common_base") == ["bus:2"]
    assert noted(findings, "mixed_voltages") == ["switch:0"]
    assert noted(findings, "sv_mismatch") is None


def test_a_line_between_two_levels_acts_as_a_transformer_and_is_named():
    network, findings = read_cim(feeder(10, 10))
    assert [bus.nominal_kv for bus in network.buses] == [20, 10, 10]
    assert noted(findings, "mixed_voltages") == ["line:0"]


def test_a_ratio_that_is_written_into_a_lines_shunt_is_taken_out():
    # 0.005 + 0.01j pu with a charging of 0.04 pu, on 1 MVA, from 20 to 22 kV.
    ohm = (0.005 + 0.01j) * 20 * 22
    shunt = (1.1 + 1 / 1.1 - 2) / ohm + 0.02j / 20**2 + 0.02j / 22**2
    cim = feeder(22, 22)
    cim.set("line", r=ohm.real, x=ohm.imag, gch=shunt.real, bch=shunt.imag)
    network, _ = read_cim(cim)
    (line,) = network.lines
    assert [bus.nominal_kv for bus in network.buses] == [20, 22, 22]
    assert (line.r_ohm, line.x_ohm, line.b_us) == pytest.approx((2, 4, 100))


def at_voltage(voltage, power, **line):
    cim = CimExport()
    cim.grid("grid", cim.node("a", voltage), kv=voltage)
    cim.line("line", "a", cim.node("b", voltage), **line)
    cim.load("load", "b", p=power, q=0)
    return cim


@pytest.mark.parametrize(
    ("voltage", "power", "line", "kv"),
    [
        (400, 5000, {"r": 0.1, "x": 0.02, "length": 100}, 0.4),
        (400, 500, {"r": 0.1, "x": 0.02, "length": 100}, 0.4),
        (400, 500, {"r": 3, "x": 30, "length": 100}, 400),
        (400, 500, {"length": None}, 400),
        (110, 50, {}, 110),
        (20_000, 2e6, {"length": 4000}, 20),
    ],
)
def test_units_in_doubt_follow_the_powers_and_the_lines_and_are_named(voltage, power, line, kv):
    cim = at_voltage(voltage, power, **line)
    cim.add("BaseVoltage", "unused", nominalVoltage=48)
    cim.add("IEC61970CIMVersion", "version")
    network, findings = read_cim(cim.one_file())
    assert network.buses[0].nominal_kv == pytest.approx(kv)
    assert noted(findings, "units_assumed") == []


def test_units_that_a_header_or_a_voltage_settles_are_not_named():
    for files in (at_voltage(400, 500).files(), at_voltage(20, 2).one_file()):
        assert noted(read_cim(files)[1], "units_assumed") is None
