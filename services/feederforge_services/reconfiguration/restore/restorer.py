"""Takes one set of faults from its isolation, through a search, to an answer that keeps the rules."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from feederforge.transport.limits import during_outage
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Network, Profiles, Snapshot
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import profiles_of, snapshots_of
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.reconfiguration.restore.area import Area
from feederforge_services.reconfiguration.restore.bounds import reach
from feederforge_services.reconfiguration.restore.bounds.exhaustion import EXHAUSTED_SEARCH
from feederforge_services.reconfiguration.restore.checker import RestorationChecker, Supply
from feederforge_services.reconfiguration.restore.faults import Fault
from feederforge_services.reconfiguration.restore.features import features_of_request
from feederforge_services.reconfiguration.restore.isolation import Isolation, Isolator
from feederforge_services.reconfiguration.restore.methods.table import METHODS
from feederforge_services.reconfiguration.restore.methods.task import RestorationTask, Trial
from feederforge_services.reconfiguration.restore.problem import LoadWeights, RestorationProblem
from feederforge_services.reconfiguration.restore.screening import PlanScreening, screening_seconds
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear, most_operations
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.bound import Proofs
from feederforge_services.solving.incumbent import Announcer, Rank
from feederforge_services.solving.run import Run

# A search's effort, in nominal seconds, unless one outage has a time limit to itself.
USUAL_EFFORT_SECONDS = 0.2
SMALL_AREA_EFFORT_SECONDS = 2.0  # such an area is likely to be exhausted
SMALL_AREA_LINKS = 30
LONGEST_STEP_SECONDS = 30.0  # whatever the time limit, an area that needs more is narrowed
PLAN_COST = 2  # times a radial state's that cuts nothing off


@dataclass(frozen=True)
class FedNetwork:
    """A network that has a source, with its switches and its power flows."""

    switchgear: Switchgear
    evaluator: StateEvaluator


@dataclass(frozen=True)
class Outage:
    """A set of faults, isolated."""

    faults: Sequence[Fault]
    isolation: Isolation
    lost_sources: list[str]  # inside the faulted zone
    network: FedNetwork | None  # without those; none if no source is left


@dataclass(frozen=True)
class Restoration:
    """The answer to an outage. Its rules are checked, but not yet its power flow."""

    open_switches: Flags
    supply: Supply
    unreachable: Flags  # of the buses that are fed as stored
    within_limits: bool  # as the search found
    loss_kw: float  # likewise
    stopped_by: Violation | None
    proofs: Proofs
    fewest_operations: bool  # whether it is proven that no plan does as well with fewer


class Restorer:
    """Restores the outages of one request. The client is that of the request's network."""

    def __init__(
        self, request: pb.RestoreRequest, peers: Peers, client: EvaluatorClient, run: Run
    ) -> None:
        self.request = request
        self._peers = peers
        self.run = run
        self._method = METHODS.choose(request.options)
        self.grid = grid = Grid.of(request.network)
        self.load_factor = request.load_factor if request.HasField("load_factor") else 1.0
        self.fed_as_stored = topology.fed_buses(grid, grid.switches.open)
        checkpoint()
        given = snapshots_of(grid, request.profiles)
        self._profiles = _profiles_to_solve(request, given)
        self.whole_network = self._fed_network(client, grid)
        self.isolator = Isolator(self.whole_network.switchgear)
        checkpoint()
        load_kw = given.mean_demand_kw(grid)
        self.checker = RestorationChecker(request, grid, load_kw)
        checkpoint()
        self._weights = LoadWeights.of(grid, load_kw, self.load_factor)
        checkpoint()
        run.declare(features_of_request(request, grid, given))

    def _fed_network(self, client: EvaluatorClient, grid: Grid) -> FedNetwork:
        request = self.request
        limits = during_outage(request.limits, request.emergency_limits)
        return FedNetwork(
            Switchgear.of(client.network, grid, request.rules),
            StateEvaluator(client, grid, limits, self._profiles),
        )

    @contextmanager
    def outage(self, faults: Sequence[Fault]) -> Iterator[Outage]:
        """Isolate these faults. The outage's power flows can be solved within the block."""
        isolation = self.isolator.isolate(faults)
        position = self.grid.buses.index.position
        lost = {
            number: source.id or source.bus
            for number, source in enumerate(self.request.network.sources)
            if isolation.buses[position[source.bus]] and not source.out_of_service
        }
        if not lost:
            yield Outage(faults, isolation, [], self.whole_network)
        elif not (self.grid.buses.is_source & ~isolation.buses).any():
            yield Outage(faults, isolation, list(lost.values()), None)
        else:
            rest = Network()
            rest.CopyFrom(self.request.network)
            for number in lost:
                rest.sources[number].out_of_service = True
            with EvaluatorClient(self._peers, rest) as client:
                network = self._fed_network(client, Grid.of(rest))
                yield Outage(faults, isolation, list(lost.values()), network)

    def restore(
        self,
        outage: Outage,
        *,
        only_outage: bool,
        announce: Callable[[pb.Configuration], None] | None = None,
    ) -> Restoration:
        """Search for the best answer to an outage.

        A run's `only_outage` has all its time, and its values and bounds are the run's progress.
        Any other has a fixed effort and proofs of its own. `announce` is told of better answers.
        """
        run = self.run
        proofs = run.proofs if only_outage else Proofs(run.proofs.features)
        record_bound = run.record_bound if only_outage else proofs.record
        if outage.network is None:
            record_bound(reach.OUT_OF_REACH, self.checker.weighted_kw(self.fed_as_stored))
            return self._all_dark(outage, proofs)

        evaluator = outage.network.evaluator
        has_all_the_time = only_outage and run.timed
        problem = self._problem(outage.network, outage.isolation, has_all_the_time)
        area = problem.area
        reachable = np.isin(problem.block_of_bus, reach.reachable_blocks(area))
        record_bound(reach.OUT_OF_REACH, area.dark_kw(reach.reachable_weight(area)))

        announcer = Announcer(announce) if announce else None

        def report(trial: Trial, rank: Rank) -> None:
            if only_outage and rank.within_limits:
                run.improve(area.dark_kw(trial.weight))
            if announcer is not None and trial.plan:
                improved = problem.state(trial.plan)
                announcer(lambda: configuration_of(improved, evaluator))

        with closing(PlanScreening(problem, evaluator)) as screening:
            task = RestorationTask(
                area,
                run,
                solve_flows=screening.screen,
                violation_in_all=None if screening.is_exact else screening.violation_in_all,
                seconds_per_plan=PLAN_COST * screening_seconds(evaluator),
                effort_seconds=math.inf if has_all_the_time else _effort_seconds(area),
                record_bound=record_bound,
                on_improvement=report,
            )
            phase = run.phase
            with run.searching():
                run.phase = phase  # an audit's says which fault this is
                self._method.apply(task, run, self.request.options)

        best = task.best
        state = problem.state(best.plan)
        miss = task.nearest_miss()
        broken = evaluator.violations(problem.state(miss.plan)) if miss else []
        return Restoration(
            open_switches=state,
            supply=self.checker.check(outage.faults, outage.isolation.switches, state),
            unreachable=self.fed_as_stored & ~reachable,
            within_limits=best.violation == 0,
            loss_kw=best.loss_kw,
            stopped_by=broken[0] if broken else None,
            proofs=proofs,
            # Only doing nothing takes fewer operations than one, and that is always tried.
            fewest_operations=best.operations <= 1 or EXHAUSTED_SEARCH in proofs.values,
        )

    def _all_dark(self, outage: Outage, proofs: Proofs) -> Restoration:
        """Return the only answer that there is without a source: the isolation alone."""
        state = self.grid.switches.open.copy()
        state[outage.isolation.switches] = True
        return Restoration(
            open_switches=state,
            supply=self.checker.check(outage.faults, outage.isolation.switches, state),
            unreachable=self.fed_as_stored,
            within_limits=True,
            loss_kw=0.0,
            stopped_by=None,
            proofs=proofs,
            fewest_operations=True,
        )

    def _problem(
        self, network: FedNetwork, isolation: Isolation, has_all_the_time: bool
    ) -> RestorationProblem:
        step_seconds = SMALL_AREA_EFFORT_SECONDS
        if has_all_the_time:
            step_seconds = min(max(step_seconds, self.run.time_limit), LONGEST_STEP_SECONDS)
        return RestorationProblem(
            network.switchgear,
            isolation,
            self.fed_as_stored,
            self._weights,
            max_operations=most_operations(self.request.rules),
            affordable_exchanges=step_seconds / (PLAN_COST * screening_seconds(network.evaluator)),
        )


def _profiles_to_solve(request: pb.RestoreRequest, given: Snapshots) -> Profiles | None:
    """Return the request's profiles with its load factor, or None for the stored state."""
    if not request.HasField("load_factor"):
        return request.profiles if given.given else None
    if given.given:
        return profiles_of(given.with_scaled_loads(request.load_factor))
    return Profiles(snapshots=[Snapshot(hours=1, load_factor=request.load_factor)])


def _effort_seconds(area: Area) -> float:
    is_small = area.narrowed or len(area.links) <= SMALL_AREA_LINKS
    return SMALL_AREA_EFFORT_SECONDS if is_small else USUAL_EFFORT_SECONDS


def configuration_of(state: Flags, evaluator: StateEvaluator) -> pb.Configuration:
    """Solve and describe a state."""
    solved = evaluator.evaluate([np.flatnonzero(state).tolist()])
    configuration = evaluator.configuration(state, solved, row=0)
    configuration.ClearField("energy_loss_kwh")  # an outage does not last the whole period
    return configuration
