"""A switch's rating is a limit, in both engines."""

import copy

import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge_services.evaluator.engines.pandapower.origin import model_digest
from tests.support import rated
from tests.support.networks import edited
from tests.support.pandapower_nets import exported, line, small_net, transformer

both_engines = pytest.mark.parametrize("engine", ["sweep", "pandapower"])


def substation():
    """Return two transformers, a chain of couplers and cables, with a rated switch at every end."""
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110)
    a, b, c, d, e, f = pp.create_buses(net, 6, 20)
    low = pp.create_bus(net, 10)
    pp.create_ext_grid(net, high)
    transformer(net, high, a)
    pp.create_transformer3w(net, high, f, low, "63/25/38 MVA 110/20/10 kV")
    line(net, c, d, km=9)
    line(net, d, e, km=9)
    for bus in (b, c, d, f, low):
        pp.create_load(net, bus, 1, 0.6)
    pp.create_sgen(net, b, 0.3)
    pp.create_shunt(net, c, -0.2)
    places = {
        "t": [(high, 0), (a, 0)],
        "t3": [(high, 0), (f, 0), (low, 0)],
        "l": [(c, 0), (d, 0), (d, 0), (d, 1), (e, 1)],
        "b": [(a, b), (c, b)],
    }
    for kind, of_kind in places.items():
        for bus, element in of_kind:
            in_ka = 0.02 + len(net.switch) / 100
            pp.create_switch(net, bus, element, kind, closed=bus != e, in_ka=in_ka)
    return net


def currents_in_pandapower(net):
    """Return each switch's amperes, with a tiny impedance in each coupler so that it has any."""
    net = copy.deepcopy(net)
    net.switch.loc[(net.switch.et == "b") & (net.switch.z_ohm == 0), "z_ohm"] = 1e-3
    pp.runpp(net, numba=False, tolerance_mva=1e-6)
    tables = {"l": "line", "t": "trafo", "t3": "trafo3w"}
    currents = {}
    for index, switch in net.switch.iterrows():
        ka = net.res_switch.i_ka[index]
        if switch.et in tables:
            table = tables[switch.et]
            element = net[table].loc[switch.element]
            for side in ("from", "to", "hv", "mv", "lv"):
                if element.get(f"{side}_bus") == switch.bus:
                    ka = net[f"res_{table}"][f"i_{side}_ka"][switch.element]
        currents[f"switch:{index}"] = ka * 1e3 * switch.closed
    return currents


def currents_of(flow):
    return {switch.id: switch.current_a for switch in flow.switches}


@both_engines
@pytest.mark.parametrize("z_ohm", [0, 0.4])
def test_each_kind_of_switch_carries_the_current_at_its_place(suite, engine, z_ohm):
    net = substation()
    net.switch.loc[10, "z_ohm"] = z_ohm
    network = suite.load_network(net)
    expected = currents_in_pandapower(net)
    loadings = np.array(list(expected.values())) / net.switch.in_ka.to_numpy() / 10
    flow = suite.flow(network, engine=engine)
    assert currents_of(flow) == pytest.approx(expected, rel=1e-4)
    assert [switch.loading_percent for switch in flow.switches] == pytest.approx(loadings, rel=1e-4)
    overloaded = [f"switch:{index}" for index in np.argsort(-loadings) if loadings[index] > 100]
    assert [(each.id, each.on_switch) for each in flow.violations] == [
        (id_, True) for id_ in overloaded
    ]
    assert overloaded and max(branch.loading_percent for branch in flow.branches) < 100

    batch = suite.evaluate(network, engine=engine)
    assert batch.max_loading_percent[0] == pytest.approx(loadings.max(), rel=1e-4)
    assert batch.violation_pu[0] == pytest.approx(flow.violation_pu)


def add_dc_line(net):
    pp.create_dcline(net, 3, 6, 0.5, 1, 0, 1.01, 1.0)


def add_extended_ward(net):
    pp.create_xward(net, 3, 0.2, 0.1, 0.1, 0.1, r_ohm=5, x_ohm=20, vm_pu=1.0)


def add_regulating_generator(net):
    pp.create_gen(net, 3, 0.5, vm_pu=1.01)


def mix_load_models(net):
    net.load.loc[net.load.bus == 2, "in_service"] = False
    net.sgen.in_service = False
    pp.create_load(net, 3, 3, 1, const_z_p_percent=100)


@pytest.mark.parametrize(
    "change", [add_dc_line, add_extended_ward, add_regulating_generator, mix_load_models]
)
def test_a_fused_coupler_carries_all_that_is_connected_beyond_it(suite, change):
    net = substation()
    change(net)
    flow = suite.flow(suite.load_network(net), engine="pandapower")
    assert currents_of(flow) == pytest.approx(currents_in_pandapower(net), rel=1e-3)


@both_engines
def test_a_branchs_own_limit_is_not_its_switchs_but_a_requests_is(suite, engine):
    message = rated.ring()
    message.lines[0].max_loading_percent = 150
    message.switches[0].max_a = 80  # it carries 88 A
    network = ff.Network(message)
    (violation,) = suite.flow(network, engine=engine).violations
    assert (violation.id, violation.limit) == ("S1", 100)
    assert not suite.flow(
        network, engine=engine, limits=ff.Limits(max_loading_percent=120)
    ).violations


@both_engines
def test_a_switch_is_judged_in_its_worst_snapshot(suite, engine):
    message = rated.ring()
    message.switches[2].max_a = 40
    message.generators.add(bus="C", p_kw=1500)
    snapshots = [ff.Snapshot(hours=1, generation_factor=factor) for factor in (0, 1)]
    flow = suite.flow(ff.Network(message), engine=engine, profiles=ff.Profiles(snapshots=snapshots))
    assert flow.switches[0].loading_percent < 100  # the snapshot with the lowest voltage
    assert [each.id for each in flow.violations] == ["S3"]
    assert flow.violations[0].value == pytest.approx(flow.max_loading_percent)


@both_engines
def test_a_rated_line_without_impedance_is_loaded_too(suite, engine):
    message = rated.ring()
    link = message.lines[2]
    link.r_ohm = link.x_ohm = 0
    link.max_a = 20
    flow = suite.flow(ff.Network(message), engine=engine)
    amperes = 500 / (3**0.5 * 10 * flow.min_voltage_pu)
    assert flow.branches[2].p_kw == pytest.approx(500)
    assert [(each.id, each.value) for each in flow.violations] == [
        ("L3", pytest.approx(amperes * 5))
    ]


@both_engines
def test_couplers_in_parallel_share_their_current_and_the_result_says_so(suite, engine):
    message = rated.ring()
    message.buses.add(id="D", nominal_kv=10)
    message.loads.add(bus="D", p_kw=600)
    for id_ in ("first", "second"):
        message.switches.add(id=id_, bus="S", other_bus="D", max_a=30)
    network = ff.Network(message)
    flow = suite.flow(network, engine=engine)
    assert list(currents_of(flow).values()) == pytest.approx([300 / (3**0.5 * 10)] * 2)
    for warnings in (flow.warnings, suite.check(network).findings):
        assert rated.ids_warned_of(warnings, "split_assumed") == [["first", "second"]]
    alone = suite.flow(network, ["S4", "second"], engine=engine)
    assert [each.id for each in alone.violations] == ["first"]
    assert not rated.ids_warned_of(alone.warnings, "split_assumed")


@both_engines
def test_a_new_conductor_does_not_lift_the_rating_of_its_switch(suite, engine):
    message = rated.ring(max_a=50)
    message.switches[0].max_a = 60
    thick = ff.Conductor(id="thick", r_ohm_per_km=0.1, x_ohm_per_km=0.1, max_a=500)
    options = {
        "conductors": [{"L1": "thick", "L2": "thick"}],
        "catalogue": [thick],
        "engine": engine,
    }
    detailed = suite.evaluate(ff.Network(message), details=True, **options)
    loading = detailed.branch_current_a[0, 0] / 60 * 100
    assert detailed.switch_loading_percent.tolist() == [[pytest.approx(loading)]]
    batch = suite.evaluate(ff.Network(message), **options)
    assert batch.violation_pu[0] == pytest.approx(loading / 100 - 1)


def test_ratings_names_and_mrids_leave_an_origin_up_to_date(suite):
    network = suite.load_network(small_net())
    message = edited(network)
    message.switches[0].max_a = 10
    for elements in (
        message.buses,
        message.sources,
        message.lines,
        message.switches,
        message.loads,
    ):
        elements[0].name = "new"
        elements[0].mrid = "new"
    assert model_digest(message) == network.message.origin.model_digest
    flow = suite.flow(ff.Network(message), engine="pandapower")
    assert [each.id for each in flow.violations] == ["switch:0"]


def test_a_built_pandapower_file_has_ratings_names_and_mrids(suite):
    message = rated.ring()
    message.switches[0].max_a = 80
    message.switches.add(id="reactor", bus="A", other_bus="C", x_ohm=1, max_a=50, open=True)
    network = ff.Network(message)
    net = exported(suite, network)
    pp.runpp(net, numba=False)
    assert net.res_switch.loading_percent[0] == pytest.approx(
        suite.flow(network).max_loading_percent
    )
    assert net.line.loc[1, ["name", "element_name", "mrid"]].tolist() == ["L2", "Line 2", "line-2"]
    assert "mrid" not in net.load
    assert rated.ids_warned_of(suite.export(network).warnings, "not_exported") == [["reactor"]]


def test_tables_keep_the_limits_of_switches_and_windings_and_name_what_they_lose(suite, tmp_path):
    message = rated.feed_by_three_windings(rated.ring())
    message.lines[0].max_loading_percent = 150
    message.switches[0].max_a = 80
    message.lines[1].max_loading_percent = 15
    message.switches[1].max_a = 200
    message.lines[2].derating = 0.8
    network = ff.Network(message)
    export = suite.export(network, format="tables")
    assert rated.ids_warned_of(export.warnings, "not_exported") == [
        ["L3"],
        ["T:star"],
        ["T:hv", "T:mv", "T:lv"],
        ["S1", "S2"],
    ]
    for file in export.files:
        (tmp_path / file.name).write_bytes(file.content)
    lines = {line.id: line for line in suite.load_network(tmp_path).message.lines}
    assert (lines["L1"].max_a, lines["L1"].HasField("max_loading_percent")) == (80, False)
    assert (lines["L2"].max_a, lines["L2"].max_loading_percent) == (200, 22.5)  # 45 A, as before
    assert lines["T:mv"].max_a == pytest.approx(10_000 / (3**0.5 * 10))
