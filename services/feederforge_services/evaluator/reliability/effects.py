"""What each branch's faults do to each load, summed by branch and by bus.

The base model is that of the kernel: a permanent fault costs the switching time for all that it
interrupts, and the rest of the repair time for all that it strands. Remote switching takes hours
off that, limited transfers add some, and temporary faults come on top. No fault is followed to
each of its loads, so the work grows with the network's size and not with its square.
"""

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.evaluator.reliability.data import ReliabilityData
from feederforge_services.evaluator.reliability.device_graph import DeviceGraph
from feederforge_services.evaluator.reliability.remote import DarkArea, dark_areas
from feederforge_services.evaluator.reliability.zone_tree import ZoneTree
from feederforge_services.evaluator.reliability.zones import CUSTOMER_COUNT, KW


class Tally:
    """One kind of harm, such as hours without supply. The arrays have an entry for each vertex."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        self.suffered = np.zeros(len(weights))  # in a year, by a load there
        self.caused = np.zeros_like(weights)  # in a year, by faults there: times customers, and kW

    def add(self, zones: ZoneTree, harm: Floats) -> None:
        """Count each fault's yearly harm for all the load that it cuts off."""
        if not harm.any():
            return
        self.suffered += zones.sum_before(harm)
        for column in (CUSTOMER_COUNT, KW):
            self.caused[:, column] += harm * zones.sum_beyond(self._weights[:, column])

    def add_at(self, fault: int, vertices: Ints, harm: float) -> None:
        """Count one fault's yearly harm for the load at these vertices."""
        self.suffered[vertices] += harm
        self.caused[fault] += harm * self._weights[vertices].sum(axis=0)

    def spare_restored(self, area: DarkArea, harm: Floats) -> None:
        """Take each fault's yearly harm off the load that remote switching brings back."""
        zones = area.zones
        count = len(area.vertices)
        faults = area.vertices[area.faults]
        spared = np.zeros(len(zones.zone))
        spared[area.faults] = harm[faults]
        by_vertex = (spared.sum() - zones.sum_before(spared)) * zones.reached
        self.suffered[area.vertices] -= by_vertex[:count]
        for column in (CUSTOMER_COUNT, KW):
            weights = np.zeros(len(zones.zone))
            weights[:count] = self._weights[area.vertices, column]
            restored = weights[zones.reached].sum() - zones.sum_beyond(weights)[area.faults]
            self.caused[faults, column] -= harm[faults] * restored

    def drop_negatives(self) -> None:
        """Set to 0 what rounding has left just below it."""
        np.maximum(self.suffered, 0, out=self.suffered)
        np.maximum(self.caused, 0, out=self.caused)


class Effects:
    """The effects of all faults in one state. The arrays have an entry for each vertex."""

    def __init__(
        self,
        graph: DeviceGraph,
        data: ReliabilityData,
        limited_buses: dict[int, Ints] | None = None,
    ) -> None:
        """`limited_buses` are, by faulted edge, those that may not be transferred."""
        self._graph = graph
        self._protection = graph.protection_zones()
        self.fed = self._protection.reached
        self.weights = np.zeros((graph.size, 2))
        self.weights[graph.buses] = data.weights[:-1] * self.fed[graph.buses, None]
        self.is_live_tie = np.zeros(graph.size, bool)
        self.is_live_tie[graph.links[~graph.closed, 0]] = True
        self.is_live_tie &= self.fed

        can_fail = self.fed if data.live_ties_fail else self.fed & ~self.is_live_tie
        self._permanent = self._by_vertex(data.rates.permanent) * can_fail
        self._temporary = self._by_vertex(data.rates.temporary) * can_fail
        self._repair_hours = self._by_vertex(data.rates.repair_hours)
        self._manual_hours = self._by_vertex(data.rates.switching_hours)
        self._remote_hours = self._manual_hours
        if data.remote_switching_hours is not None:
            self._remote_hours = np.minimum(self._manual_hours, data.remote_switching_hours)

        self.interruptions = Tally(self.weights)
        self.hours = Tally(self.weights)
        self.momentary = Tally(self.weights)
        isolation = graph.isolation_zones()
        self._add_permanent_faults(isolation)
        held_back = self._add_limited_transfers(limited_buses or {}, isolation)
        self._add_remote_switching(held_back)
        self._add_uncleared_temporary_faults(is_cleared=self._add_reclosing())
        self.hours.drop_negatives()
        self.momentary.drop_negatives()

    @property
    def customers(self) -> float:
        """How many have supply in this state."""
        return float(self.weights[:, CUSTOMER_COUNT].sum())

    def per_customer(self, tally: Tally) -> Floats:
        """Return the part that the faults at each vertex have in an index, such as SAIDI."""
        return tally.caused[:, CUSTOMER_COUNT] / (self.customers or 1)

    @property
    def ens_kwh(self) -> Floats:
        """The energy that the faults at each vertex leave unsupplied in a year."""
        return self.hours.caused[:, KW]

    def _by_vertex(self, by_edge: Floats) -> Floats:
        return np.pad(by_edge, (0, self._graph.size - len(by_edge)))

    def _add_permanent_faults(self, isolation: ZoneTree) -> None:
        """Count the base model, in which all switching is by hand and every transfer is allowed."""
        self.interruptions.add(self._protection, self._permanent)
        self.hours.add(self._protection, self._permanent * self._manual_hours)
        self.hours.add(isolation, self._permanent * (self._repair_hours - self._manual_hours))

    def _add_limited_transfers(
        self, limited_buses: dict[int, Ints], isolation: ZoneTree
    ) -> dict[int, Ints]:
        """Make these buses wait for the repair. Return, by fault, the vertices that did not yet."""
        held_back = {}
        for fault, buses in limited_buses.items():
            clock.checkpoint()
            vertices = self._graph.buses.start + buses
            is_interrupted = self._protection.cuts_off(fault, vertices)
            held_back[fault] = vertices[is_interrupted & ~isolation.cuts_off(fault, vertices)]
            further_hours = self._repair_hours[fault] - self._manual_hours[fault]
            self.hours.add_at(fault, held_back[fault], self._permanent[fault] * further_hours)
        return held_back

    def _add_remote_switching(self, held_back: dict[int, Ints]) -> None:
        """Shorten the wait of the load that remote switches bring back, unless it is held back."""
        saved_hours = self._permanent * (self._manual_hours - self._remote_hours)
        if not saved_hours.any():
            return
        for area in dark_areas(self._graph, self._protection, fails=saved_hours > 0):
            self.hours.spare_restored(area, saved_hours)
            for place, fault in zip(area.faults, area.vertices[area.faults].tolist(), strict=True):
                if fault not in held_back:
                    continue
                clock.checkpoint()
                places = np.searchsorted(area.vertices, held_back[fault])
                was_spared = area.zones.reached[places] & ~area.zones.cuts_off(place, places)
                self.hours.add_at(fault, held_back[fault][was_spared], saved_hours[fault])

    def _add_reclosing(self) -> Flags:
        """Count the momentary interruptions. Return where reclosers clear temporary faults."""
        graph = self._graph
        if not (graph.device == pb.DEVICE_RECLOSER).any():
            return np.zeros(graph.size, bool)
        zones = graph.breaker_zones()
        breakers = graph.links[graph.closed & (graph.device == pb.DEVICE_BREAKER)]
        is_reclosed = ~zones.has_infeed(breakers)
        # The recloser trips first. If the fault stays, a fuse blows, and those before it are back.
        everywhere = np.ones(graph.size)
        is_fused = zones.sum_beyond(everywhere) > self._protection.sum_beyond(everywhere)
        blowing_fuses = np.where(is_reclosed & is_fused, self._permanent, 0.0)
        self.momentary.add(zones, blowing_fuses)
        self.momentary.add(self._protection, -blowing_fuses)
        self.momentary.add(zones, self._temporary * is_reclosed)
        return is_reclosed

    def _add_uncleared_temporary_faults(self, is_cleared: Flags) -> None:
        """Count the temporary faults that last until a tripped device is closed again."""
        graph = self._graph
        rates = self._temporary * ~is_cleared
        is_remote = self._protection.has_infeed(graph.links[graph.resets_remotely])
        hours = np.where(is_remote, self._remote_hours, self._manual_hours)
        self.interruptions.add(self._protection, rates)
        self.hours.add(self._protection, rates * hours)
