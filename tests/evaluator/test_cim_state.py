"""Where a CIM model's state comes from: its sources, its powers, and the comparison with SV."""

import math

import pandapower as pp
import pytest

from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats.cim import comparison
from tests.support import cim_models
from tests.support.cim_models import one_line, with_transformer
from tests.support.cim_writer import noted, read_cim
from tests.support.damage import zipped


def solved_line(bch=0, solved_bch=0):
    """Return a model with the SV that pandapower finds if the line has `solved_bch`."""
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, a, vm_pu=1.02)
    pp.create_line_from_parameters(net, a, b, 1, 2, 1, solved_bch * 1e7 / math.pi, 1)
    pp.create_load(net, b, 3, 1)
    pp.runpp(net, numba=False)
    cim = one_line()
    cim.set("line", bch=bch)
    cim.solved_voltage("a", 20.4)
    cim.solved_voltage("b", net.res_bus.vm_pu[b] * 20, net.res_bus.va_degree[b])
    cim.solved_flow("load.1", 3, 1)
    return cim


def test_without_ssh_the_loads_and_the_sources_voltage_come_from_sv():
    network, findings = read_cim(solved_line().files(without=["SSH"]))
    assert (network.loads[0].p_kw, network.loads[0].q_kvar) == (3000, 1000)
    assert (network.sources[0].id, network.sources[0].voltage_pu) == ("ext_grid:0", 1.02)
    assert noted(findings, "power_from_sv") == ["load:0"]
    assert noted(findings, "sv_mismatch") is None


def test_without_ssh_and_sv_the_loads_come_from_eq_or_the_model_is_refused():
    cim = one_line()
    with pytest.raises(
        InputError, match=r'EQ.xml: EnergyConsumer "load" has no power.*Add the SSH'
    ):
        read_cim(cim.files(without=["SSH"]))
    cim.set("load", pfixed=1.5, qfixed=0.2)
    cim.load("other", "b")
    network, findings = read_cim(cim.files(without=["SSH"]))
    assert [load.p_kw for load in network.loads] == [1500, 0]
    assert noted(findings, "power_from_eq") == ["load:0"]
    assert noted(findings, "power_missing") == ["load:1"]
    assert noted(findings, "voltage_assumed") == ["ext_grid:0"]


def test_power_that_sv_has_at_a_bare_node_is_kept():
    cim = solved_line()
    cim.solved_flow("load.1", 2, 1)
    cim.add("SvInjection", "rest", "SV", TopologicalNode="b", pInjection=-1, qInjection=0)
    network, findings = read_cim(cim.files(without=["SSH"]))
    assert network.storages[0].p_kw == 1000
    assert noted(findings, "sv_mismatch") is None


def test_sv_of_another_state_than_ssh_is_named():
    _, findings = read_cim(solved_line())
    assert noted(findings, "sv_mismatch") == ["bus:0", "bus:1"]
    assert 'SV has 1.0200 pu at bus "a", but the network as read gives 1.0000' in str(
        findings[-1].message
    )


def test_sv_that_is_far_off_at_its_own_powers_is_refused():
    cim = solved_line()
    cim.set("line", r=8)
    with pytest.raises(InputError, match=r'SV has 1.0025 pu at bus "b".*Run a power flow'):
        read_cim(cim.files(without=["SSH"]))


def test_a_bus_that_is_live_in_sv_and_unfed_as_read_is_named():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"), is_open=True)
    cim.solved_voltage("c", 19.77, -0.1)
    assert noted(read_cim(cim)[1], "sv_mismatch") == ["bus:2"]


def test_an_unsolved_sv_is_named_and_its_placeholders_set_no_voltage():
    cim = with_transformer()
    cim.solved_voltage("a", 20)  # at 110 kV
    cim.solved_voltage("b", 0)
    cim.solved_flow("load.1", 0, 0)
    network, findings = read_cim(cim.files(without=["SSH"]))
    assert network.sources[0].voltage_pu == 1
    assert noted(findings, "sv_not_solved") == []


def test_charging_that_was_exported_at_50_hz_and_solved_at_60_hz_is_put_right():
    network, findings = read_cim(solved_line(bch=0.01, solved_bch=0.012).files(without=["SSH"]))
    assert (network.frequency_hz, network.lines[0].b_us) == pytest.approx((60, 12_000))
    assert any("1.2 times" in finding.message for finding in findings)
    network, findings = read_cim(solved_line(bch=0.01, solved_bch=0.014).files(without=["SSH"]))
    assert network.frequency_hz == 50
    assert noted(findings, "sv_mismatch") == ["bus:1"]


@pytest.mark.parametrize("seed", range(3))
def test_the_comparison_with_sv_finds_the_voltages_that_the_engines_find(
    suite, tmp_path, monkeypatch, seed
):
    cim = cim_models.mixed(seed, node_breaker=True)
    (tmp_path / "model.zip").write_bytes(zipped(cim.files()))
    network = suite.load_network(tmp_path / "model.zip")
    buses = {bus.id: bus for bus in network.message.buses}
    for result in suite.flow(network).buses:
        cim.solved_voltage(buses[result.id].mrid, result.voltage_pu * buses[result.id].nominal_kv)
    monkeypatch.setattr(comparison, "AGREES_WITHIN_PU", 1e-6)
    assert noted(read_cim(cim)[1], "sv_mismatch") is None


def test_a_network_that_is_too_large_to_compare_says_so(monkeypatch):
    monkeypatch.setattr(comparison, "MAX_BUSES", 1)
    assert noted(read_cim(solved_line())[1], "sv_not_compared") == []


def test_a_second_grid_connection_feeds_its_own_island():
    cim = one_line()
    cim.grid("second", cim.node("c"), priority=2)
    cim.load("far", "c")
    network, findings = read_cim(cim)
    assert [source.id for source in network.sources] == ["ext_grid:0", "gen:0"]
    assert noted(findings, "slack") == ["ext_grid:0"]
    assert noted(findings, "slack_assumed") == ["gen:0"]


def test_a_machine_behind_an_open_breaker_does_not_become_a_source():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"), is_open=True)
    cim.regulating("SynchronousMachine", "machine", "c", kv=20.2, p=-1)
    cim.load("works", "c")
    network, findings = read_cim(cim)
    assert len(network.sources) == 1
    assert (network.generators[0].p_kw, network.generators[0].voltage_pu) == (1000, 1.01)
    assert noted(findings, "q_limits_not_kept") == ["gen:0"]


def test_a_machine_that_takes_no_part_in_its_control_has_a_fixed_power():
    cim = one_line()
    cim.set(
        cim.regulating("SynchronousMachine", "machine", "b", kv=21), "SSH", controlEnabled=False
    )
    assert not read_cim(cim)[0].generators[0].HasField("voltage_pu")


def test_the_control_of_another_bus_is_named():
    cim = one_line()
    cim.regulating("SynchronousMachine", "machine", "b", kv=20)
    cim.set("machine.control", Terminal="line.1")
    assert noted(read_cim(cim)[1], "remote_control") == ["gen:0"]


def test_a_network_without_a_source_is_refused_with_what_to_add():
    cim = one_line()
    cim.set("grid.1", "SSH", connected=False)
    with pytest.raises(InputError, match=r"no source in service\. Connect an External"):
        read_cim(cim)


def test_the_frequency_is_the_models_or_is_said_to_be_assumed():
    cim = one_line()
    assert noted(read_cim(cim)[1], "frequency_assumed") == []
    cim.add("BaseFrequency", "mains", frequency=60)
    network, findings = read_cim(cim)
    assert network.frequency_hz == 60
    assert noted(findings, "frequency_assumed") is None


def test_a_grid_connection_on_standby_is_a_source_without_any_load():
    cim = one_line()
    cim.grid("standby", cim.node("c"), priority=2)
    cim.switch("tie", "b", "c", is_open=True)
    network, findings = read_cim(cim)
    assert [source.id for source in network.sources] == ["ext_grid:0", "gen:0"]
    assert noted(findings, "slack_assumed") == ["gen:0"]


def test_set_points_count_before_sv_with_or_without_a_header():
    cim = solved_line()
    cim.set("grid.control", "SSH", targetValue=21)
    for files in (cim.files(), cim.one_file()):
        network, findings = read_cim(files)
        assert network.sources[0].voltage_pu == 1.05
        assert noted(findings, "sv_mismatch")


def test_a_target_that_gives_way_to_sv_is_named():
    cim = solved_line()
    cim.set("load", "SSH", p=None, q=None)
    network, findings = read_cim(cim.one_file())
    assert network.sources[0].voltage_pu == 1.02
    assert noted(findings, "target_not_used") == ["ext_grid:0"]
    cim.set("grid.control", "SSH", targetValue=20.4)
    assert noted(read_cim(cim.one_file())[1], "target_not_used") is None


def test_a_source_with_limits_is_named_and_so_is_a_load_that_breaks_them():
    cim = one_line()
    cim.set("grid", minP=-5, maxP=5)
    assert noted(read_cim(cim)[1], "limits_not_kept") == ["ext_grid:0"]
    cim.set("grid", maxP=1)
    assert noted(read_cim(cim)[1], "source_limit_broken") == ["ext_grid:0"]
    cim.set("grid", minP=0, maxP=5)
    cim.load("solar", "b", -3, 0, "PowerElectronicsConnection")
    assert noted(read_cim(cim)[1], "source_limit_broken") == ["ext_grid:0"]


def add_inverter(cim, id_, p, unit=None, **attributes):
    cim.load(id_, "b", p, 0, "PowerElectronicsConnection", **attributes)
    if unit:
        cim.add(unit, f"{id_}.unit", PowerElectronicsConnection=id_)


def test_signs_are_reversed_on_clear_evidence_and_each_is_named():
    cim = one_line()
    add_inverter(cim, "solar", 0.4, "PhotoVoltaicUnit")
    add_inverter(cim, "other", 0.1)
    network, findings = read_cim(cim.one_file())
    assert [generator.p_kw for generator in network.generators] == [400, 100]
    assert noted(findings, "signs_assumed") == ["sgen:0", "sgen:1"]


@pytest.mark.parametrize(
    ("solar_mw", "rated_mva", "other_mw"),
    [(0, None, 1.5), (0.001, None, 1), (0.001, 0.5, 0), (1, None, -0.4)],
    ids=["a charger", "too little evidence", "on standby", "both signs"],
)
def test_without_clear_evidence_cims_signs_hold_and_what_draws_is_named(
    solar_mw, rated_mva, other_mw
):
    cim = one_line()
    add_inverter(cim, "solar", solar_mw, "PhotoVoltaicUnit", ratedS=rated_mva)
    add_inverter(cim, "other", other_mw)
    network, findings = read_cim(cim.one_file())
    assert [-generator.p_kw / 1e3 for generator in network.generators] == [solar_mw, other_mw]
    drawing = [generator.id for generator in network.generators if generator.p_kw < 0]
    assert noted(findings, "signs_assumed") == drawing


def test_an_inverter_is_off_if_all_its_units_are():
    cim = one_line(version="3.0")
    add_inverter(cim, "solar", -0.4, "PhotoVoltaicUnit")
    cim.set("solar.unit", "SSH", inService=False)
    assert read_cim(cim)[0].generators[0].out_of_service


def test_a_status_in_sv_is_compared_with_ssh():
    cim = one_line(version="3.0")
    cim.add("SvStatus", "status", "SV", ConductingEquipment="load", inService=False)
    network, findings = read_cim(cim)
    assert not network.loads[0].out_of_service
    assert noted(findings, "sv_position_not_used") == ["load"]
    assert noted(findings, "classes_not_read") is None
