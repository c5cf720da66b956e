"""The best restoration by brute force, over every state of the switches that the manual allows."""

import copy
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import networkx as nx
import numpy as np

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.evaluator_pb2 import LIMIT_KIND_MAX_VOLTAGE_PU, LIMIT_KIND_MIN_VOLTAGE_PU
from tests.support.operating import mean_demand_kw

PROTECTIVE = (pb.DEVICE_BREAKER, pb.DEVICE_FUSE, pb.DEVICE_RECLOSER)
UNIT_KINDS = {pb.ELEMENT_KIND_GENERATOR: "generators", pb.ELEMENT_KIND_STORAGE: "storages"}


class Optimum(NamedTuple):
    dark_kw: float  # weighted by priority
    curtails: bool
    operations: int


class Section(NamedTuple):
    has_source: bool
    is_idle: bool  # nothing in it gives or takes power
    is_bay: bool  # and none passes through it


def can_be_unloaded(sections):
    """Whether breakers can take the load off a disconnector between these two sections."""
    return any(each.is_idle for each in sections) or not any(each.has_source for each in sections)


def branch_ends(network):
    """The two buses of each branch and coupler, by its id."""
    ends = {each.id: (each.from_bus, each.to_bus) for each in [*network.lines, *network.impedances]}
    ends |= {unit.id: (unit.hv_bus, unit.lv_bus) for unit in network.transformers}
    couplers = [switch for switch in network.switches if not switch.branch]
    return ends | {switch.id: (switch.bus, switch.other_bus) for switch in couplers}


class Connections:
    """What is joined to what in a network, by networkx. A state is a set of open switches."""

    def __init__(self, network):
        self.network = network
        self.ends = branch_ends(network)
        self.switches = {switch.id: switch for switch in network.switches}
        self.branch_of = {switch.id: switch.branch or switch.id for switch in network.switches}
        self.stored = {switch.id for switch in network.switches if switch.open}
        self.all_sources = {each.bus for each in network.sources if not each.out_of_service}
        elements = [*network.loads, *network.generators, *network.storages, *network.shunts]
        self.has_power = {each.bus for each in elements if each.p_kw or each.q_kvar}
        self.disconnectors = {
            switch.id for switch in network.switches if switch.device == pb.DEVICE_DISCONNECTOR
        }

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

    def looped(self, open_ids, sources):
        """The branches on a closed loop, or on a path between two sources."""
        graph = self.joints(open_ids)
        graph.add_edges_from(("grid", ("bus", bus)) for bus in sources)
        graph.remove_edges_from(list(nx.bridges(graph)))
        return {branch for branch in self.ends if graph.degree[("branch", branch)]}

    def carries_load(self, switch, open_ids, sources):
        """Whether closing a switch would bring power to anyone, or close a live loop."""
        opened, closed = open_ids | {switch}, open_ids - {switch}
        fed = self.fed(closed, sources)
        branch = self.branch_of[switch]
        closes_loop = branch in self.looped(closed, sources) and self.ends[branch][0] in fed
        return closes_loop or bool((fed - self.fed(opened, sources)) & self.has_power)

    def section(self, bus, open_ids, breakers, sources):
        """What these load-breaking switches bound around a bus."""
        buses = self.fed(open_ids | breakers, [bus])
        is_open = {self.branch_of[switch] for switch in open_ids}
        closed = {self.branch_of[switch] for switch in breakers} - is_open
        ways_out = sum(end in buses for branch in closed for end in self.ends[branch])
        cut = is_open | closed
        at_transformer = {unit.lv_bus for unit in self.network.transformers if unit.id not in cut}
        is_idle = not buses & (self.has_power | sources | at_transformer)
        return Section(bool(buses & sources), is_idle, is_idle and ways_out <= 1)

    def tripping(self, faults, locked):
        """The switches that open on these faults: the last protective one on each way to them."""
        stated = {id_ for id_, switch in self.switches.items() if switch.device in PROTECTIVE}
        able = stated | (self.switches.keys() - self.disconnectors - locked)
        at_sources = self.joined_to(self.all_sources, self.stored | able)
        guards = {}  # by joint
        last_first = [id_ for id_ in reversed(self.switches) if id_ in able - self.stored]
        for id_ in sorted(
            last_first, key=lambda each: (each in stated, self.switches[each].remote)
        ):
            branch = ("branch", self.branch_of[id_])
            switch = self.switches[id_]
            for bus in [switch.bus] if switch.branch and switch.bus else self.ends[branch[1]]:
                if id_ in stated or (branch in at_sources) != (("bus", bus) in at_sources):
                    guards[branch, ("bus", bus)] = id_
        whole = self.joints(self.stored)
        guarded = whole.copy()
        guarded.remove_edges_from(guards)
        nodes = [("branch" if fault in self.ends else "bus", fault) for fault in faults]
        faulted = set().union(*(nx.node_connected_component(guarded, node) for node in nodes))
        outside = whole.subgraph(whole.nodes - faulted)
        sources = {("bus", bus) for bus in self.all_sources} - faulted
        live = set().union(*(nx.node_connected_component(outside, node) for node in sources))
        return {
            id_
            for joint, id_ in guards.items()
            if whole.has_edge(*joint) and faulted & set(joint) and live & set(joint)
        }


class RestorationOracle(Connections):
    """One outage of a request, whose network is as it was before the fault.

    `answer` names open switches, and says how the zone is cut out.
    """

    def __init__(self, request, faults, answer):
        super().__init__(request.network)
        network = self.network
        self.request = request
        self.demand_kw = [max(load.p_kw, 0) for load in network.loads]
        if request.HasField("profiles"):
            self.demand_kw = mean_demand_kw(network, request.profiles)
        standing = network.standing_faults
        self.locked = {*request.rules.locked, *standing.held_switches}
        self.locked |= {s.id for s in network.switches if s.locked or s.tag}
        self.normal = set(network.normal_state.open) if standing.ListFields() else self.stored
        self.normally_fed = self.fed(self.normal, {source.bus for source in network.sources})

        self.tripped = set() if request.planned else self.tripping(faults, self.locked)
        self.start = self.stored | self.tripped
        self.faults = faults = [*faults, *standing.branches, *standing.buses]
        self.zone = self.joined_to(faults, self.start | (self.switches.keys() - self.locked))
        self.sources = {bus for bus in self.all_sources if ("bus", bus) not in self.zone}
        self.border = {
            branch
            for branch, buses in self.ends.items()
            if self.zone & {("branch", branch), ("bus", buses[0]), ("bus", buses[1])}
        }
        at_border = {switch for switch, branch in self.branch_of.items() if branch in self.border}
        reclosed = self.stored | (self.tripped & self.locked) | (set(answer) & at_border)
        still_joined = self.joined_to(faults, reclosed)
        assert {node for node in still_joined if node[0] == "bus"} <= self.zone
        self.stored_loops = self.looped(reclosed, self.sources)
        is_open = {self.branch_of[switch] for switch in reclosed}
        settled = self.border | self.stored_loops | is_open
        self.reclosable = {each for each in self.tripped if self.branch_of[each] not in settled}
        self.isolated = reclosed | self.reclosable
        self.healthy = self.fed(self.isolated, self.sources)

        self.went_dead = self.normally_fed - self.fed(self.start, self.all_sources)
        if not request.planned:
            self.went_dead |= {
                id_ for kind, id_ in self.joined_to(faults, self.start) if kind == "bus"
            }

    # The states that the rules allow

    def free_switches(self):
        """The switches that may end in another state than the isolation leaves them in."""
        remote_only = self.request.rules.remote_only
        operable = self.reclosable | {
            id_
            for id_, switch in self.switches.items()
            if id_ not in self.locked and (switch.remote or not remote_only)
        }
        self.breakers = operable - self.disconnectors
        with_breaker = {self.branch_of[switch] for switch in self.breakers}
        open_branches = {self.branch_of[switch] for switch in self.isolated}
        self.lone = {each for each in operable if self.branch_of[each] not in with_breaker}

        def is_free(branch):
            buses = set(self.ends[branch])
            if branch in self.border | self.stored_loops or not buses <= self.normally_fed:
                return False
            carries_load = branch not in open_branches and buses <= self.healthy
            return branch in with_breaker or not carries_load

        return sorted(switch for switch in operable if is_free(self.branch_of[switch]))

    def can_close_off_load(self, branch):
        """Whether an open branch that has only disconnectors may be closed."""
        ends = self.ends[branch]
        sections = [self.section(bus, self.isolated, self.breakers, self.sources) for bus in ends]
        is_live = [self.request.planned or bus in self.healthy for bus in ends]
        if not any(is_live):
            return True
        if any(
            each.is_bay if live else each.is_idle
            for each, live in zip(sections, is_live, strict=True)
        ):
            return True
        return not set(ends) <= self.healthy and can_be_unloaded(sections)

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
        for branch in {self.branch_of[switch] for switch in self.lone & self.isolated}:
            if not self.can_close_off_load(branch):
                allowed &= ~conducts[branch]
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
            if load.bus in self.normally_fed - fed
        )

    def operations(self, state):
        return len((self.isolated ^ set(state)) - self.tripped)

    def has_few_enough_operations(self, state):
        rules = self.request.rules
        return (
            not rules.HasField("max_operations") or self.operations(state) <= rules.max_operations
        )

    # Their power flows

    @cache  # noqa: B019
    def judged_network(self, suite):
        """A copy that has the outage's limits as its own, widened by the earlier violations."""
        network = copy.deepcopy(self.network)
        for load in network.loads:
            scale(load, self.request.load_factor if self.request.HasField("load_factor") else 1)
        limits = ff.Limits(min_voltage_pu=0.9, max_voltage_pu=1.1, max_loading_percent=100)
        limits.MergeFrom(self.request.limits)
        limits.MergeFrom(self.request.emergency_limits)
        before = suite.flow(ff.Network(network), limits=limits, profiles=self.request.profiles)
        for bus in network.buses:
            bus.min_voltage_pu, bus.max_voltage_pu = limits.min_voltage_pu, limits.max_voltage_pu
        for branch in [*network.lines, *network.transformers]:
            branch.max_loading_percent = limits.max_loading_percent
        switch_percent = dict.fromkeys(self.ends, limits.max_loading_percent)
        earlier = () if self.request.strict_limits else before.violations
        put_up_with(network, [each for each in earlier if not each.on_switch], margin=1e-4)
        for violation in (each for each in earlier if each.on_switch):
            branch = self.branch_of[violation.id]
            switch_percent[branch] = max(switch_percent[branch], violation.value + 0.01)
        for switch in network.switches:
            if switch.max_a:
                switch.max_a *= switch_percent[self.branch_of[switch.id]] / 100
        for source in network.sources:
            source.out_of_service = source.bus not in self.sources
        return network

    def at_each_moment(self, suite, share_of, also_dead=()):
        """The network once settled, and at the pick-up. `share_of` takes a unit's kind and bus."""
        for at_pickup in (False, True) if self.sources else ():
            network = copy.deepcopy(self.judged_network(suite))
            trips = at_pickup and not self.request.generation_rides_through
            for kind in ("generators", "storages"):
                for unit in getattr(network, kind):
                    is_off = trips and unit.bus in {*self.went_dead, *also_dead}
                    share = share_of(kind, unit) * self.standing_share(kind, unit)
                    scale(unit, 0 if is_off else share)
            for load in network.loads:
                if at_pickup and load.bus in {*self.went_dead, *also_dead}:
                    scale(load, self.request.cold_load_factor or 1)
            yield network

    def standing_share(self, kind, unit):
        """The share to which an earlier restoration has curtailed a unit."""
        shares = [
            each.p_kw and each.p_kw / abs(unit.p_kw or unit.q_kvar)
            for each in self.network.standing_faults.curtailed
            if (UNIT_KINDS[each.kind], each.id) == (kind, unit.id)
        ]
        return min([1, *shares])

    def hold_in(self, suite, networks, states):
        """Whether each state keeps the limits of all these networks."""
        holds = np.ones(len(states), bool)
        for network in networks:
            solved = suite.evaluate(
                ff.Network(network), states, profiles=self.request.profiles, solve_islanded=True
            )
            holds &= solved.violation_pu == 0
        return holds

    def within_limits(self, suite, states, share_of, also_dead=()):
        """Whether each state keeps the limits at both moments."""
        return self.hold_in(suite, self.at_each_moment(suite, share_of, also_dead), states)

    def no_worse_than(self, suite, answer, states):
        """Whether each state, without curtailment, breaks no limit further than the answer does."""
        networks = list(self.at_each_moment(suite, lambda kind, unit: 1))
        for network in networks:
            del network.standing_faults.curtailed[:]  # their power has it already
            flow = suite.flow(ff.Network(network), answer, profiles=self.request.profiles)
            put_up_with(network, [each for each in flow.violations if not each.on_switch], margin=0)
        return self.hold_in(suite, networks, states)

    def curtailments(self):
        """The manual's levels, each as a share for the units that lost supply and for the others."""
        units = [*self.network.generators, *self.network.storages]
        if self.request.strict_limits or not units:
            return [lambda kind, unit: 1]
        parts = nx.Graph(ends for ends in self.ends.values() if not self.all_sources & set(ends))
        parts.add_nodes_from(bus.id for bus in self.network.buses)
        switched = self.border | {self.branch_of[switch] for switch in self.tripped}
        touched = self.went_dead | {bus for branch in switched for bus in self.ends[branch]}
        affected = set().union(*(nx.node_connected_component(parts, bus) for bus in touched))

        def share_of(interrupted, others, kind, unit):
            if unit.bus in self.went_dead:
                return interrupted
            return others if unit.bus in affected - self.sources else 1

        levels = [(1, 1), (0.5, 1), (0, 1), (0, 0.75), (0, 0.5), (0, 0.25), (0, 0)]
        return [partial(share_of, *level) for level in levels]

    def optimum(self, suite, allowed):
        """The least dark load within limits, without curtailment if possible, in the fewest operations."""
        states = [state for state in allowed if self.has_few_enough_operations(state)]
        ranks = [
            Optimum(round(self.dark_kw(allowed[state]), 6), level > 0, self.operations(state))
            for level, share_of in enumerate(self.curtailments())
            for state in compress(states, self.within_limits(suite, states, share_of))
        ]
        return min(ranks, default=None)


def put_up_with(network, violations, margin):
    """Widen the network's own limits to these violations of buses and branches, and a margin in pu."""
    buses = {bus.id: bus for bus in network.buses}
    branches = {each.id: each for each in [*network.lines, *network.transformers]}
    for violation in violations:
        if violation.kind == LIMIT_KIND_MIN_VOLTAGE_PU:
            buses[violation.id].min_voltage_pu = violation.value - margin
        elif violation.kind == LIMIT_KIND_MAX_VOLTAGE_PU:
            buses[violation.id].max_voltage_pu = violation.value + margin
        else:
            branches[violation.id].max_loading_percent = violation.value + 100 * margin


def scale(element, factor):
    element.p_kw *= factor
    element.q_kvar *= factor
    if factor == 0 and isinstance(element, pb.Generator):
        element.out_of_service = True
