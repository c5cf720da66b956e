"""CIM equipment that is earthed, off or described in part: each is used, named or refused."""

import pytest

from feederforge_services.base.errors import InputError
from feederforge_services.network.grid import Grid
from tests.support.cim_models import add_every_kind, one_line, with_transformer
from tests.support.cim_writer import noted, read_cim


def dead_buses(network):
    return [bus.name for bus in network.buses if bus.out_of_service]


def with_dead_section():
    """Return a model with an open breaker, and behind it a line from node c to node d."""
    cim = one_line(version="3.0", node_breaker=True)
    cim.switch("breaker", "b", cim.node("c"), is_open=True)
    cim.line("spur", "c", cim.node("d"))
    return cim


@pytest.mark.parametrize("class_name", ["Disconnector", "GroundDisconnector"])
def test_all_of_an_earthed_section_stays_dead_and_its_breaker_is_locked(class_name):
    cim = with_dead_section()
    cim.switch("earth", "d", cim.node("ground"), class_name)
    cim.equipment("Ground", "rod", "ground")
    network, findings = read_cim(cim)
    assert dead_buses(network) == ["c", "d", "ground"]
    assert network.switches[0].locked
    assert noted(findings, "switches_locked") == ["switch:0"]
    assert len(noted(findings, "earthed")) == 1


def test_an_open_disconnector_to_a_ground_is_never_closed():
    cim = one_line()
    cim.switch("earth", "b", cim.node("ground"), "Disconnector", is_open=True)
    cim.equipment("Ground", "rod", "ground")
    network, findings = read_cim(cim)
    assert network.switches[0].locked
    assert noted(findings, "earthed") is None


@pytest.mark.parametrize("class_name", ["Ground", "GroundDisconnector"])
def test_an_earth_on_a_live_bus_is_named_unless_it_is_a_neutrals(class_name):
    cim = one_line()
    cim.equipment(class_name, "earth", "b", ssh={"open": False})
    network, findings = read_cim(cim)
    assert not dead_buses(network)
    assert noted(findings, "earthed") == ["earth"]
    cim.set("earth.1", phases="N")
    assert noted(read_cim(cim)[1], "earthed") is None


def test_a_bus_is_out_of_service_if_all_its_busbars_are():
    cim = with_dead_section()
    cim.set(cim.equipment("BusbarSection", "bar", "c"), "SSH", inService=False)
    network, findings = read_cim(cim)
    assert dead_buses(network) == ["c"]
    assert noted(findings, "busbars_out_of_service") == ["bar"]
    cim.equipment("BusbarSection", "other", "c")
    network, findings = read_cim(cim)
    assert not dead_buses(network)
    assert noted(findings, "busbars_out_of_service") == ["bar"]


def test_a_tie_with_a_disconnected_terminal_is_locked_and_named():
    cim = with_dead_section()
    cim.set("breaker.1", "SSH", connected=False)
    network, findings = read_cim(cim)
    assert network.switches[0].locked
    assert noted(findings, "switches_locked") == ["switch:0"]


def test_without_switchgear_a_line_that_is_not_in_service_is_no_tie():
    cim = one_line(version="3.0")
    cim.set(cim.line("old", "a", "b"), "SSH", inService=False)
    network, findings = read_cim(cim)
    assert network.switches[1].open
    assert network.switches[1].locked
    assert network.lines[1].out_of_service
    assert noted(findings, "lines_taken_as_ties") is None


def test_a_switch_whose_phases_are_all_open_is_open():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"))
    for phase in "ABC":
        cim.add("SwitchPhase", phase, Switch="breaker", phaseSide1=phase, closed=False)
    network, findings = read_cim(cim)
    assert network.switches[0].open
    assert noted(findings, "position_assumed") == ["breaker"]


def test_a_switchs_position_in_sv_is_compared_with_ssh():
    cim = with_dead_section()
    cim.add("SvSwitch", "solved", "SV", Switch="breaker", open=False)
    network, findings = read_cim(cim)
    assert network.switches[0].open
    assert noted(findings, "sv_position_not_used") == ["breaker"]
    assert noted(findings, "classes_not_read") is None


@pytest.mark.parametrize(
    ("step", "attributes", "is_named"),
    [(10, {"neutralU": 110}, False), (11, {}, True), (-11, {}, True), (1, {"neutralU": 115}, True)],
)
def test_a_step_out_of_range_or_another_neutral_voltage_is_named(step, attributes, is_named):
    cim = with_transformer()
    changer = cim.tap_changer("unit.end1", step, stepVoltageIncrement=1, **attributes)
    network, findings = read_cim(cim)
    assert network.transformers[0].hv_tap_pu == pytest.approx(1 + step / 100)
    assert noted(findings, "tap_assumed") == ([changer] if is_named else None)


def test_a_step_that_its_table_lacks_takes_the_increment_or_is_refused():
    cim = with_transformer()
    table = cim.add("RatioTapChangerTable", "table")
    cim.add("RatioTapChangerTablePoint", "point", RatioTapChangerTable=table, step=2, ratio=1.07)
    changer = cim.tap_changer("unit.end1", -2, stepVoltageIncrement=1, RatioTapChangerTable=table)
    network, findings = read_cim(cim)
    assert network.transformers[0].hv_tap_pu == pytest.approx(0.98)
    assert noted(findings, "tap_assumed") == [changer]
    cim.set(changer, stepVoltageIncrement=None)
    with pytest.raises(InputError, match="is at step -2, which its table does not have"):
        read_cim(cim)


def test_a_transformer_whose_only_reactance_is_missing_is_refused():
    cim = with_transformer()
    cim.set("unit.end1", x=None)
    with pytest.raises(InputError, match='"unit" has no impedance'):
        read_cim(cim)


def test_one_of_three_windings_without_a_reactance_is_named():
    cim = one_line()
    add_every_kind(cim, "b")
    cim.set("unit.end1", x=None)
    assert noted(read_cim(cim)[1], "impedance_approximated") == ["unit"]


def test_a_phase_matrix_with_the_neutral_among_its_phases_is_refused():
    cim = one_line()
    add_every_kind(cim, "b")
    for row, phase in enumerate("ABCN", start=1):
        cim.add("ACLineSegmentPhase", phase, ACLineSegment="cable", phase=phase, sequenceNumber=row)
    read_cim(cim)
    cim.set("A", sequenceNumber=4)
    cim.set("N", sequenceNumber=1)
    with pytest.raises(InputError, match="three phases in the first three rows"):
        read_cim(cim)


def test_a_static_var_compensator_draws_its_power_at_the_voltage_that_it_is_for():
    cim = one_line()
    cim.equipment("StaticVarCompensator", "svc", "b", ssh={"q": -1})
    assert read_cim(cim)[0].shunts[0].q_kvar == -1000
    cim.set("svc", voltageSetPoint=21)
    assert read_cim(cim)[0].shunts[0].q_kvar == pytest.approx(-1000 / 1.05**2)
    cim.set("svc", "SSH", q=None)
    assert noted(read_cim(cim)[1], "power_missing") == ["svc"]
    cim.solved_voltage("b", 19.8)
    cim.solved_flow("svc.1", 0, 0.5)
    assert read_cim(cim)[0].shunts[0].q_kvar == pytest.approx(500 / 0.99**2)


def test_a_bus_goes_by_its_busbars_names_and_mrids_after_the_own_names_of_all():
    cim = one_line()
    for id_, name in {"1F": "Main bar", "2F": "Main bar", "3F": "a"}.items():
        cim.set(cim.equipment("BusbarSection", id_, "b"), name=name)
    buses = Grid.of(read_cim(cim)[0]).buses.index
    assert [buses.matches(text) for text in ("Main bar", "_2f", "a")] == [[1], [1], [0]]


def test_a_busbars_status_in_sv_does_not_put_its_bus_out_of_service():
    cim = one_line()
    cim.equipment("BusbarSection", "bar", "b")
    cim.add("SvStatus", "status", "SV", ConductingEquipment="bar", inService=False)
    network, findings = read_cim(cim.one_file())
    assert not dead_buses(network)
    assert noted(findings, "sv_position_not_used") == ["bar"]
