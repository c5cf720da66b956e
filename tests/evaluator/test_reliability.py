"""Reliability indices against published figures and a fault-by-fault analysis."""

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


class FaultByFault:
    """One state of a network, analysed by following the model's rules literally."""

    def __init__(self, message, open_ids, out_of_service):
        self.sources = [source.bus for source in message.sources]
        self.lines = {line.id: line for line in message.lines if line.id not in out_of_service}
        self.open_ids = open_ids
        self.switchable = {switch.branch for switch in message.switches}
        self.closed = networks.closed_graph(message, open_ids)
        lost = [edge for edge in self.closed.edges if edge[2] in out_of_service]
        self.closed.remove_edges_from(lost)
        self.path_to = nx.shortest_path(self.closed, "grid")

    def totals(self):
        """Return each fed bus's interruptions and hours without supply in a year."""
        totals = {bus: np.zeros(2) for bus in self.path_to if bus != "grid"}
        for faulted in self.lines.values():
            if faulted.id in self.open_ids or faulted.from_bus not in self.path_to:
                continue
            first_dark = self._first_bus_behind_protection(faulted)
            restored = self._fed_without(self._zone(faulted))
            data = faulted.reliability
            for bus in totals:
                if first_dark in self.path_to[bus]:
                    hours = data.switching_hours if bus in restored else data.repair_hours
                    totals[bus] += data.failures_per_year * np.array([1, hours])
        return totals

    def _device(self, line_id, bus):
        line = self.lines[line_id]
        return line.reliability.from_device if line.from_bus == bus else line.reliability.to_device

    def _first_bus_behind_protection(self, faulted):
        """Return the bus just beyond the breaker or fuse that trips, or else the source's bus."""
        path = max(self.path_to[faulted.from_bus], self.path_to[faulted.to_bus], key=len)
        first_dark = path[1]
        for upper, lower in itertools.pairwise(path[1:]):
            (line_id,) = self.closed[upper][lower]
            ends_before_fault = [upper] if line_id == faulted.id else [upper, lower]
            if any(self._device(line_id, bus) in PROTECTIVE for bus in ends_before_fault):
                first_dark = lower
        return first_dark

    def _zone(self, faulted):
        """Return the ids of the lines and buses that no device can part from the fault."""
        zone = {faulted.id}
        waiting = [faulted]
        while waiting:
            line = waiting.pop()
            for bus in (line.from_bus, line.to_bus):
                if self._device(line.id, bus) != pb.DEVICE_NONE:
                    continue
                zone.add(bus)
                for _, _, other in self.closed.edges(bus, keys=True):
                    is_new = other in self.lines and other not in zone
                    if is_new and self._device(other, bus) == pb.DEVICE_NONE:
                        zone.add(other)
                        waiting.append(self.lines[other])
        return zone

    def _fed_without(self, zone):
        """Return the buses that switching can feed while a zone is isolated."""
        graph = nx.Graph(("grid", bus) for bus in self.sources)
        for line in self.lines.values():
            can_be_closed = line.id not in self.open_ids or line.id in self.switchable
            if can_be_closed and line.id not in zone:
                graph.add_edge(line.from_bus, line.to_bus)
        graph.remove_nodes_from(zone)
        return nx.node_connected_component(graph, "grid")


@pytest.mark.parametrize("seed", range(30))
def test_random_networks_match_a_fault_by_fault_analysis(suite, seed):
    rng = np.random.default_rng(seed)
    message = networks.random_feeder(seed, buses=11, sources=1 + seed % 3, fixed=0.25)
    kinds = [pb.DEVICE_NONE, pb.DEVICE_SWITCH, pb.DEVICE_BREAKER, pb.DEVICE_FUSE]
    chances = [0.5, 0.3, 0.1, 0.1] if seed % 2 else [0.1, 0.5, 0.2, 0.2]
    for line in message.lines:
        data = line.reliability
        data.failures_per_year = rng.uniform(0, 0.3)
        data.repair_hours = rng.uniform(2, 9)
        data.switching_hours = rng.uniform(0.1, 1.5)
        data.from_device, data.to_device = rng.choice(kinds, 2, p=chances)
    states = networks.radial_states(message)[:25]
    assert states
    ids = [switch.id for switch in message.switches]
    states += [[*state, str(rng.choice(ids))] for state in states[:5]]  # with an island
    outages = [[str(rng.choice(ids))] * (row % 4 == 3) for row in range(len(states))]
    network = ff.Network(message)
    options = {"outages": outages, "reliability": True, "solve_islanded": True}
    batch = suite.evaluate(network, states, load_points=True, **options)
    general = suite.evaluate(network, states, details=True, **options)
    for row, state in enumerate(states):
        totals = FaultByFault(message, state, outages[row]).totals()
        expected = np.array([totals.get(bus, [np.nan] * 2) for bus in network.bus_ids])
        assert batch.bus_interruptions_per_year[row] == pytest.approx(expected[:, 0], nan_ok=True)
        assert batch.bus_outage_hours_per_year[row] == pytest.approx(expected[:, 1], nan_ok=True)
        fed = [load for load in message.loads if load.bus in totals]
        customers = sum(load.customers for load in fed) or 1
        saifi, saidi = sum(totals[load.bus] * load.customers for load in fed) / customers
        energy = sum(totals[load.bus][1] * load.p_kw for load in fed)
        for result in (batch, general):
            indices = (result.saifi[row], result.saidi[row], result.ens_kwh[row])
            assert indices == pytest.approx((saifi, saidi, energy))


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
    assumed = next(warning for warning in result.warnings if "failures" in warning.code)
    assert list(assumed.ids) == ["line:3"]

    (tmp_path / "wrong.csv").write_text("id,failure_rate\nline:0,1\nline:9,1\n")
    with pytest.raises(
        ff.InputError, match=r'wrong.csv, row 3: failure_rate is given for "line:9"'
    ):
        suite.load_network(net, [tmp_path / "wrong.csv"])


def test_a_parallel_transformer_behind_its_own_breakers_interrupts_nobody(suite):
    net = pp.create_empty_network()
    hv = pp.create_bus(net, 110)
    lv = pp.create_bus(net, 20)
    pp.create_ext_grid(net, hv)
    pp.create_load(net, lv, 5)
    for _ in range(2):
        unit = pandapower_nets.transformer(net, hv, lv)
        pp.create_switches(net, [hv, lv], [unit, unit], "t", type="CB")
    batch = suite.evaluate(suite.load_network(net), [[], ["switch:0"]], reliability=True)
    assert list(batch.saifi) == pytest.approx([0, 0.015])
    assert list(batch.status) == [outcomes.SOLVED] * 2
