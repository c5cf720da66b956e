"""Asks the reconfiguration service how the network gets through each day's outages."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Network
from feederforge.v1.reconfiguration_pb2 import RestoreRequest, RestoreResult
from feederforge.v1.solve_pb2 import Budget, SolveOptions, Summary
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import DeadlineError, InputError, findings, quoted
from feederforge_services.maintenance.day_profiles import DayProfiles
from feederforge_services.maintenance.outages import NO_BRANCH, Loss, OutageCase, Outages
from feederforge_services.maintenance.problem import Problem
from feederforge_services.maintenance.wording import place
from feederforge_services.network import topology
from feederforge_services.network.curtailed_units import curtailment_warning
from feederforge_services.network.features import features_of
from feederforge_services.network.grid import Grid
from feederforge_services.network.operating_warnings import profile_warnings
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import checked_flows
from feederforge_services.solving.run import Run
from feederforge_services.tables.table import FAULTS_SHOWN

Answer = TypeVar("Answer")

CALLS_AT_ONCE = 2
QUICK_EVALUATIONS = 4000  # for each restoration of a search, since there are hundreds of them
HOURS_PER_DAY = 24


@functools.cache
def wait_until_ready(peers: Peers) -> None:
    """Have a tiny network restored, so that all that a restoration needs is compiled and started."""
    network = Network()
    network.sources.add(bus="source")
    for bus in ("source", "load"):
        network.buses.add(id=bus, nominal_kv=10)
    for line in ("main", "spare"):
        network.lines.add(id=line, from_bus="source", to_bus="load", r_ohm=1, x_ohm=1)
        network.switches.add(id=line, branch=line, open=line == "spare")
    peers.restore(RestoreRequest(network=network, faults=["main"]))


class RestorationClient:
    """Restorations in one request's network. `outages` gives the search its quick ones."""

    def __init__(self, given: pb.Outages, problem: Problem, peers: Peers, run: Run) -> None:
        self._given = given
        self._peers = peers
        self._run = run
        grid = Grid.of(given.network)
        topology.refuse_live_faults(grid)
        self._network = _with_stored_state_as_normal(given.network, grid)
        self._days = DayProfiles(grid, given.profiles, problem.works.days)
        self.features = features_of(given.network, grid, self._days.snapshots)
        self.warnings = unrated_warning(grid) + self._days.warnings
        self.warnings += _stored_state_warnings(given.network, grid)
        self.warnings += profile_warnings(grid, self._days.snapshots)
        self.checked_flows = checked_flows(given.network, self._days.longest)
        self._bus_number = grid.buses.index.position
        self.buses = len(given.network.buses)

        self.branch_ids = _branch_ids(problem.works.jobs, grid)  # for each job
        self._ids = sorted(set(self.branch_ids) - {()})
        number = {ids: position for position, ids in enumerate(self._ids)}
        self.outages = Outages(
            branch=np.array([number.get(ids, NO_BRANCH) for ids in self.branch_ids]),
            bus_kw=self._days.bus_kw(),
            load_factor=problem.load_factor,
            period=self._days.period_of_day,
            price=problem.price * (given.hours_per_day or HOURS_PER_DAY),
            losses=self._losses,
            least_dark_kw=self._least_dark_kw,
        )
        self._without_priorities = _without_priorities(self._network)
        self._known_losses: dict[OutageCase, Loss] = {}
        self._evaluations_to_best: dict[OutageCase, int] = {}
        self._known_least_kw: dict[OutageCase, float] = {}

    def restore(self, case: OutageCase, budget: Budget) -> RestoreResult:
        """Restore a case with its switching order and its re-check, by the call's deadline."""
        request = self._request(case, self._network, budget)
        result = self._peers.restore(request)
        result.faults[:] = request.faults  # the day's own, without those that stand
        return result

    def _losses(self, cases: Sequence[OutageCase]) -> list[Loss]:
        for_each_case(self._find_loss, (case for case in cases if case not in self._known_losses))
        return [self._known_losses[case] for case in cases]

    def _find_loss(self, case: OutageCase) -> None:
        result = self._restore_quickly(case, self._network)
        unreachable = frozenset(self._bus_number[id_] for id_ in result.unreachable_buses)
        self._known_losses[case] = Loss(result.unserved_kw, unreachable, result.best.within_limits)
        self._evaluations_to_best[case] = _evaluations_to_best(result.summary)
        if self._without_priorities is None:
            self._known_least_kw[case] = result.summary.lower_bound

    def _least_dark_kw(self, cases: Sequence[OutageCase]) -> list[float]:
        for_each_case(
            self._find_least, (case for case in cases if case not in self._known_least_kw)
        )
        return [self._known_least_kw[case] for case in cases]

    def _find_least(self, case: OutageCase) -> None:
        """Restoration's bound is on load times priority, so in plain kW only without priorities."""
        result = self._restore_quickly(case, self._without_priorities or self._network)
        self._known_least_kw[case] = result.summary.lower_bound

    def _restore_quickly(self, case: OutageCase, network: Network) -> RestoreResult:
        """Restore without a re-check, by the end of the search's time. Failing that, stop it."""
        run = self._run
        run.raise_if_stopped()
        request = self._request(case, network, Budget(max_evaluations=QUICK_EVALUATIONS))
        request.quick = True
        search_clock = Clock(run.search_seconds_left())
        search_clock.cancellation = run.clock.cancellation
        try:
            with search_clock.running():
                result = self._peers.restore(request)
        except DeadlineError:
            run.stop_for_time()
        if result.summary.stop_reason == "deadline":
            run.stop_for_time()
        return result

    def least_evaluations(self, case: OutageCase) -> int:
        """Return the budget with which a restoration does as well as the search's quick one did."""
        return self._evaluations_to_best.get(case, QUICK_EVALUATIONS)

    def unproven_kw(self, case: OutageCase) -> float:
        """Return how much a longer restoration might gain, as far as the search knows."""
        loss = self._known_losses.get(case)
        if loss is None or not loss.within_limits:
            return math.inf
        return loss.dark_kw - self.outages.kw_of(loss.unreachable, case)

    def _request(self, case: OutageCase, network: Network, budget: Budget) -> RestoreRequest:
        return RestoreRequest(
            network=network,
            limits=self._given.limits,
            faults=sorted({id_ for branch in case.branches for id_ in self._ids[branch]}),
            load_factor=case.load_factor,
            profiles=self._days.profiles(case.period),
            planned=True,
            strict_limits=True,
            options=SolveOptions(budget=budget),
        )


def for_each_case(
    function: Callable[[OutageCase], Answer], cases: Iterable[OutageCase]
) -> list[Answer]:
    """Apply a function to each distinct case, a few at once. After an error, no more are begun."""
    distinct = list(dict.fromkeys(cases))
    if len(distinct) < 2:
        return [function(case) for case in distinct]
    threads = ThreadPoolExecutor(CALLS_AT_ONCE)
    try:
        futures = [threads.submit(copy_context().run, function, case) for case in distinct]
        return [future.result() for future in futures]
    finally:
        threads.shutdown(cancel_futures=True)


def _evaluations_to_best(summary: Summary) -> int:
    """Return after how many evaluations a restoration first left as little dark as in the end."""
    for milestone in summary.history:
        if milestone.HasField("objective") and math.isclose(milestone.objective, summary.objective):
            return max(milestone.evaluations, 1)
    return max(summary.evaluations, 1)


def _with_stored_state_as_normal(network: Network, grid: Grid) -> Network:
    """Return a network in which what standing faults leave dark is not there to be restored.

    No job is then charged for that load. The faults stay isolated.
    """
    if not (network.HasField("standing_faults") or network.HasField("normal_state")):
        return network
    copy = Network()
    copy.CopyFrom(network)
    copy.normal_state.SetInParent()
    copy.normal_state.open[:] = grid.switches.index.names(grid.switches.open)
    copy.standing_faults.ClearField("lost_sources")  # or their buses would count as normally fed
    return copy


def _stored_state_warnings(network: Network, grid: Grid) -> list[Finding]:
    """Name what is faulted, dark or curtailed before any work begins, and stays so on every day."""
    message = "The fault at {ids} is taken to stand on every day, and stays isolated."
    warnings = findings("standing_faults", message, topology.fault_ids(grid, grid.faulted))
    for unfed in topology.unfed_warning(grid, topology.fed_buses(grid, grid.switches.open)):
        unfed.message += " Those buses stay dark on every day, so no transfer passes through them."
        warnings.append(unfed)
    return warnings + curtailment_warning(network)


def _without_priorities(network: Network) -> Network | None:
    """Return a copy in which all loads count alike, or nothing if they do already."""
    if all(load.priority == 1 for load in network.loads if load.HasField("priority")):
        return None
    copy = Network()
    copy.CopyFrom(network)
    for load in copy.loads:
        load.ClearField("priority")
    return copy


def _branch_ids(jobs: Sequence[pb.Job], grid: Grid) -> list[tuple[str, ...]]:
    """Return the ids that each job takes out: none, its branch's, or a transformer's windings'."""
    if not any(job.branch for job in jobs):
        raise InputError("`works.jobs`: with a network, jobs need a branch column.")
    known = grid.edges.branches
    example = f" Its ids look like {quoted(known.ids[0])}." if known.ids else ""
    ids = []
    faults = []
    for number, job in enumerate(jobs):
        text = job.branch
        if text and text not in known.position and f"line:{text}" in known.position:
            text = f"line:{text}"  # an imported line, by its number alone
        where = place("jobs", number, job)
        positions = known.lookup(text, where) if text else []
        if text and not positions:
            faults.append(f"{where}: branch {quoted(text)} is not in the network.{example}")
        ids.append(tuple(known.ids[position] for position in positions))
    if faults:
        raise InputError("\n".join(faults[:FAULTS_SHOWN]))
    return ids
