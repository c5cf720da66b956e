"""Maps show feeders and name switches, and charts compare one moment against its limits."""

import pytest

import feederforge as ff
from feederforge.report import charts, moments
from feederforge.report.feeders import Feeders, colour_numbers
from feederforge.report.scene import Scene
from feederforge.report.settings import Settings
from feederforge.v1.network_pb2 import Network
from tests.conductors.cases import CATALOGUE
from tests.support import rated
from tests.support.plans import economics

DAY_AND_NIGHT = ff.Profiles(
    snapshots=[{"id": "day", "hours": 1}, {"id": "night", "hours": 1, "load_factor": 0.3}]
)


def network_of(kv, lines, transformers=()):
    """Return a network that is fed at its first bus. Each branch is named by its two buses."""
    network = Network(sources=[{"bus": next(iter(kv))}])
    for bus, nominal_kv in kv.items():
        network.buses.add(id=bus, nominal_kv=nominal_kv)
    for id_ in lines:
        network.lines.add(id=id_, from_bus=id_[0], to_bus=id_[1])
        network.switches.add(id=id_, branch=id_)
    for id_ in transformers:
        network.transformers.add(id=id_, hv_bus=id_[0], lv_bus=id_[1])
    return network


def feeders_of(network, switched=()):
    return Feeders(Scene(network), switched).of_buses(set())


def voltages(flow):
    return [bus.voltage_pu for bus in flow.buses]


def test_feeders_start_at_the_busbar_behind_the_transformer_and_own_the_grid_below():
    kv = {"G": 110, "H": 110, "S": 20, "A": 20, "B": 20, "l": 0.4, "m": 0.4, "n": 0.4}
    network = network_of(kv, ["GH", "SA", "SB", "lm", "ln"], transformers=["HS", "Al"])
    feeders = feeders_of(network)
    assert [feeders[bus] for bus in "SABmn"] == ["", "SA", "SB", "SA", "SA"]
    at_low_voltage = feeders_of(network, switched={"lm"})
    assert [at_low_voltage[bus] for bus in "Almn"] == ["SA", "", "lm", "ln"]


def test_a_network_on_one_line_is_split_at_its_first_fork():
    kv = dict.fromkeys("SABCD", 10)
    assert set(feeders_of(network_of(kv, ["SA", "AB", "BC", "BD"])).values()) == {"", "BC", "BD"}
    assert set(feeders_of(network_of(kv, ["SA", "AB", "BC", "CD"])).values()) == {"", "SA"}


def test_feeders_that_a_tie_joins_differ_in_colour_when_colours_repeat():
    scene = Scene(network_of(dict.fromkeys("SABC", 10), ["SA", "SB", "SC", "AC"]))
    numbers = colour_numbers(scene.links, [Feeders(scene).of_buses({"AC"})], colours=2)
    assert numbers["SA"] != numbers["SC"]


def test_maps_keep_each_feeders_colour_and_name_the_switches_as_text(suite):
    message = rated.ring()
    message.switches[3].name = "<b>Tie</b>"
    result = suite.reconfigure(ff.Network(message), locked=["S2"])
    now, recommended = (chart.figure for chart in charts.of(result, Scene(message))[:2])

    def colours(figure):
        return {each["name"]: each["line"]["color"] for each in figure["data"] if "line" in each}

    assert colours(now)["Line 1"] == colours(recommended)["Line 1"]
    assert colours(recommended)["Line 1"] != colours(recommended)["Line 4"]
    assert "Fed another way" in colours(now)
    assert now["layout"]["annotations"][0]["text"] == "Close &lt;b&gt;Tie&lt;/b&gt;"
    assert recommended["layout"]["annotations"][0]["text"] == "Open Switch 3"


def test_limit_lines_are_the_emergency_ones_then_those_given_then_the_networks(suite):
    message = rated.ring()
    for bus in message.buses:
        bus.max_voltage_pu = 1.04
    settings = Settings(
        limits=ff.Limits(min_voltage_pu=0.95, max_loading_percent=80),
        emergency_limits=ff.Limits(min_voltage_pu=0.92),
    )
    result = suite.restore(ff.Network(message), ["L2"])
    drawn = {
        each.title: each.figure for each in charts.of(result, Scene(message, settings=settings))
    }
    assert [each["y"] for each in drawn["Voltage profile"]["layout"]["annotations"]] == [0.92, 1.04]
    assert set(drawn["Most loaded branches"]["data"][-1]["x"]) == {80, None}


@pytest.mark.parametrize(("profiles", "share"), [(None, 1), (DAY_AND_NIGHT, 0.3)])
def test_before_is_solved_at_the_checks_snapshot_and_load_factor(suite, profiles, share):
    network = ff.Network(rated.ring())
    result = suite.restore(network, ["L2"], load_factor=2)
    result.check.snapshot = "night" if profiles else ""  # not the one of lowest voltage
    compared = moments.of_switching(suite, network, profiles, Settings(load_factor=2), result)
    same_moment = ff.Profiles(snapshots=[{"hours": 1, "load_factor": 2 * share}])
    expected = suite.flow(network, profiles=same_moment)
    assert voltages(compared.before) == pytest.approx(voltages(expected))
    assert compared.moment.endswith("with every load times 2")


def test_charts_show_the_moment_of_the_worst_broken_limit(suite):
    message = rated.ring(max_a=150)
    message.generators.add(id="solar", bus="C", p_kw=4000)
    network = ff.Network(message)
    evening = {"id": "evening", "hours": 1, "generation_factor": 0}
    profiles = ff.Profiles(snapshots=[evening, {"id": "noon", "hours": 1, "load_factor": 0.3}])
    flow = suite.flow(network, profiles=profiles)
    assert flow.snapshot == "evening"  # the one of lowest voltage, which breaks nothing
    shown = moments.of_flow(suite, network, profiles, Settings(), flow)
    assert (shown.moment, shown.after.snapshot) == ('snapshot "noon"', "noon")

    result = suite.reconfigure(network, profiles=profiles)
    compared = moments.of_switching(suite, network, profiles, Settings(), result)
    assert (compared.before.snapshot, compared.after.snapshot) == ("noon", "noon")
    assert list(compared.after.open) == list(result.best.open) != list(compared.before.open)


@pytest.mark.parametrize(("battery_kw", "moment"), [(0, "peak load"), (-3000, "full feed-in")])
def test_sizing_is_compared_at_the_extreme_that_overloads_the_old_lines(suite, battery_kw, moment):
    message = rated.ring(max_a=80)
    message.storages.add(id="battery", bus="C", p_kw=battery_kw)
    network = ff.Network(message)
    settings = Settings(economics=economics(growth_per_year=0.02))
    result = suite.size(network, CATALOGUE, settings.economics)
    compared = moments.of_sizing(suite, network, ff.Network(result.network), None, settings)
    assert compared.moment.startswith(moment)
    assert compared.after.max_voltage_pu == pytest.approx(result.check.max_voltage_pu)
    assert compared.before.max_loading_percent > 100 > compared.after.max_loading_percent
