"""Every job that judges a network keeps its switches' ratings, and says which ratings it lacks."""

import pandapower as pp
import pytest

import feederforge as ff
from feederforge.report import views
from tests.conductors.cases import CATALOGUE, one_line
from tests.support import rated
from tests.support.networks import generated
from tests.support.outcomes import INFEASIBLE, OPTIMAL
from tests.support.pandapower_nets import exported, small_net, transformer
from tests.support.plans import economics


def ring_with_tie_rated(max_a):
    message = rated.ring()
    message.switches[3].max_a = max_a
    return ff.Network(message)


def test_reconfigure_leaves_a_tie_open_whose_switch_is_too_weak(suite):
    assert suite.reconfigure(ring_with_tie_rated(100)).best.open != ["S4"]
    result = suite.reconfigure(ring_with_tie_rated(20))
    assert (result.best.open, result.summary.status) == (["S4"], OPTIMAL)


def test_restore_stops_at_a_switchs_rating_unless_emergency_limits_allow_more(suite):
    network = ring_with_tie_rated(50)
    result = suite.restore(network, ["L2"])
    assert (result.restored_kw, result.summary.status) == (500, OPTIMAL)
    assert (result.stopped_by.id, result.stopped_by.on_switch) == ("S4", True)
    assert "would put switch S4 at 116" in " ".join(views.of(result, "ring").summary)

    result = suite.restore(network, ["L2"], emergency_limits=ff.Limits(max_loading_percent=120))
    assert result.restored_kw == 1000
    net = exported(suite, network, open=result.best.open)
    pp.runpp(net, numba=False)
    assert result.check.max_loading_percent == pytest.approx(net.res_switch.loading_percent.max())


def test_a_schedule_pays_for_the_load_that_a_switch_cannot_carry(suite):
    result = suite.schedule(rated.day_of_work_on("L2"), network=ring_with_tie_rated(50))
    assert (result.outages[0].unserved_kw, result.summary.status) == (500, OPTIMAL)


def test_size_proves_that_no_conductor_relieves_a_switch_and_says_so(suite):
    message = generated(60, ties=0).message  # too many lines to try every choice
    message.switches[0].max_a = 5
    result = suite.size(ff.Network(message), CATALOGUE, economics(nominal_kv=20), max_evaluations=5)
    assert result.summary.status == INFEASIBLE
    assert rated.ids_warned_of(result.warnings, "switch_overloaded") == [["1"]]


def test_size_says_when_a_switch_is_why_a_line_is_replaced(suite):
    message = one_line(load_kw=2000, max_a=300)  # 116.6 A as it is, and 116.0 A with "c150"
    message.switches.add(id="breaker", branch="line", bus="start", max_a=116.2)
    result = suite.size(ff.Network(message), CATALOGUE, economics(price_per_kwh=0.01))
    assert (result.lines[0].conductor, result.summary.status) == ("c150", OPTIMAL)
    assert rated.ids_warned_of(result.binding_limits, "switch") == [["line"]]


JOBS = {
    "flow": lambda suite, network: suite.flow(network).warnings,
    "check": lambda suite, network: suite.check(network).findings,
    "reconfigure": lambda suite, network: suite.reconfigure(network).warnings,
    "restore": lambda suite, network: suite.restore(network, ["L1"]).warnings,
    "audit": lambda suite, network: suite.restore(network, every_fault=True).warnings,
    "schedule": lambda suite, network: (
        suite.schedule(rated.day_of_work_on("L1"), network=network).warnings
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_each_job_names_once_what_is_unrated_and_what_is_assumed(suite, job):
    message = rated.ring()
    message.lines[1].ClearField("max_a")
    message.lines[3].ClearField("max_a")  # the tie
    message.lines.add(id="removed", from_bus="A", to_bus="C", r_ohm=1, out_of_service=True)
    message.buses.add(id="D", nominal_kv=10)
    for id_, max_a in (("rated", 100), ("twin", None)):
        message.switches.add(id=id_, bus="S", other_bus="D", max_a=max_a, locked=True)
    warnings = JOBS[job](suite, ff.Network(message))
    assert rated.ids_warned_of(warnings, "unrated") == [["L2", "L4"]]
    assert rated.ids_warned_of(warnings, "split_assumed") == [["rated"]]


def test_size_names_only_the_unrated_lines_that_stay_in_use(suite):
    message = rated.ring(max_a=None)
    message.lines[0].r_ohm = 5
    result = suite.size(ff.Network(message), CATALOGUE, economics())
    assert [line.id for line in result.lines if not line.existing] == ["L1"]
    assert rated.ids_warned_of(result.warnings, "unrated") == [["L2", "L3"]]


def test_pandapowers_ways_to_say_no_rating_are_all_unrated(suite):
    net = small_net()
    net.line["max_i_ka"] = [0, float("nan"), 99999, 0.3]
    net.line.loc[2, "df"] = 0.5
    net.ext_grid.bus = high = pp.create_bus(net, 110)
    transformer(net, high, 0, df=1)
    net.trafo.df = 99999.0
    flow = suite.flow(suite.load_network(net))
    assert rated.ids_warned_of(flow.warnings, "unrated") == [
        ["line:0", "line:1", "line:2", "trafo:0"]
    ]


def test_a_summary_does_not_call_an_unrated_network_plainly_within_limits(suite):
    network = ff.Network(rated.ring(max_a=None))
    for result in (
        suite.restore(network, every_fault=True),
        suite.reconfigure(network, max_evaluations=1),
    ):
        summary = " ".join(views.of(result, "ring").summary)
        assert "within limits (4 unrated branches not checked)" in summary
    assert not suite.check(ff.Network(rated.ring())).findings


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_a_tiny_rating_gives_a_short_loading(suite, engine):
    message = rated.ring(max_a=1e-300)
    message.switches[0].max_a = 1e-300
    flow = suite.flow(ff.Network(message), engine=engine)
    view = views.of(flow, "ring")
    assert "Highest loading: over 100,000 %" in view.summary
    assert {each.id for each in flow.violations} == {"L1", "L2", "L3", "S1"}
    assert "Rated switches" in [section.title for section in view.sections]
    assert max(len(cell) for each in view.sections for row in each.rows for cell in row) < 50
