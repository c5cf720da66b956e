"""CIM equipment, against pandapower networks that are built by hand."""

import math

import pandapower as pp
import pytest
from pandapower.converter.cim.cim2pp.from_cim import from_cim

from feederforge.v1 import network_pb2 as pb
from tests.support import cim_models, pandapower_nets
from tests.support.cim_models import one_line, with_transformer
from tests.support.cim_writer import CimExport, noted, read_cim
from tests.support.damage import zipped
from tests.support.pandapower_nets import assert_agrees


@pytest.fixture
def flow_of(suite, tmp_path):
    def flow(cim):
        path = tmp_path / "model.zip"
        path.write_bytes(zipped(cim.files() if isinstance(cim, CimExport) else cim))
        return suite.flow(suite.load_network(path))

    return flow


def one_line_net(**line):
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, a)
    figures = {"r_ohm_per_km": 0.5, "x_ohm_per_km": 0.25, "c_nf_per_km": 0, "max_i_ka": 0.3}
    pandapower_nets.line(net, a, b, 4, **figures | line)
    pp.create_load(net, b, 2, 0.5)
    return net


def rated_line(**options):
    cim = one_line(**options)
    cim.limit("line.1", 300)
    return cim


def transformer_net(**unit):
    net = pp.create_empty_network()
    a, b = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, a)
    plain = {"vn_lv_kv": 20, "vk_percent": math.hypot(12, 0.4), "pfe_kw": 0, "i0_percent": 0}
    pandapower_nets.transformer(net, a, b, **plain | {"shift_degree": 0} | unit)
    pp.create_load(net, b, 10, 3)
    return net


@pytest.mark.parametrize("version", ["2.4.15", "3.0"])
@pytest.mark.parametrize("node_breaker", [False, True])
def test_every_version_and_form_gives_the_same_network(flow_of, version, node_breaker):
    cim = rated_line(version=version, node_breaker=node_breaker)
    assert_agrees(flow_of(cim), one_line_net())
    assert read_cim(cim.one_file())[0] == read_cim(cim)[0] == read_cim(rated_line())[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("node_breaker", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_ids_and_results_are_those_of_pandapowers_converter(flow_of, tmp_path, node_breaker):
    cim = cim_models.mixed(seed=1, node_breaker=node_breaker)
    for name, content in cim.files().items():
        (tmp_path / name).write_bytes(content)
    net = from_cim([str(tmp_path / name) for name in cim.files()])
    tables = [
        "bus",
        "line",
        "trafo",
        "impedance",
        "switch",
        "load",
        "sgen",
        "gen",
        "ext_grid",
        "shunt",
        "ward",
    ]
    theirs = {f"{table}:{n}": id_ for table in tables for n, id_ in net[table].origin_id.items()}
    theirs |= {f"trafo3w:{n}:hv": id_ for n, id_ in net.trafo3w.origin_id.items()}

    network, _ = read_cim(cim)
    lists = [elements for field, elements in network.ListFields() if field.is_repeated]
    ours = {element.id: f"_{element.mrid}" for elements in lists for element in elements}
    assert {id_: ours[id_] for id_ in theirs} == theirs
    assert all(id_.endswith((":star", ":mv", ":lv")) for id_ in ours.keys() - theirs.keys())
    assert_agrees(flow_of(cim), net)


def test_elements_keep_their_names_and_mrids():
    cim = one_line()
    cim.set("line", name="Łódź Ost", mRID="urn:uuid:1234")
    network, _ = read_cim(cim)
    assert (network.lines[0].name, network.lines[0].mrid) == ("Łódź Ost", "1234")
    assert (network.loads[0].name, network.loads[0].mrid) == ("load", "load")
    assert [bus.mrid for bus in network.buses] == ["a", "b"]


def test_a_line_may_take_its_impedance_from_a_type(flow_of):
    cim = rated_line()
    per_km = cim.add("PerLengthSequenceImpedance", "type", r=0.5, x=0.25, bch=1e-4)
    cim.set("line", r=None, x=None, PerLengthImpedance=per_km)
    assert_agrees(flow_of(cim), one_line_net(c_nf_per_km=1e5 / (100 * math.pi)))


def test_a_phase_matrix_is_balanced_and_said_to_be():
    cim = one_line()
    cim.add("PerLengthPhaseImpedance", "type", conductorCount=4)
    selves = {1: 0.5, 2: 0.6, 3: 0.7, 4: 1}
    for row in range(1, 5):
        for column in range(1, row + 1):
            r = (
                selves[row]
                if row == column
                else 0.3
                if (row, column) == (4, 1)
                else 0.1 * (row < 4)
            )
            entry = {"row": row, "column": column, "r": r, "x": 2 * r}
            cim.add("PhaseImpedanceData", f"{row}{column}", PhaseImpedance="type", **entry)
    cim.set("line", r=None, x=None, PerLengthImpedance="type")
    network, findings = read_cim(cim)
    per_km = 0.6 - 0.3**2 / 3 - 0.1  # the neutral takes 0.09 off the first self resistance
    assert (network.lines[0].r_ohm, network.lines[0].x_ohm) == pytest.approx(
        (4 * per_km, 8 * per_km)
    )
    assert noted(findings, "balanced_lines") == ["line:0"]


def test_a_series_capacitor_stays_one(flow_of):
    cim = rated_line()
    cim.set("line", x=-1)
    assert_agrees(flow_of(cim), one_line_net(x_ohm_per_km=-0.25))


def test_switches_have_their_device_rating_and_position():
    cim = one_line(version="3.0")
    for id_, class_name in {
        "1": "Fuse",
        "2": "Recloser",
        "3": "Sectionaliser",
        "4": "Jumper",
    }.items():
        cim.switch(id_, "b", cim.node(f"n{id_}"), class_name)
    cim.switch("5", "a", "b", "Disconnector", is_open=True, ratedCurrent=630)
    cim.limit("5.2", 400)
    cim.equipment("Breaker", "6", "a", "b", normalOpen=True)
    cim.set(cim.switch("7", "a", "b", "LoadBreakSwitch"), "SSH", inService=False)
    network, findings = read_cim(cim)
    assert [(s.id, s.name, s.device, s.open, s.locked, s.max_a) for s in network.switches] == [
        ("switch:0", "5", pb.DEVICE_DISCONNECTOR, True, False, 400),
        ("switch:1", "6", pb.DEVICE_BREAKER, True, False, 0),
        ("switch:2", "7", pb.DEVICE_SWITCH, True, True, 0),
        ("switch:3", "1", pb.DEVICE_FUSE, False, False, 0),
        ("switch:4", "2", pb.DEVICE_RECLOSER, False, False, 0),
        ("switch:5", "3", pb.DEVICE_SWITCH, False, False, 0),
        ("switch:6", "4", pb.DEVICE_DISCONNECTOR, False, False, 0),
    ]
    assert noted(findings, "normal_state") == ["switch:1"]


def test_without_switchgear_every_line_is_a_switch_and_a_disconnected_one_a_tie():
    cim = one_line()
    cim.set(cim.line("tie", "a", "b", bch=1e-4) + ".2", "SSH", connected=False)
    network, findings = read_cim(cim)
    assert [(s.id, s.branch, s.open) for s in network.switches] == [
        ("line:0", "line:0", False),
        ("line:1", "line:1", True),
    ]
    assert not network.lines[1].out_of_service
    assert noted(findings, "open_ended_lines") == ["line:1"]
    assert noted(findings, "lines_taken_as_ties") == ["line:1"]


@pytest.mark.parametrize("has_switchgear", [False, True])
def test_a_line_that_is_open_at_one_end_stays_charged_if_sv_is_solved(flow_of, has_switchgear):
    net = one_line_net()
    cable = pandapower_nets.line(net, 1, 0, 4, r_ohm_per_km=0.5, x_ohm_per_km=0.25, c_nf_per_km=3e3)
    pp.create_switch(net, 0, cable, "l", closed=False)
    pp.runpp(net, numba=False)
    cim = rated_line()
    cim.set(cim.line("tie", "b", "a", bch=12e-6 * 100 * math.pi) + ".2", "SSH", connected=False)
    cim.solved_voltage("b", net.res_bus.vm_pu[1] * 20, net.res_bus.va_degree[1])
    if has_switchgear:
        cim.switch("spare", "a", "b", is_open=True)
    assert_agrees(flow_of(cim), net)
    assert noted(read_cim(cim)[1], "sv_mismatch") is None


def test_a_closed_earthing_switch_keeps_its_bus_from_being_fed():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"), is_open=True)
    cim.switch("earth", "c", cim.node("ground"), "GroundDisconnector")
    cim.equipment("Ground", "rod", "ground")
    network, findings = read_cim(cim)
    assert [switch.name for switch in network.switches] == ["breaker"]
    assert [bus.name for bus in network.buses if bus.out_of_service] == ["c", "ground"]
    assert noted(findings, "earthed") == ["earth"]


def test_the_lowest_permanent_limit_at_either_end_is_the_rating():
    cim = rated_line()
    cim.limit("line.1", 100, limit_type="patlt")
    cim.limit("line.2", 6.928, "ApparentPowerLimit")
    cim.limit("load.1", 19.4, "VoltageLimit", "lowVoltage")
    cim.limit("load.1", 50)
    cim.set("level20", highVoltageLimit=21)
    network, findings = read_cim(cim)
    assert network.lines[0].max_a == pytest.approx(200, rel=1e-4)
    assert [(bus.min_voltage_pu, bus.max_voltage_pu) for bus in network.buses] == [
        (0, pytest.approx(1.05)),
        (pytest.approx(0.97), pytest.approx(1.05)),
    ]
    assert noted(findings, "limits_not_kept") == ["load"]


def test_a_transformers_limit_replaces_its_rated_power():
    cim = with_transformer()
    cim.limit("unit.1", 131.2)  # its rated current, rounded
    assert read_cim(cim)[0].transformers[0].max_kva == 25_000
    cim.limit("unit.2", 20, "ApparentPowerLimit")
    assert read_cim(cim)[0].transformers[0].max_kva == pytest.approx(20_000)


@pytest.mark.parametrize("form", ["ends", "mesh", "star"])
def test_a_transformers_impedance_may_be_stated_in_any_form(flow_of, form):
    cim = with_transformer()
    cim.set("unit.end2", phaseAngleClock=5)
    core = {"g": 14e3 / 110e3**2, "b": -math.sqrt(50e3**2 - 14e3**2) / 110e3**2}
    if form == "ends":  # half on each
        cim.set("unit.end1", r=0.968, x=29.04, **core)
        cim.set("unit.end2", r=0.032, x=0.96)
    else:
        cim.set("unit.end1", r=5, x=None)
        cim.add("TransformerCoreAdmittance", "core", TransformerEnd="unit.end1", **core)
    if form == "mesh":
        ends = {"FromTransformerEnd": "unit.end2", "ToTransformerEnd": "unit.end1"}
        cim.add("TransformerMeshImpedance", "mesh", r=0.064, x=1.92, **ends)
    if form == "star":
        cim.add("TransformerStarImpedance", "star", TransformerEnd="unit.end1", r=1.936, x=58.08)
    assert_agrees(flow_of(cim), transformer_net(pfe_kw=14, i0_percent=0.2, shift_degree=150))


@pytest.mark.parametrize(
    ("class_name", "attributes", "tap"),
    [
        ("RatioTapChanger", {"stepVoltageIncrement": 1.5}, {"tap_step_percent": 1.5}),
        (
            "PhaseTapChangerAsymmetrical",
            {"voltageStepIncrement": 2, "windingConnectionAngle": 60},
            {"tap_step_percent": 2, "tap_step_degree": 60},
        ),
        (
            "PhaseTapChangerLinear",
            {"stepPhaseShiftIncrement": 2},
            {"tap_step_degree": 2, "tap_changer_type": "Ideal"},
        ),
        (
            "PhaseTapChangerSymmetrical",
            {"voltageStepIncrement": 2},
            {"tap_step_degree": math.degrees(2 * math.atan(0.03)) / 3, "tap_changer_type": "Ideal"},
        ),
    ],
)
@pytest.mark.parametrize(("end", "side"), [("unit.end1", "hv"), ("unit.end2", "lv")])
def test_tap_changers_act_on_their_winding(flow_of, class_name, attributes, tap, end, side):
    cim = with_transformer()
    cim.tap_changer(end, 3, class_name, **attributes)
    position = {"tap_side": side, "tap_neutral": 0, "tap_pos": 3, "tap_changer_type": "Ratio"}
    assert_agrees(flow_of(cim), transformer_net(**position | tap))


def test_a_magnetising_susceptance_with_the_other_sign_is_named():
    cim = with_transformer()
    cim.set("unit.end1", b=25e3 / 110e3**2)
    network, findings = read_cim(cim)
    assert network.transformers[0].no_load_current_percent == pytest.approx(0.1)
    assert noted(findings, "signs_assumed") == ["trafo:0"]


def test_a_tap_table_sets_the_ratio_and_the_impedance():
    cim = with_transformer()
    table = cim.add("RatioTapChangerTable", "table")
    cim.add(
        "RatioTapChangerTablePoint", "point", RatioTapChangerTable=table, step=2, ratio=1.07, x=10
    )
    cim.tap_changer("unit.end2", 2, stepVoltageIncrement=1, RatioTapChangerTable=table)
    (unit,) = read_cim(cim)[0].transformers
    assert (unit.lv_tap_pu, unit.x_percent, unit.r_percent) == pytest.approx((1.07, 13.2, 0.4))


def test_the_tap_position_is_that_of_ssh_or_else_sv_or_else_the_normal_one():
    cim = with_transformer()
    control = cim.add("TapChangerControl", "control")
    changer = cim.tap_changer(
        "unit.end1", 1, stepVoltageIncrement=1, normalStep=3, TapChangerControl=control
    )
    cim.add("SvTapStep", "solved", "SV", TapChanger=changer, position=2)
    network, findings = read_cim(cim)
    assert network.transformers[0].hv_tap_pu == pytest.approx(1.01)
    assert noted(findings, "sv_position_not_used") == [changer]
    assert noted(findings, "objects_not_run") == ["trafo:0"]
    cim.set(changer, "SSH", step=None)
    assert read_cim(cim)[0].transformers[0].hv_tap_pu == pytest.approx(1.02)
    assert read_cim(cim.files(without=["SV"]))[0].transformers[0].hv_tap_pu == pytest.approx(1.03)


def test_a_step_that_holds_the_ratio_is_taken_as_one():
    cim = with_transformer()
    cim.tap_changer("unit.end1", 0.978, stepVoltageIncrement=0.1, normalStep=-22)
    network, findings = read_cim(cim.one_file())
    assert network.transformers[0].hv_tap_pu == 0.978
    assert noted(findings, "tap_assumed")


def test_a_disconnected_winding_leaves_the_other_two_in_service(flow_of):
    cim = CimExport()
    cim.grid("grid", cim.node("a", 110), kv=110)
    cim.transformer(
        "unit",
        ("a", {"ratedU": 110, "ratedS": 25, "r": 0.968, "x": 29.04}),
        (cim.node("b"), {"ratedU": 20, "ratedS": 25, "r": 0.032, "x": 0.96}),
        (cim.node("c", 10), {"ratedU": 10, "ratedS": 5, "x": 1}),
    )
    cim.load("load", "b", p=10, q=3)
    cim.set("unit.3", "SSH", connected=False)
    assert_agrees(flow_of(cim), transformer_net())


def test_cim14s_windings_have_their_own_terminals():
    cim = CimExport(version="14")
    cim.grid("grid", cim.node("a", 110), kv=110)
    cim.add("PowerTransformer", "unit", name="unit")
    common = {"MemberOf_PowerTransformer": "unit", "ratedS": 25}
    cim.equipment(
        "TransformerWinding", "2", cim.node("b"), ratedU=20, windingType="secondary", **common
    )
    high = {"ratedU": 110, "r": 1.936, "x": 58.08, "windingType": "primary"}
    cim.equipment("TransformerWinding", "1", "a", **high, **common)
    assert read_cim(cim.one_file())[0].transformers == read_cim(with_transformer())[0].transformers


def test_machines_inverters_and_shunts_draw_or_feed_by_cims_signs(flow_of):
    cim = rated_line()
    cim.load("motor", "b", 0.3, 0.1, "AsynchronousMachine")
    cim.load("turbine", "b", -0.2, 0.1, "AsynchronousMachine")
    cim.load("solar", "b", -0.5, -0.1, "PowerElectronicsConnection")
    cim.add("PhotoVoltaicUnit", "panels", PowerElectronicsConnection="solar")
    cells = cim.add("BatteryUnit", "cells")
    cim.load("battery", "b", 0.25, 0, "PowerElectronicsConnection", PowerElectronicsUnit=cells)
    cim.equipment("EquivalentShunt", "rest", "b", g=1e-4, b=-1e-4)
    cim.equipment("NonlinearShuntCompensator", "bank", "b", ssh={"sections": 2})
    for number in (1, 2, 3):
        point = {"sectionNumber": number, "b": number * 1e-3, "NonlinearShuntCompensator": "bank"}
        cim.add("NonlinearShuntCompensatorPoint", f"point{number}", **point)
    net = one_line_net()
    pp.create_load(net, 1, 0.3 - 0.2 - 0.5 + 0.25, 0.1)
    pp.create_shunt(net, 1, q_mvar=0.04 - 1.2, p_mw=0.04)
    assert_agrees(flow_of(cim), net)
    network, _ = read_cim(cim)
    assert [generator.id for generator in network.generators] == ["motor:1", "sgen:0"]
    assert [(storage.id, storage.p_kw) for storage in network.storages] == [("storage:0", 250)]


def test_loads_at_one_bus_each_keep_their_voltage_dependence(flow_of):
    cim = rated_line()
    shares = {"pConstantImpedance": 100, "qConstantImpedance": 100}
    response = cim.add("LoadResponseCharacteristic", "heating", **shares)
    cim.load("heaters", "b", 6, 1, LoadResponse=response, customerCount=40)
    cim.load("solar", "b", -1, 0, "PowerElectronicsConnection")
    net = one_line_net()
    pp.create_sgen(net, 1, 1)
    pp.create_shunt(net, 1, q_mvar=1, p_mw=6)
    assert_agrees(flow_of(cim), net)
    assert read_cim(cim)[0].loads[1].customers == 40


def test_voltage_exponents_become_shares_of_the_same_slope():
    cim = one_line()
    exponents = {"exponentModel": True, "pVoltageExponent": 0.6, "qVoltageExponent": 1.8}
    cim.set("load", LoadResponse=cim.add("LoadResponseCharacteristic", "homes", **exponents))
    network, findings = read_cim(cim)
    (load,) = network.loads
    assert (load.const_z_p_percent, load.const_i_p_percent) == pytest.approx((0, 60))
    assert (load.const_z_q_percent, load.const_i_q_percent) == pytest.approx((80, 20))
    assert noted(findings, "load_response_approximated") == ["load:0"]


def test_a_load_response_that_sv_shows_to_be_off_is_named_and_not_used():
    cim = one_line()
    cim.set("load", LoadResponse=cim.add("LoadResponseCharacteristic", "z", pConstantImpedance=1))
    cim.solved_voltage("b", 19.772, -0.14)
    cim.solved_flow("load.1", 2, 0.5)
    network, findings = read_cim(cim)
    assert network.loads[0].const_z_p_percent == 0
    assert noted(findings, "constant_power") == ["load:0"]
    cim.solved_flow("load.1", 1.955, 0.5)
    assert read_cim(cim)[0].loads[0].const_z_p_percent == 100


def test_per_phase_loads_are_summed():
    cim = one_line()
    cim.set("load", "SSH", p=None, q=None)
    for phase, p in {"A": 0.5, "C": 1}.items():
        cim.add("EnergyConsumerPhase", phase, EnergyConsumer="load", phase=phase, p=p, q=0.1)
    network, findings = read_cim(cim)
    assert (network.loads[0].p_kw, network.loads[0].q_kvar) == pytest.approx((1500, 200))
    assert noted(findings, "balanced_model") == ["load:0"]


def test_an_export_in_volts_watts_and_metres_is_told_by_its_figures():
    cim = CimExport(version="3.0", node_breaker=True)
    a, b = cim.node("a", 400), cim.node("b", 400)
    cim.equipment("EnergySource", "grid", a, voltageMagnitude=420, voltageAngle=0, x=0.016)
    cim.line("line", a, b, r=0.02, x=0.01, length=100)
    cim.load("load", b, p=30_000, q=0)
    cim.load("solar", b, 5000, 0, "PowerElectronicsConnection")  # as OpenDSS signs it
    cim.add("PhotoVoltaicUnit", "panels", PowerElectronicsConnection="solar")
    network, findings = read_cim(cim.one_file())
    assert (network.buses[0].nominal_kv, network.lines[0].length_km) == pytest.approx((0.4, 0.1))
    assert (network.loads[0].p_kw, network.generators[0].p_kw) == pytest.approx((30, 5))
    assert network.sources[0].voltage_pu == pytest.approx(1.05)
    assert network.impedances[0].x_pu == pytest.approx(0.1)
    assert {"units_assumed", "signs_assumed"} <= {finding.code for finding in findings}


def test_a_node_without_a_voltage_takes_that_of_its_neighbours():
    cim = one_line(node_breaker=True)
    cim.set("b", ConnectivityNodeContainer=cim.add("Line", "route"))
    assert read_cim(cim)[0].buses[1].nominal_kv == 20


def test_a_terminal_with_only_a_topological_node_joins_the_nodes_in_it(flow_of):
    cim = rated_line(node_breaker=True)
    cim.set("b", "TP", TopologicalNode=cim.add("TopologicalNode", "whole", "TP"))
    cim.set("load.1", ConnectivityNode=None)
    cim.set("load.1", "TP", TopologicalNode="whole")
    assert_agrees(flow_of(cim), one_line_net())


def test_positions_come_from_the_map_or_else_from_a_diagram():
    cim = one_line()
    drawn = cim.add("DiagramObject", "drawn", "DL", IdentifiedObject="b")
    cim.add("DiagramObjectPoint", "dot", "DL", DiagramObject=drawn, xPosition=3, yPosition=4)
    assert [(bus.HasField("x"), bus.y) for bus in read_cim(cim)[0].buses] == [(False, 0), (True, 4)]
    route = cim.add("Location", "route", "GL", PowerSystemResources="line")
    for number in (2, 1, 3):
        point = {"sequenceNumber": number, "xPosition": number, "yPosition": 50}
        cim.add("PositionPoint", f"point{number}", "GL", Location=route, **point)
    assert [(bus.x, bus.y) for bus in read_cim(cim)[0].buses] == [(1, 50), (3, 50)]
