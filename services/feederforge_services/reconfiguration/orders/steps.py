"""Follows an order from its first state, and says what each step does to the supply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.zones import Places
from feederforge_services.reconfiguration.demand import Demand
from feederforge_services.reconfiguration.orders.disconnectors import NO_LOAD_SWITCH, off_load
from feederforge_services.reconfiguration.orders.labels import label_of
from feederforge_services.reconfiguration.orders.operations import Operation
from feederforge_services.reconfiguration.switchgear import Switchgear


@dataclass(frozen=True)
class OrderStart:
    """The network as an order finds it."""

    switchgear: Switchgear
    open_switches: Flags
    demand: Demand
    normally_fed: Flags  # only these buses count as without supply
    went_dead: Flags  # the buses that have lost supply already
    tripped: Sequence[int] = ()
    faults: Places | None = None  # a source that is joined to one of these has tripped itself


@dataclass
class Step:
    """A step, with what is known of the state after it."""

    message: pb.SwitchingStep
    switch: int
    went_dead: Flags  # at any time so far. Steps share one array for as long as it is the same.
    has_flow: bool  # false while a fault keeps its source off
    changes_edge: bool  # it opens or closes its edge, which is not open elsewhere too
    changes_supply: bool


def follow(start: OrderStart, operations: Sequence[Operation]) -> list[Step]:
    """Describe an order, with the further steps that its disconnectors need. It has no figures."""
    isolating = 0
    while isolating < len(operations) and operations[isolating].isolates:
        isolating += 1
    isolated = start.open_switches.copy()
    isolated[[operation.switch for operation in operations[:isolating]]] = True
    # The first steps isolate a fault, which is dead whatever the switches say.
    whole = [*operations[:isolating], *off_load(start.switchgear, isolated, operations[isolating:])]
    return list(_Follower(start).steps(whole))


class _Follower:
    def __init__(self, start: OrderStart) -> None:
        self._start = start
        self._switchgear = start.switchgear
        self._grid = start.switchgear.grid
        self._state = start.open_switches.copy()
        self._still_tripped = set(start.tripped)
        self._went_dead = start.went_dead
        self._fed = np.zeros_like(start.normally_fed)
        self._fault_is_on_source = start.faults is not None
        self._unserved_kw = 0.0
        self._unserved_customers = 0.0
        self._trace_supply()

    def steps(self, operations: Sequence[Operation]) -> Iterator[Step]:
        for number, operation in enumerate(operations, start=1):
            checkpoint()
            yield self._operate(operation, number)

    def _trace_supply(self) -> None:
        start = self._start
        self._fed = topology.fed_buses(self._grid, self._state)
        if start.faults is not None and self._fault_is_on_source:
            faulted = topology.zones_of(self._grid, self._state).around(start.faults).buses
            self._fault_is_on_source = bool((faulted & self._fed).any())
            self._fed &= ~faulted
        dark = start.normally_fed & ~self._fed
        if (dark & ~self._went_dead).any():
            self._went_dead = self._went_dead | dark
        self._unserved_kw = start.demand.kw_at(dark)
        self._unserved_customers = start.demand.customers_at(dark)

    def _check_faults_stay_dead(self) -> None:
        faults = self._start.faults
        if faults and topology.live_places(self._grid, self._state) & faults:
            raise RuntimeError("The order closes onto a fault.")

    def _is_closed(self, edge: int) -> bool:
        is_cut = self._state[self._switchgear.on_edge[edge]].any()
        return not (is_cut or self._grid.edges.dead_end[edge].any())

    def _operate(self, operation: Operation, number: int) -> Step:
        switch = operation.switch
        edge = int(self._grid.switches.edge[switch])
        ends = self._grid.edges.ends[edge]
        was_closed = self._is_closed(edge)
        self._state[switch] ^= True
        if not self._state[switch]:
            self._check_faults_stay_dead()
        changes_edge = self._is_closed(edge) != was_closed
        closes_loop = changes_edge and not was_closed and bool(self._fed[ends].all())

        fed_before = self._fed
        keeps_supply = not changes_edge or closes_loop or (was_closed and operation.loop)
        if self._fault_is_on_source or (not keeps_supply and self._fed[ends].any()):
            self._trace_supply()
        step = Step(
            self._described(operation, number),
            switch,
            self._went_dead,
            has_flow=not self._fault_is_on_source,
            changes_edge=changes_edge,
            changes_supply=self._fed is not fed_before and bool((self._fed != fed_before).any()),
        )
        if closes_loop:
            step.message.loop.SetInParent()
            if operation.loop and operation.loop.parallels:
                step.message.flags.append(operation.loop.parallels)
        interrupts = (
            step.changes_supply and (fed_before & ~self._fed)[self._switchgear.has_power].any()
        )
        if operation.why_interrupted == NO_LOAD_SWITCH or (
            operation.why_interrupted and interrupts
        ):
            step.message.flags.add(code="interruption", message=operation.why_interrupted)
        return step

    def _described(self, operation: Operation, number: int) -> pb.SwitchingStep:
        switch = operation.switch
        recloses = switch in self._still_tripped
        self._still_tripped.discard(switch)
        return pb.SwitchingStep(
            **label_of(self._switchgear, switch)._asdict(),
            number=number,
            action=pb.SWITCH_ACTION_OPEN if self._state[switch] else pb.SWITCH_ACTION_CLOSE,
            device=self._switchgear.kind[switch],
            remote=bool(self._grid.switches.remote[switch]),
            isolates=operation.isolates,
            recloses=recloses,
            transfer=operation.transfer,
            unserved_kw=self._unserved_kw,
            unserved_customers=self._unserved_customers,
        )
