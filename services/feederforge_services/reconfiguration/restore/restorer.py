"""Takes one situation from its isolation, through a search, to an answer that keeps the rules."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from feederforge.transport.limits import during_outage
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import CurtailedUnit, Finding, Network
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.ids import source_id, unit_id
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.tolerance import Tolerance
from feederforge_services.reconfiguration.demand import Demand
from feederforge_services.reconfiguration.generation import Generation
from feederforge_services.reconfiguration.restore.bounds import reach
from feederforge_services.reconfiguration.restore.checker import RestorationChecker
from feederforge_services.reconfiguration.restore.curtailment import not_curtailed_anew
from feederforge_services.reconfiguration.restore.earlier import (
    earlier_violations,
    left_by_the_fault,
)
from feederforge_services.reconfiguration.restore.faults import find_faults, places_of
from feederforge_services.reconfiguration.restore.features import features_of_request
from feederforge_services.reconfiguration.restore.holds import with_work_held
from feederforge_services.reconfiguration.restore.isolation import Isolation, Isolator
from feederforge_services.reconfiguration.restore.methods.table import METHODS
from feederforge_services.reconfiguration.restore.moments import Evaluators, Moments
from feederforge_services.reconfiguration.restore.order import dead_after_order
from feederforge_services.reconfiguration.restore.outage import Outage, Restoration
from feederforge_services.reconfiguration.restore.period import OutagePeriod
from feederforge_services.reconfiguration.restore.problem import Choices, LoadWeights
from feederforge_services.reconfiguration.restore.screening import DeadAfterOrder
from feederforge_services.reconfiguration.restore.search import Found, Listeners, OutageSearch
from feederforge_services.reconfiguration.restore.situation import Situation, SituationReader
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear, most_operations
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.bound import Proofs
from feederforge_services.solving.run import Run


class Restorer:
    """Restores the outages of one request, in the client's network."""

    def __init__(
        self, request: pb.RestoreRequest, peers: Peers, client: EvaluatorClient, run: Run
    ) -> None:
        self.request = request
        self.peers = peers
        self.run = run
        self._method = METHODS.choose(request.options)
        self.grid = grid = client.read_network()
        self._period = OutagePeriod.of(request, grid)
        self.evaluators = self.evaluators_of(client, grid)
        self.named_faults = find_faults(grid, request.faults)
        faults = places_of(grid, self.named_faults) | grid.faulted
        held, self._tag_warnings = with_work_held(client.network, grid, faults)
        self.switchgear = Switchgear.of(client.network, held, request.rules)
        checkpoint()
        self.isolator = Isolator(self.switchgear)
        self.situations = SituationReader(self.switchgear, self.isolator)
        load_kw = self._period.given.mean_demand_kw(grid)
        self._weights = LoadWeights.of(grid, load_kw, self._period.load_factor)
        bus_kw = np.bincount(grid.loads.bus, load_kw, len(grid.buses.index))
        self.demand = Demand.of(grid, bus_kw * self._period.load_factor)
        self.generation = Generation.of(grid)
        self._load_kw = load_kw * self._period.load_factor
        self._tolerant: dict[bytes, Evaluators] = {}  # by the states before
        checkpoint()
        run.declare(features_of_request(request, client.network, grid, self._period.given))

    @cached_property
    def checker(self) -> RestorationChecker:
        return RestorationChecker(
            self.switchgear.network, self.request.rules, self.switchgear.grid, self._load_kw
        )

    def evaluators_of(self, client: EvaluatorClient, grid: Grid) -> Evaluators:
        """Return the power flows of a network under the request's limits and snapshots."""
        limits = during_outage(self.request.limits, self.request.emergency_limits)
        outage = StateEvaluator(client, grid, limits, self._period.profiles)
        rows = self._period.pickup_rows
        if rows is None:
            return Evaluators(outage, outage)
        return Evaluators(outage, outage.with_snapshots(outage.snapshots.in_rows(rows)))

    def evaluators_for(self, situation: Situation) -> Evaluators:
        """Return the whole network's power flows, as an answer to this situation is judged."""
        return (
            self.evaluators if self.request.strict_limits else self._tolerant_evaluators(situation)
        )

    def warnings_of_network(self) -> list[Finding]:
        """Return what the evaluator assumed. Buses that are dark as stored are the result's to name."""
        warnings = self.evaluators.outage.warnings()
        return [
            warning for warning in warnings if warning.code != topology.UNFED
        ] + self._tag_warnings

    def _tolerant_evaluators(self, situation: Situation) -> Evaluators:
        """Return the whole network's power flows, with the earlier violations tolerated."""
        key = b"".join(state.tobytes() for state in situation.states_before)
        if key not in self._tolerant:
            earlier = earlier_violations(situation, self.evaluators.outage)
            self._tolerant[key] = (
                self.evaluators.tolerating(earlier) if earlier else self.evaluators
            )
        return self._tolerant[key]

    # Outages

    @contextmanager
    def outage(self, situation: Situation) -> Iterator[Outage]:
        """Isolate a situation's faults. The outage's power flows can be solved within the block."""
        isolation = self._isolation(situation)
        network = self.switchgear.network
        position = self.grid.buses.index.position
        lost = {
            number: source_id(source)
            for number, source in enumerate(network.sources)
            if isolation.buses[position[source.bus]] and not source.out_of_service
        }
        choices = Choices(
            self.switchgear,
            isolation,
            situation.normally_fed,
            self._weights,
            max_operations=most_operations(self.request.rules),
            moves_load_first=situation.moves_load_first,
        )
        outage = Outage(
            situation,
            choices,
            self.demand,
            lost_sources=list(lost.values()),
            whole_switchgear=self.switchgear,
            dark_at_start=self._dark_at_start(situation),
            moments=None,
        )
        if not (self.grid.buses.is_source & ~isolation.buses).any():
            yield outage
            return
        evaluators = self.evaluators_for(situation)
        with ExitStack() as stack:
            if lost:
                rest = Network()
                rest.CopyFrom(network)
                for number in lost:
                    rest.sources[number].out_of_service = True
                grid = self.switchgear.grid.without_sources(isolation.buses)
                client = stack.enter_context(EvaluatorClient(self.peers, rest))
                evaluators = self.evaluators_of(client, grid).tolerating(
                    evaluators.outage.tolerance
                )
                choices = replace(choices, switchgear=replace(self.switchgear, grid=grid))
            switched = isolation.edges.copy()
            switched[self.grid.switches.edge[situation.start != situation.intact]] = True
            moments = self.moments_of(evaluators, outage.dark_at_start, switched)
            yield replace(outage, choices=choices, moments=moments)

    def _isolation(self, situation: Situation) -> Isolation:
        state = situation.intact.copy()
        state[situation.tripped] = self.switchgear.locked[situation.tripped]
        isolator = self.isolator
        if (state != self.grid.switches.open).any():
            isolator = Isolator(self.switchgear.in_state(state))
        free = [device for device in situation.tripped if not state[device]]
        return isolator.isolate(situation.places, free)

    def _dark_at_start(self, situation: Situation) -> Flags:
        """Return the buses without supply. A source that is joined to a fault has tripped itself."""
        zones = topology.zones_of(self.grid, situation.start)
        dark = ~zones.around(topology.source_places(self.grid)).buses
        return (dark | zones.around(situation.unplanned).buses) & situation.normally_fed

    def moments_of(
        self, evaluators: Evaluators, went_dead: Flags, switched_edges: Flags | None = None
    ) -> Moments:
        """Return the moments after these buses have lost supply, and these edges were switched."""
        touched = went_dead.copy()
        if switched_edges is not None:
            touched[self.grid.edges.ends[switched_edges]] = True
        part = self._part_of_bus
        return Moments(
            evaluators,
            self.generation,
            went_dead,
            cold_load_factor=self.request.cold_load_factor or 1.0,
            affected=np.isin(part, part[touched]) & ~evaluators.outage.grid.buses.is_source,
            rides_through=self.request.generation_rides_through,
            may_curtail=not self.request.strict_limits,
        )

    def shares_on_the_way(self, shares: Floats) -> Floats:
        """Lower these shares for the units whose curtailment ends only after the order's last step."""
        return np.minimum(shares, self.generation.shares_under(self._ending_curtailment))

    def released(self, shares: Floats) -> list[str]:
        """Name the units whose curtailment ends with an answer that has these shares."""
        units = Generation.limited_by(self.grid, self._ending_curtailment)
        free = not_curtailed_anew(units, self.generation, shares)
        return [unit_id(units.message(unit)) for unit in free]

    @property
    def _ending_curtailment(self) -> Sequence[CurtailedUnit]:
        """The request's limits, if the return to normal has taken them out of its network."""
        if self.switchgear.network.standing_faults.curtailed:
            return ()
        return self.request.network.standing_faults.curtailed

    def on_the_way(self, outage: Outage, moments: Moments) -> Moments:
        """Return the moments of an order's steps, in which a source that is to go out may still be on."""
        if outage.source_stays_on:
            return replace(moments, evaluators=self.evaluators_for(outage.situation))
        return moments

    @cached_property
    def _part_of_bus(self) -> Ints:
        """A label for each part of the network that only sources join to the others."""
        grid = self.grid
        ends = grid.edges.ends
        return topology.components(
            len(grid.buses.index), ends[~grid.buses.is_source[ends].any(axis=1)]
        )

    # Answers

    def restore(
        self,
        outage: Outage,
        *,
        only_outage: bool,
        on_state: Callable[[Flags, Floats], object] | None = None,
    ) -> Restoration:
        """Search for the best answer to an outage.

        A run's `only_outage` has all its time, and its values and bounds are the run's progress.
        Any other has a fixed effort and proofs of its own. `on_state` is told of better answers.
        """
        run = self.run
        proofs = run.proofs if only_outage else Proofs(run.proofs.features)
        listeners = Listeners(bound=proofs.record)
        if only_outage:
            listeners = Listeners(bound=run.record_bound, objective=run.improve)
        if on_state:
            listeners = replace(listeners, state=on_state)
        moments = outage.moments
        if moments is None:
            everything = self.checker.weighted_kw(outage.situation.normally_fed)
            listeners.bound(reach.OUT_OF_REACH, everything)
            return self._all_dark(outage, proofs)

        found = self._search(outage, moments, listeners, has_all_the_time=only_outage and run.timed)
        moments = moments.after(dead_after_order(outage, found.state))
        return Restoration(
            open_switches=found.state,
            moments=moments,
            shares=found.shares,
            tolerance=found.tolerance,
            supply=self.checker.check(outage.situation, outage.choices.isolation, found.state),
            unreachable=outage.situation.normally_fed & ~found.reachable,
            within_limits=found.within_limits,
            stopped_by=None
            if found.nearest_miss is None
            else _stopped_by(moments, found.nearest_miss),
            proofs=proofs,
            is_simplest=found.is_simplest,
        )

    def search_of(
        self,
        choices: Choices,
        moments: Moments,
        run: Run,
        listeners: Listeners | None = None,
        went_dead: DeadAfterOrder | None = None,
    ) -> OutageSearch:
        """Return a search by the request's method."""
        solve = partial(self._method.apply, run=run, options=self.request.options)
        return OutageSearch(choices, moments, run, solve, listeners, went_dead)

    def _search(
        self, outage: Outage, moments: Moments, listeners: Listeners, has_all_the_time: bool
    ) -> Found:
        """Find the best state within limits, or else the best that makes no violation worse."""
        isolated = outage.choices.isolation.open_switches
        second_best = None
        if not any(moments.hold(isolated, shares) for shares in moments.levels):
            # This comes first, since the search for a cure may take all the time that is left.
            second_best = self._search_tolerating_the_fault(outage, moments, listeners)
        went_dead = partial(dead_after_order, outage)
        search = self.search_of(outage.choices, moments, self.run, listeners, went_dead)
        found = search.find(has_all_the_time=has_all_the_time)
        if found.within_limits or second_best is None:
            return found
        return replace(second_best, within_limits=False, is_simplest=False)

    def _search_tolerating_the_fault(
        self, outage: Outage, moments: Moments, listeners: Listeners
    ) -> Found:
        """Find what can be brought back if the violations that the isolation leaves get no worse."""
        earlier = self._tolerant_evaluators(outage.situation).outage.tolerance
        tolerance = left_by_the_fault(moments, outage.choices.isolation.open_switches, earlier)
        tolerant = moments.tolerating(tolerance)
        with closing(tolerant.evaluators):
            only_states = Listeners(state=listeners.state)
            went_dead = partial(dead_after_order, outage)
            return self.search_of(outage.choices, tolerant, self.run, only_states, went_dead).find()

    def _all_dark(self, outage: Outage, proofs: Proofs) -> Restoration:
        """Return the only answer that there is without a source: the isolation alone."""
        isolation = outage.choices.isolation
        return Restoration(
            open_switches=isolation.open_switches,
            moments=None,
            shares=np.ones(len(self.generation)),
            tolerance=Tolerance(),
            supply=self.checker.check(outage.situation, isolation, isolation.open_switches),
            unreachable=outage.situation.normally_fed,
            within_limits=True,
            stopped_by=None,
            proofs=proofs,
            is_simplest=True,
        )


def _stopped_by(moments: Moments, state: Flags) -> Violation | None:
    """Return the worst limit that a state breaks without curtailment: at the pick-up, or else later."""
    for evaluator in reversed(moments.each(moments.uncurtailed)):
        if broken := evaluator.violations(state):
            return broken[0]
    return None
