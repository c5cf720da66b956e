"""Reliability by following the manual's rules literally, for one fault and one bus at a time.

It shares no code with the services. It needs every branch to state all its reliability data.
"""

from collections import defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np

from feederforge.v1 import network_pb2 as pb

SUPPLY = "supply"
BREAKERS = (pb.DEVICE_BREAKER, pb.DEVICE_RECLOSER)
PROTECTIVE = (*BREAKERS, pb.DEVICE_FUSE)


class Joint(NamedTuple):
    """The place where a branch, a coupler or the supply meets a bus."""

    element: object
    bus: str
    device: int
    switches: tuple = ()  # that open it
    siblings: tuple = ()  # all the switches of its element


def _is_remote(switch):
    return switch.remote and not switch.locked


class FaultByFault:
    """A RunReliabilityRequest for the stored state. Branches are nodes ("branch", id)."""

    def __init__(self, request):
        self.request = request
        network = request.network
        self.branches = [*network.lines, *network.transformers, *network.impedances]
        self.joints = [Joint(SUPPLY, source.bus, pb.DEVICE_BREAKER) for source in network.sources]
        for branch in self.branches:
            if not branch.out_of_service:
                self.joints += self._joints_of(branch)
        for switch in network.switches:
            if not switch.branch:
                for bus in (switch.bus, switch.other_bus):
                    device = switch.device or pb.DEVICE_SWITCH
                    node = ("coupler", switch.id)
                    self.joints.append(Joint(node, bus, device, (switch,), (switch,)))
        self.closed = [j for j in self.joints if not any(switch.open for switch in j.switches)]
        self.fed = self._reached(SUPPLY, self.closed)

    def _joints_of(self, branch):
        data = branch.reliability
        switches = tuple(s for s in self.request.network.switches if s.branch == branch.id)
        for bus, device in zip(_ends(branch), (data.from_device, data.to_device), strict=True):
            here = tuple(switch for switch in switches if switch.bus in ("", bus))
            yield Joint(("branch", branch.id), bus, device, here, switches)

    @staticmethod
    def _reached(start, joints, without=()):
        graph = nx.Graph((joint.element, joint.bus) for joint in joints)
        graph.add_node(start)
        graph.remove_nodes_from(without)
        return nx.node_connected_component(graph, start)

    def _trip(self, fault, kinds):
        """Return the devices of these kinds that feed a fault, and what is dark without them."""
        zone = self._reached(fault, [j for j in self.closed if j.device not in kinds])
        live = self._reached(SUPPLY, self.closed, without=zone)
        tripped = [
            j for j in self.closed if {j.element, j.bus} & zone and {j.element, j.bus} & live
        ]
        return tripped, self.fed - live

    def _fed_by_hand(self, fault):
        zone = self._reached(fault, [j for j in self.closed if j.device == pb.DEVICE_NONE])
        ties = [j for j in self.joints if not any(s.open and s.locked for s in j.siblings)]
        return self._reached(SUPPLY, self.closed + ties, without=zone)

    def _fed_remotely(self, fault, tripped):
        if not self.request.defaults.HasField("remote_switching_hours"):
            return set()
        stay_closed = [j for j in self.closed if j not in tripped]
        manual = [
            joint
            for joint in stay_closed
            if joint.device == pb.DEVICE_NONE or not any(map(_is_remote, joint.switches))
        ]
        ties = [
            joint
            for joint in self.joints
            if joint not in self.closed and all(_is_remote(s) for s in joint.siblings if s.open)
        ]
        reset = [joint for joint in tripped if self._resets_remotely(joint)]
        zone = self._reached(fault, manual)
        return self._reached(SUPPLY, stay_closed + ties + reset, without=zone)

    @staticmethod
    def _resets_remotely(joint):
        if joint.device == pb.DEVICE_BREAKER:
            return any(map(_is_remote, joint.switches))
        return joint.device == pb.DEVICE_RECLOSER

    def _limited(self, branch):
        """Return the buses listed for a branch, or for another winding at its star point."""
        stars = {bus.id for bus in self.request.network.buses if bus.internal} & set(_ends(branch))
        unit = {branch.id} | {other.id for other in self.branches if stars & set(_ends(other))}
        listed = [each for each in self.request.limited_transfers if each.branch in unit]
        return {bus for each in listed for bus in each.buses}

    def effects(self, branch):
        """Return, by node, a branch's yearly interruptions, hours and momentary interruptions."""
        effects = defaultdict(lambda: np.zeros(3))
        fault = ("branch", branch.id)
        is_open = any(j.element == fault and j not in self.closed for j in self.joints)
        if fault not in self.fed or (is_open and not self.request.defaults.live_ties_fail):
            return effects
        data = branch.reliability
        remote_hours = data.switching_hours
        if self.request.defaults.HasField("remote_switching_hours"):
            remote_hours = min(remote_hours, self.request.defaults.remote_switching_hours)
        temporary = data.temporary_failures_per_year
        if not data.HasField("temporary_failures_per_year") and isinstance(branch, pb.Line):
            temporary = self.request.defaults.temporary_failures_per_km_year * branch.length_km

        tripped, dark = self._trip(fault, PROTECTIVE)
        by_hand = self._fed_by_hand(fault)
        remotely = self._fed_remotely(fault, tripped)
        limited = self._limited(branch)
        for node in dark:
            hours = data.repair_hours
            if node in by_hand and node not in limited:
                hours = remote_hours if node in remotely else data.switching_hours
            effects[node] += data.failures_per_year * np.array([1, hours, 0])

        breakers, blinking = self._trip(fault, BREAKERS)
        if all(joint.device == pb.DEVICE_RECLOSER for joint in breakers):
            for node in blinking:
                effects[node][2] += temporary + data.failures_per_year * (node not in dark)
        else:
            is_remote = any(map(self._resets_remotely, tripped))
            hours = remote_hours if is_remote else data.switching_hours
            for node in dark:
                effects[node] += temporary * np.array([1, hours, 0])
        return effects


def _ends(branch):
    if isinstance(branch, pb.Transformer):
        return branch.hv_bus, branch.lv_bus
    return branch.from_bus, branch.to_bus
