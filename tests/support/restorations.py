"""The best restoration by brute force, over every state of the switches that the manual allows."""

from typing import NamedTuple

import networkx as nx
import numpy as np

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from tests.support.operating import mean_demand_kw


class Optimum(NamedTuple):
    dark_kw: float  # weighted by priority
    operations: int


def branch_ends(network):
    """The two buses of each branch and coupler, by its id."""
    ends = {each.id: (each.from_bus, each.to_bus) for each in [*network.lines, *network.impedances]}
    ends |= {unit.id: (unit.hv_bus, unit.lv_bus) for unit in network.transformers}
    couplers = [switch for switch in network.switches if not switch.branch]
    return ends | {switch.id: (switch.bus, switch.other_bus) for switch in couplers}


class RestorationOracle:
    """One outage of a request. `answer` names open switches, and says how the zone is cut out."""

    def __init__(self, request, faults, answer):
        self.request = request
        self.network = network = request.network
        self.ends = branch_ends(network)
        self.demand_kw = [max(load.p_kw, 0) for load in network.loads]
        if request.HasField("profiles"):
            self.demand_kw = mean_demand_kw(network, request.profiles)
        self.branch_of = {switch.id: switch.branch or switch.id for switch in network.switches}
        self.stored = {switch.id for switch in network.switches if switch.open}
        self.locked = {*request.rules.locked, *(s.id for s in network.switches if s.locked)}
        self.fed_as_stored = self.fed(self.stored, {source.bus for source in network.sources})

        self.zone = self.joined_to(faults, self.stored | (self.branch_of.keys() - self.locked))
        self.sources = {each.bus for each in network.sources if ("bus", each.bus) not in self.zone}
        self.border = {
            branch
            for branch, buses in self.ends.items()
            if self.zone & {("branch", branch), ("bus", buses[0]), ("bus", buses[1])}
        }
        at_border = {switch for switch, branch in self.branch_of.items() if branch in self.border}
        self.isolated = self.stored | (set(answer) & at_border)
        assert not (self.isolated - self.stored) & self.locked
        still_joined = self.joined_to(faults, self.isolated)
        assert {node for node in still_joined if node[0] == "bus"} <= self.zone
        self.healthy = self.fed(self.isolated, self.sources)
        self.stored_loops = self.looped(self.isolated)

    def joints(self, open_ids):
        """A graph in which each branch is a node, joined to the buses at which it is not cut."""
        cut = set()
        for switch in self.network.switches:
            if switch.id in open_ids:
                branch = self.branch_of[switch.id]
                at_one_end = switch.branch and switch.bus
                cut |= {
                    (branch, bus) for bus in ([switch.bus] if at_one_end else self.ends[branch])
                }
        graph = nx.Graph()
        graph.add_nodes_from(("bus", bus.id) for bus in self.network.buses)
        for branch, buses in self.ends.items():
            graph.add_node(("branch", branch))
            uncut = [bus for bus in buses if (branch, bus) not in cut]
            graph.add_edges_from((("branch", branch), ("bus", bus)) for bus in uncut)
        return graph

    def joined_to(self, faults, open_ids):
        graph = self.joints(open_ids)
        nodes = [("branch" if fault in self.ends else "bus", fault) for fault in faults]
        return set().union(*(nx.node_connected_component(graph, node) for node in nodes))

    def fed(self, open_ids, sources):
        return {id_ for kind, id_ in self.joined_to(sources, open_ids) if kind == "bus"}

    def looped(self, open_ids):
        """The branches on a closed loop, or on a path between two sources."""
        graph = self.joints(open_ids)
        graph.add_edges_from(("grid", ("bus", bus)) for bus in self.sources)
        graph.remove_edges_from(list(nx.bridges(graph)))
        return {branch for branch in self.ends if graph.degree[("branch", branch)]}

    def free_switches(self):
        """The switches that may end in another state than the isolation leaves them in."""
        remote_only = self.request.rules.remote_only
        operable = [
            switch
            for switch in self.network.switches
            if switch.id not in self.locked and (switch.remote or not remote_only)
        ]
        with_breaker = {
            self.branch_of[s.id] for s in operable if s.device != pb.DEVICE_DISCONNECTOR
        }
        open_branches = {self.branch_of[switch] for switch in self.isolated}

        def is_free(branch):
            buses = set(self.ends[branch])
            if branch in self.border | self.stored_loops or not buses <= self.fed_as_stored:
                return False
            carries_load = branch not in open_branches and buses <= self.healthy
            return branch in with_breaker or not carries_load

        return [switch.id for switch in operable if is_free(self.branch_of[switch.id])]

    def allowed_states(self):
        """Each radial state that sheds no healthy bus, with the buses that it feeds."""
        free = self.free_switches()
        numbers = np.arange(2 ** len(free))
        is_open = {switch: np.full(len(numbers), True) for switch in self.isolated}
        is_open |= {switch: (numbers >> bit) % 2 == 1 for bit, switch in enumerate(free)}
        conducts = {branch: np.full(len(numbers), True) for branch in self.ends}
        for switch, opened in is_open.items():
            conducts[self.branch_of[switch]] &= ~opened

        fed = {bus.id: np.full(len(numbers), bus.id in self.sources) for bus in self.network.buses}
        for _ in fed:
            for branch, (first, second) in self.ends.items():
                live = conducts[branch] & (fed[first] | fed[second])
                fed[first] |= live
                fed[second] |= live

        # With each stored loop drawn together into one node, the rest must be a tree.
        loops = nx.Graph(self.ends[branch] for branch in self.stored_loops)
        loops.add_nodes_from(fed)
        loops.add_edges_from(("grid", bus) for bus in self.sources)
        fed_nodes = sum(fed[min(group - {"grid"})] for group in nx.connected_components(loops))
        live_branches = sum(
            conducts[branch] & fed[buses[0]]
            for branch, buses in self.ends.items()
            if branch not in self.stored_loops
        )
        allowed = live_branches == np.maximum(fed_nodes - 1, 0)
        for bus in self.healthy:
            allowed &= fed[bus]
        return {
            frozenset(switch for switch in is_open if is_open[switch][number]): {
                bus for bus in fed if fed[bus][number]
            }
            for number in np.flatnonzero(allowed)
        }

    def dark_kw(self, fed, weighted=True):
        factor = self.request.load_factor if self.request.HasField("load_factor") else 1
        return factor * sum(
            kw * (load.priority if weighted and load.HasField("priority") else 1)
            for load, kw in zip(self.network.loads, self.demand_kw, strict=True)
            if load.bus in self.fed_as_stored - fed
        )

    def operations(self, state):
        return len(self.isolated ^ set(state))

    def has_few_enough_operations(self, state):
        rules = self.request.rules
        return (
            not rules.HasField("max_operations") or self.operations(state) <= rules.max_operations
        )

    def violations(self, suite, states):
        """How far each state breaks the limits of the outage."""
        if not self.sources:
            return np.zeros(len(states))
        network = pb.Network()
        network.CopyFrom(self.network)
        for source in network.sources:
            source.out_of_service = source.bus not in self.sources
        if self.request.HasField("load_factor"):
            for load in network.loads:
                load.p_kw *= self.request.load_factor
                load.q_kvar *= self.request.load_factor
        limits = ff.Limits()
        limits.MergeFrom(self.request.limits)
        limits.MergeFrom(self.request.emergency_limits)
        solved = suite.evaluate(
            ff.Network(network),
            states,
            limits=limits,
            profiles=self.request.profiles,
            solve_islanded=True,
        )
        return solved.violation_pu

    def optimum(self, suite, allowed):
        """The least dark load within limits, and then the fewest operations; or nothing."""
        states = [state for state in allowed if self.has_few_enough_operations(state)]
        ranks = [
            Optimum(round(self.dark_kw(allowed[state]), 6), self.operations(state))
            for state, violation in zip(states, self.violations(suite, states), strict=True)
            if violation == 0
        ]
        return min(ranks, default=None)
