"""The least load that a set of outages leaves dark, by trying every switching that the manual allows."""

import itertools
import math
from dataclasses import dataclass

import networkx as nx

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from tests.support.operating import mean_demand_kw
from tests.support.outcomes import NOT_RADIAL
from tests.support.restorations import Connections, can_be_unloaded

GRID = "the grid"  # joins all sources


@dataclass
class Branch:
    ends: tuple
    switches: list

    def switches_at(self, bus):
        """Return those that part it from a bus."""
        return [s for s in self.switches if s.other_bus or s.bus in ("", bus)]

    def is_closed(self, open_ids):
        return not any(switch.id in open_ids for switch in self.switches)


def branches_of(network):
    branches = {
        each.id: Branch((each.from_bus, each.to_bus), [])
        for each in [*network.lines, *network.impedances]
    }
    branches |= {unit.id: Branch((unit.hv_bus, unit.lv_bus), []) for unit in network.transformers}
    for switch in network.switches:
        if switch.branch:
            branches[switch.branch].switches.append(switch)
        else:
            branches[switch.id] = Branch((switch.bus, switch.other_bus), [switch])
    return branches


class Outage:
    """A network with some branches out, isolated at their nearest switches."""

    def __init__(self, suite, network, limits, out, profiles=None):
        self._profiles = profiles
        self._demand_kw = [load.p_kw for load in network.loads]
        if profiles:
            self._demand_kw = mean_demand_kw(network, profiles)
        self._suite = suite
        self._limits = limits
        self._branches = branches_of(network)
        self._network = pb.Network()
        self._network.CopyFrom(network)
        stored = {switch.id for switch in network.switches if switch.open}
        self._fed_before = self.fed(stored)
        self.zone_buses, self._zone_branches = self._zone(out)
        for source in self._network.sources:
            source.out_of_service = source.bus in self.zone_buses
        self._isolated = self._isolate(stored)
        self._states = sorted(self._allowed_states(), key=self.dark_kw)

    def fed(self, open_ids):
        return nx.node_connected_component(self._graph(open_ids), GRID) - {GRID}

    def dark_kw(self, open_ids):
        """Return the load that loses its supply, at a load factor of 1."""
        dark = self._fed_before - self.fed(open_ids)
        return sum(
            kw
            for load, kw in zip(self._network.loads, self._demand_kw, strict=True)
            if load.bus in dark
        )

    def least_dark_kw(self, load_factor):
        """Return infinity if no state keeps the limits."""
        for state, is_safe in zip(
            self._states, self.are_safe(self._states, load_factor), strict=True
        ):
            if is_safe:
                return self.dark_kw(state) * load_factor
        return math.inf

    def are_safe(self, states, load_factor):
        """Yield whether each state keeps the limits."""
        if all(source.out_of_service for source in self._network.sources):
            yield from [True] * len(states)
            return
        network = ff.Network(pb.Network())
        network.message.CopyFrom(self._network)
        for load in network.message.loads:
            load.p_kw *= load_factor
            load.q_kvar *= load_factor
        conditions = {"limits": self._limits, "profiles": self._profiles}
        batch = self._suite.evaluate(network, states, solve_islanded=True, **conditions)
        for state, status, violation in zip(states, batch.status, batch.violation_pu, strict=True):
            if status == NOT_RADIAL:
                flow = self._suite.flow(network, state, **conditions)
                yield flow.HasField("loss_kw") and not flow.violations
            else:
                yield violation == 0

    def _graph(self, open_ids):
        graph = nx.MultiGraph()
        graph.add_node(GRID)
        graph.add_edges_from((GRID, s.bus) for s in self._network.sources if not s.out_of_service)
        for id_, branch in self._branches.items():
            if branch.is_closed(open_ids):
                graph.add_edge(*branch.ends, id_)
        return graph

    def _zone(self, out):
        """Return the buses and branches that no switch can part from the outages."""
        graph = nx.Graph()
        graph.add_nodes_from(("branch", id_) for id_ in out)
        for id_, branch in self._branches.items():
            for bus in branch.ends:
                if all(s.locked and not s.open for s in branch.switches_at(bus)):
                    graph.add_edge(("branch", id_), ("bus", bus))
        zone = set().union(*(nx.node_connected_component(graph, ("branch", id_)) for id_ in out))
        buses = {id_ for kind, id_ in zone if kind == "bus"}
        return buses, {id_ for kind, id_ in zone if kind == "branch"}

    def _isolate(self, stored):
        open_ids = set(stored)
        for id_, branch in self._branches.items():
            in_zone = [bus for bus in branch.ends if bus in self.zone_buses]
            if id_ in self._zone_branches:
                to_part = [bus for bus in branch.ends if bus not in in_zone]
            else:
                to_part = in_zone if branch.is_closed(stored) and len(in_zone) == 1 else []
            open_ids |= {switch.id for bus in to_part for switch in branch.switches_at(bus)}
        return open_ids

    def _allowed_states(self):
        """Yield the states that shed nothing that is still fed, and close no new loop."""
        healthy = self.fed(self._isolated)
        choices = [self._changes(id_, healthy) for id_ in self._branches]
        for changes in itertools.product(*choices):
            state = self._isolated.symmetric_difference(itertools.chain(*changes))
            graph = self._graph(state)
            fed = nx.node_connected_component(graph, GRID)
            if healthy <= fed and self._is_sensible(graph, fed, changes):
                yield state

    def _is_sensible(self, graph, fed, changes):
        """Each change must border on what is fed, and a branch that it closes be on no loop."""
        for (id_, branch), change in zip(self._branches.items(), changes, strict=True):
            if change and fed.isdisjoint(branch.ends):
                return False
            if change and graph.has_edge(*branch.ends, id_) and self._is_on_loop(graph, id_):
                return False
        return True

    def _closes_off_load(self, id_, healthy):
        """Return whether an open branch can be closed without a disconnector making load."""
        network = Connections(self._network)
        unlocked = {switch.id for switch in self._network.switches if not switch.locked}
        breakers = unlocked - network.disconnectors
        branch = self._branches[id_]
        if any(switch.id in breakers for switch in branch.switches):
            return True
        sections = [
            network.section(bus, self._isolated, breakers, network.all_sources)
            for bus in branch.ends
        ]
        picks_up = not healthy.issuperset(branch.ends)
        return any(each.is_bay for each in sections) or (picks_up and can_be_unloaded(sections))

    def _is_on_loop(self, graph, id_):
        ends = self._branches[id_].ends
        graph.remove_edge(*ends, id_)
        is_on_loop = nx.has_path(graph, *ends)
        graph.add_edge(*ends, id_)
        return is_on_loop

    def _changes(self, id_, healthy):
        """Return the sets of a branch's switches that may be operated, the empty one first."""
        branch = self._branches[id_]
        usable = self._fed_before - self.zone_buses
        if id_ in self._zone_branches or not usable.issuperset(branch.ends):
            return [()]
        if not branch.is_closed(self._isolated):
            opened = [switch for switch in branch.switches if switch.open]
            if any(switch.locked for switch in opened) or not self._closes_off_load(id_, healthy):
                return [()]
            return [(), tuple(switch.id for switch in opened)]
        if self._is_on_loop(self._graph(self._isolated), id_):
            return [()]
        operable = [switch for switch in branch.switches if not switch.locked]
        has_breaker = any(switch.device != pb.DEVICE_DISCONNECTOR for switch in operable)
        if branch.ends[0] in healthy and not has_breaker:
            return [()]
        return [(), *[(switch.id,) for switch in operable]]
