"""One restoration or N-1 audit, from its request to its checked result."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1 import solve_pb2
from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Limits, Network, Profiles, Snapshot
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError, findings
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration import checker, outage, switching
from feederforge_services.reconfiguration.methods import restoration
from feederforge_services.reconfiguration.outage import Isolation, Outage
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.serving import solve
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.run import Run

SEARCH_SECONDS = 0.2  # nominal, for one fault without a time limit
SMALL_AREA_EDGES = 30  # up to here a search is likely to be exhausted, and gets longer for it
SMALL_AREA_SECONDS = 2.0


@dataclass
class _Recovery:
    """The answer for one set of faults."""

    isolation: Isolation
    state: Flags
    fed: Flags
    healthy: Flags
    reachable: Flags
    status: solve_pb2.SolveStatus.ValueType
    stopped_by: Violation | None = None
    outage: Outage | None = None  # none if no source is left
    gear: Switchgear | None = None
    judge: StateEvaluator | None = None


def restore(
    request: pb.RestoreRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.Configuration], None],
) -> pb.RestoreResult:
    solve.method_of(request.options, ("auto",))
    if bool(request.faults) == request.every_fault:
        raise InputError(
            "faults: name the faulted elements (--fault), or ask for every_fault, but not both."
        )
    with contextlib.ExitStack() as stack:
        job = _Job(request, pool, run, stack)
        run.start_clock()
        run.phase = "searching"
        if request.every_fault:
            return job.audit()
        seconds = run.time_limit if math.isfinite(run.time_limit) else None
        recovery = job.recover(outage.locate(job.grid, request.faults), seconds, announce)
        return job.result(recovery, request.faults)


class _Job:
    def __init__(
        self, request: pb.RestoreRequest, pool: Peers, run: Run, stack: contextlib.ExitStack
    ) -> None:
        self._request, self._pool, self._run, self._stack = request, pool, run, stack
        self.grid = grid = Grid.of(request.network)
        self._limits = Limits()
        self._limits.MergeFrom(request.limits)
        self._limits.MergeFrom(request.emergency_limits)
        self._fed = topology.fed_buses(grid, grid.switches.open)
        self._factor, self._profiles = 1.0, None
        if request.HasField("load_factor"):
            self._factor = request.load_factor
            self._profiles = Profiles(snapshots=[Snapshot(hours=1, load_factor=self._factor)])
        self._weights = outage.weighted_load(request.network, grid) * self._factor
        self._whole = self._equip(request.network, grid)
        self._locked = grid.switches.locked.copy()
        self._locked[grid.switches.index.find(request.rules.locked, "rules.locked")] = True
        self._isolator = outage.Isolator(self._whole[0], self._locked)

    def _equip(self, network: Network, grid: Grid) -> tuple[Switchgear, StateEvaluator]:
        client = self._stack.enter_context(EvaluatorClient(self._pool, network))
        judge = StateEvaluator(client, grid, self._limits, self._profiles)
        judge.warnings()
        return Switchgear.of(network, grid, self._request.rules), judge

    def _lost_sources(self, isolation: Isolation) -> list[int]:
        position = self.grid.buses.index.position
        return [
            i
            for i, source in enumerate(self._request.network.sources)
            if isolation.buses[position[source.bus]]
        ]

    def recover(
        self,
        faults: list[int],
        seconds: float | None,
        announce: Callable[[pb.Configuration], None] | None = None,
    ) -> _Recovery:
        isolation, rules = self._isolator.isolate(faults), self._request.rules
        gear, judge = self._whole
        if not (self.grid.buses.is_source & ~isolation.buses).any():
            state, nothing = self.grid.switches.open.copy(), np.zeros_like(self._fed)
            state[isolation.switches] = True
            return _Recovery(
                isolation, state, nothing, nothing, nothing, solve_pb2.SOLVE_STATUS_OPTIMAL
            )
        if lost := self._lost_sources(isolation):
            network = Network()
            network.CopyFrom(self._request.network)
            for source in lost:
                network.sources[source].out_of_service = True
            gear, judge = self._equip(network, Grid.of(network))
        most = rules.max_operations if rules.HasField("max_operations") else 2**32
        case = Outage.of(gear, isolation, self._fed, self._weights, most)

        def evaluate(plans: Sequence[restoration.Plan]) -> tuple[Floats, Floats]:
            if any(plans):  # the isolated state itself is always judged
                plans = plans[: self._run.spend(len(plans))]
            batch = judge.evaluate(list(map(case.toggled, plans)), case.isolated, toggled=True)
            return np.nan_to_num(batch.violation_pu, nan=np.inf), np.nan_to_num(batch.loss_kw)

        def improved(node: restoration.Node) -> None:
            if announce:
                dark = self._weights[self._fed & ~case.healthy].sum()
                self._run.improve(dark - search.weighted_kw(node))
                announce(self._configuration(judge, case.state(node.plan)))

        search = restoration.Search(case.area, evaluate, 2 * judge.seconds_per_state)
        default = SMALL_AREA_SECONDS if len(case.area.ends) <= SMALL_AREA_EDGES else SEARCH_SECONDS
        with solve.searching(self._run):
            search.run(min(max(seconds or 0, default), 30), improved)
        found, miss = search.outcome, search.outcome.nearest_miss
        proven = found.proven and self._run.evaluations < self._run.max_evaluations
        status = solve_pb2.SOLVE_STATUS_OPTIMAL if proven else solve_pb2.SOLVE_STATUS_FEASIBLE
        if found.best.violation:
            status = solve_pb2.SOLVE_STATUS_NOT_FOUND
        state = case.state(found.best.plan)
        broken = judge.violations(case.state(miss.plan)) if miss else []
        return _Recovery(
            isolation, state, topology.fed_buses(gear.grid, state), case.healthy,
            np.isin(case.block, list(search.reachable)), status, next(iter(broken), None), case, gear, judge,
        )  # fmt: skip

    @staticmethod
    def _configuration(judge: StateEvaluator, state: Flags) -> pb.Configuration:
        own = judge.configuration(state, judge.evaluate([np.flatnonzero(state).tolist()]), 0)
        own.ClearField("energy_loss_kwh")
        return own

    def _kw(self, buses: Flags) -> float:
        return float(self.grid.buses.demand_kw[self._fed & buses].sum() * self._factor)

    def audit(self) -> pb.RestoreResult:
        grid, run = self.grid, self._run
        edges, size = grid.edges, len(self._fed)
        live = (
            topology.closed_edges(grid, grid.switches.open)
            & self._fed[edges.ends[:, 0]]
            & edges.counts_loss
        )
        faults = np.flatnonzero(live).tolist()
        if not faults:
            raise InputError("every_fault: the network has no closed line or transformer.")
        outcomes, by_zone, worst = list[pb.FaultOutcome](), dict[int, pb.FaultOutcome](), None
        for edge in faults:
            zone = self._isolator.zone[size + edge]
            if zone not in by_zone:
                if by_zone and (run.reason_to_stop() or run.stop_reason != "finished"):
                    run.stop_reason = run.reason_to_stop() or run.stop_reason
                    break
                run.phase = f"fault {len(outcomes) + 1} of {len(faults)}"
                recovery = self.recover([size + edge], None)
                by_zone[zone] = self._outcome(recovery)
                if worst is None or by_zone[zone].unserved_kw > worst[0]:
                    worst = by_zone[zone].unserved_kw, recovery, edges.branches.ids[edge]
            outcomes.append(pb.FaultOutcome(id=edges.branches.ids[edge]))
            outcomes[-1].MergeFrom(by_zone[zone])
        assert worst
        result = self.result(worst[1], [worst[2]])
        result.audit.extend(sorted(outcomes, key=lambda outcome: -outcome.unserved_kw))
        left = edges.branches.names(np.array(faults[len(outcomes) :], int))
        result.warnings.extend(
            findings("audit_incomplete", "The budget ran out before fault {ids}.", left)
        )
        statuses = [result.summary.status, *(outcome.status for outcome in outcomes)]
        result.summary.status = max(statuses + [solve_pb2.SOLVE_STATUS_FEASIBLE] * bool(left))
        if result.summary.status != solve_pb2.SOLVE_STATUS_OPTIMAL:
            result.summary.ClearField("lower_bound")
        return result

    def _outcome(self, recovery: _Recovery) -> pb.FaultOutcome:
        switches = self.grid.switches
        return pb.FaultOutcome(
            status=recovery.status,
            restored_kw=self._kw(recovery.fed & ~recovery.healthy),
            unserved_kw=self._kw(~recovery.fed),
            unreachable_kw=self._kw(~recovery.reachable),
            to_open=switches.index.names(recovery.state & ~switches.open),
            to_close=switches.index.names(~recovery.state & switches.open),
            stopped_by=recovery.stopped_by,
        )

    def result(self, recovery: _Recovery, faults: Sequence[str]) -> pb.RestoreResult:
        grid, isolation, outcome = self.grid, recovery.isolation, self._outcome(recovery)
        buses, sources = grid.buses, self._request.network.sources
        result = pb.RestoreResult(
            summary=solve.summary(self._run, self._request.options),
            faults=faults,
            restored_kw=outcome.restored_kw,
            unserved_kw=outcome.unserved_kw,
            dark_buses=buses.index.names(self._fed & ~recovery.fed & ~buses.internal),
            isolated_buses=buses.index.names(self._fed & isolation.buses & ~buses.internal),
            unreachable_buses=buses.index.names(self._fed & ~recovery.reachable & ~buses.internal),
            lost_sources=[sources[i].id or sources[i].bus for i in self._lost_sources(isolation)],
            stopped_by=recovery.stopped_by,
            warnings=self._whole[1].warnings(),
        )
        self._run.phase = "checking"
        summary = result.summary
        summary.status, summary.seconds_to_best = recovery.status, summary.seconds
        summary.objective = self._weights[self._fed & ~recovery.fed].sum()
        summary.lower_bound = self._weights[self._fed & ~recovery.reachable].sum()
        if recovery.status == solve_pb2.SOLVE_STATUS_OPTIMAL:
            summary.lower_bound = summary.objective
        if recovery.judge and self._request.quick:
            result.best.CopyFrom(self._configuration(recovery.judge, recovery.state))
        elif recovery.outage and recovery.gear and recovery.judge:
            self._check(recovery.state, recovery.outage, recovery.gear, recovery.judge, result)
            live = self._request.planned and not result.lost_sources
            first = [] if live else isolation.switches
            result.switching.extend(
                switching.switching_order(recovery.gear, recovery.judge, recovery.state, first)
            )
            for step in result.switching:
                step.unserved_kw *= self._factor
        else:
            result.best.open.extend(grid.switches.index.names(recovery.state))
            result.best.switch_operations, result.best.within_limits = len(isolation.switches), True
            for id_ in outcome.to_open:
                result.switching.add(action=pb.SWITCH_ACTION_OPEN, id=id_, isolates=True)
        message = "No switch parts the fault from source {ids}, so that is out too."
        result.warnings.extend(findings("source_lost", message, result.lost_sources))
        return result

    def _check(
        self,
        state: Flags,
        case: Outage,
        gear: Switchgear,
        judge: StateEvaluator,
        result: pb.RestoreResult,
    ) -> None:
        held = ~gear.operable & (case.isolated == gear.grid.switches.open)
        checker.check_rules(
            gear.grid, state, held=held | self._locked, must_feed=case.healthy, may_loop=case.kept
        )
        if (topology.fed_buses(gear.grid, state) & (case.block < 0)).any():
            raise RuntimeError("The answer feeds the faulted zone.")
        found = checker.recheck_state(judge, state)
        flow, within, warnings = found.flow, found.within_limits, found.warnings
        result.best.CopyFrom(self._configuration(judge, state))
        result.best.within_limits &= within
        result.check.CopyFrom(flow)
        result.warnings.extend(warnings)
        if not result.best.within_limits:
            result.summary.status = solve_pb2.SOLVE_STATUS_NOT_FOUND
