import itertools

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from tests.support import networks, outcomes, pandapower_nets

RBTS = networks.EXAMPLES / "rbts2"
PROTECTIVE = (pb.DEVICE_BREAKER, pb.DEVICE_FUSE)


def test_rbts_bus_2_gives_its_published_indices(suite):
    network = suite.load_network(RBTS)
    result = suite.reliability(network)
    assert (result.saifi, result.saidi) == pytest.approx((0.24821, 3.61259), abs=1e-5)
    assert result.ens_kwh == pytest.approx(37_745.7, abs=0.1)
    assert (result.caidi, result.asai) == pytest.approx((14.5545, 0.9995876), abs=1e-4)

    message = networks.edited(network)
    for line in message.lines:
        line.reliability.repair_hours = min(line.reliability.repair_hours, 10)
    replaced = suite.reliability(ff.Network(message))
    assert (replaced.saidi, replaced.ens_kwh) == pytest.approx((0.76557, 8843.8), rel=1e-5)


def fault_by_fault(message, open_ids, out=()):
    """Each fed bus's interruptions and hours, by following the model's rules literally."""
    lines = {own.id: own for own in message.lines if own.id not in out}
    closed = networks.closed_graph(message, open_ids)
    closed.remove_edges_from([edge for edge in list(closed.edges) if edge[2] in out])
    paths = nx.shortest_path(closed, "grid")
    switchable = {switch.branch for switch in message.switches}

    def device(id_, bus):
        own = lines[id_]
        return own.reliability.from_device if own.from_bus == bus else own.reliability.to_device

    totals = {bus: np.zeros(2) for bus in paths if bus != "grid"}
    for id_, faulted in lines.items():
        if id_ in open_ids or faulted.from_bus not in paths:
            continue
        path = max(paths[faulted.from_bus], paths[faulted.to_bus], key=len)
        head = path[1]
        for upper, lower in itertools.pairwise(path[1:]):
            (between,) = closed[upper][lower]
            if device(between, upper) in PROTECTIVE or (
                between != id_ and device(between, lower) in PROTECTIVE
            ):
                head = lower

        zone, stack = {id_}, [id_]
        while stack:
            for bus in (lines[stack[-1]].from_bus, lines[here := stack.pop()].to_bus):
                if device(here, bus) == pb.DEVICE_NONE:
                    zone.add(bus)
                    more = [
                        k
                        for _, _, k in closed.edges(bus, keys=True)
                        if k in lines and k not in zone
                    ]
                    more = [k for k in more if device(k, bus) == pb.DEVICE_NONE]
                    zone.update(more)
                    stack += more
        spare = nx.Graph(("grid", source.bus) for source in message.sources)
        usable = (
            own
            for k, own in lines.items()
            if k not in zone and (k not in open_ids or k in switchable)
        )
        spare.add_edges_from((own.from_bus, own.to_bus) for own in usable)
        spare.remove_nodes_from(zone)
        restored, data = nx.node_connected_component(spare, "grid"), faulted.reliability
        for bus in totals:
            if head in paths[bus]:
                hours = data.switching_hours if bus in restored else data.repair_hours
                totals[bus] += data.failures_per_year * np.array([1, hours])
    return totals


@pytest.mark.parametrize("seed", range(30))
def test_random_networks_match_a_fault_by_fault_analysis(suite, seed):
    rng = np.random.default_rng(seed)
    message = networks.random_feeder(seed, buses=11, sources=1 + seed % 3, fixed=0.25)
    kinds = [pb.DEVICE_NONE, pb.DEVICE_SWITCH, pb.DEVICE_BREAKER, pb.DEVICE_FUSE]
    for line in message.lines:
        data = line.reliability
        data.failures_per_year, data.repair_hours, data.switching_hours = rng.uniform(
            [0, 2, 0.1], [0.3, 9, 1.5]
        )
        data.from_device, data.to_device = rng.choice(
            kinds, 2, p=[0.5, 0.3, 0.1, 0.1] if seed % 2 else [0.1, 0.5, 0.2, 0.2]
        )
    states = networks.radial_states(message)[:25]
    ids = [switch.id for switch in message.switches]
    states += [[*state, str(rng.choice(ids))] for state in states[:5]]  # with an island
    outages = [[str(rng.choice(ids))] * (row % 4 == 3) for row in range(len(states))]
    network = ff.Network(message)
    options = {"outages": outages, "reliability": True, "solve_islanded": True}
    batch = suite.evaluate(network, states, load_points=True, **options)
    general = suite.evaluate(network, states, details=True, **options)
    for row, state in enumerate(states):
        totals = fault_by_fault(message, state, outages[row])
        expected = np.array([totals.get(bus, [np.nan] * 2) for bus in network.bus_ids])
        assert batch.bus_interruptions_per_year[row] == pytest.approx(expected[:, 0], nan_ok=True)
        assert batch.bus_outage_hours_per_year[row] == pytest.approx(expected[:, 1], nan_ok=True)
        fed = [load for load in message.loads if load.bus in totals]
        customers = sum(load.customers for load in fed) or 1
        saifi, saidi = sum(totals[load.bus] * load.customers for load in fed) / customers
        energy = sum(totals[load.bus][1] * load.p_kw for load in fed)
        for own in (batch, general):
            assert (own.saifi[row], own.saidi[row], own.ens_kwh[row]) == pytest.approx(
                (saifi, saidi, energy)
            )


def test_without_data_the_defaults_are_used_and_named(suite, ring):
    # Three closed lines of an assumed 1 km trip the one breaker; the tie brings every load back.
    result = suite.reliability(
        suite.load_network(ring), defaults=ff.ReliabilityDefaults(line_failures_per_km_year=0.1)
    )
    assert (result.saifi, result.saidi, result.customers) == pytest.approx((0.3, 0.3, 3))
    assumed = {warning.code: warning for warning in result.warnings}
    assert {
        "assumed_devices",
        "assumed_length",
        "assumed_customers_per_load",
        "assumed_switching_hours",
    } <= set(assumed)
    assert "0.1 line failures" in assumed["assumed_line_failures_per_km_year"].message


def test_a_side_table_adds_data_by_element_id(suite, tmp_path):
    net = pandapower_nets.small_net()
    net.switch["type"] = ["CB", "LBS", "LBS", "LBS"]
    (tmp_path / "lines.csv").write_text(
        "line,failure_rate,repair_hours,switching_hours\n0,0.1,4,0.5\nline:1,0,4,1\n2,0,4,1\n"
    )
    (tmp_path / "people.csv").write_text("id,customers\nbus:1,10\nload:1,30\nbus:3,60\n")
    result = suite.reliability(
        suite.load_network(net, [tmp_path / "lines.csv", tmp_path / "people.csv"])
    )
    # Only line 0 fails. Bus 1 is in its zone and waits 4 h; the other 90 customers wait 0.5 h.
    assert (result.saifi, result.saidi) == pytest.approx((0.1, 0.1 * (10 * 4 + 90 * 0.5) / 100))
    assert list(next(w for w in result.warnings if "failures" in w.code).ids) == ["line:3"]

    (tmp_path / "wrong.csv").write_text("id,failure_rate\nline:0,1\nline:9,1\n")
    with pytest.raises(
        ff.InputError, match=r'wrong.csv, row 3: failure_rate is given for "line:9"'
    ):
        suite.load_network(net, [tmp_path / "wrong.csv"])


def test_a_parallel_transformer_behind_its_own_breakers_interrupts_nobody(suite):
    net = pp.create_empty_network()
    hv, lv = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, hv)
    pp.create_load(net, lv, 5)
    for _ in range(2):
        unit = pandapower_nets.transformer(net, hv, lv)
        pp.create_switches(net, [hv, lv], [unit, unit], "t", type="CB")
    batch = suite.evaluate(suite.load_network(net), [[], ["switch:0"]], reliability=True)
    assert list(batch.saifi) == pytest.approx([0, 0.015])
    assert list(batch.status) == [outcomes.SOLVED] * 2
