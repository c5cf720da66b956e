"""One reconfiguration, from its request to its checked result."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1 import solve_pb2
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.reconfiguration import checker, relaxation, switching
from feederforge_services.reconfiguration.methods import auto, published, trees
from feederforge_services.reconfiguration.methods.colony import ColonyParams
from feederforge_services.reconfiguration.methods.flow_bound import flow_bound
from feederforge_services.reconfiguration.problem import Problem
from feederforge_services.reconfiguration.scoring import Scorer
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.serving import solve
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.run import OPTIMAL_GAP, Run

METHODS = ("auto", "qabc", "abc")


def reconfigure(
    request: pb.ReconfigureRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.Configuration], None],
) -> pb.ReconfigureResult:
    method = solve.method_of(request.options, METHODS)
    if pb.OBJECTIVE_UNSPECIFIED in request.objectives:
        raise InputError("objectives: OBJECTIVE_UNSPECIFIED is not an objective.")
    grid = Grid.of(request.network)
    gear = Switchgear.of(request.network, grid, request.rules)
    profiles = request.profiles if request.HasField("profiles") else None
    with EvaluatorClient(pool, request.network) as client:
        judge = StateEvaluator(client, grid, request.limits, profiles, request.reliability)
        judge.warnings()
        trees.compile_all()
        run.start_clock()
        job = _Job(request, gear, judge, run, announce)
        with solve.searching(run):
            job.search(method)
        return job.result()


class _Job:
    def __init__(
        self, request: pb.ReconfigureRequest, gear: Switchgear, judge: StateEvaluator,
        run: Run, announce: Callable[[pb.Configuration], None],
    ) -> None:  # fmt: skip
        self._request, self._gear, self._grid, self._judge, self._run = (
            request,
            gear,
            gear.grid,
            judge,
            run,
        )
        self._problem = problem = Problem.of(gear)
        self._scorer = scorer = Scorer(request, problem, judge, run, announce)
        self._exhausted, self._relaxed = False, self._relax()

        stored = self._grid.switches.open
        start = problem.nearest_state(stored)
        self._stored = start if (problem.open_switches(start) == stored).all() else None
        if self._stored is None:  # open each stored loop where its current is least
            currents = np.zeros(len(self._grid.edges))
            currents[: len(self._grid.edges.branches)] = scorer.voltages(stored)[1]
            start = problem.nearest_state(stored, currents)
        starts = [start]
        if request.HasField("warm_start"):
            starts.append(
                problem.nearest_state(self._grid.open_mask(request.warm_start.ids, "warm_start"))
            )
        scorer.score(np.array(starts))  # so that even the shortest solve has an answer
        self._task = scorer.task(start if scorer.archive.best is None else scorer.archive.best)

    def _no_bound(self) -> str:
        if self._scorer.objectives != [pb.OBJECTIVE_LOSS]:
            return "bounds are proven only when loss is the one objective"
        if self._judge.by_reference:
            return "the network has elements that only pandapower models"
        return relaxation.obstacle(self._problem, self._judge.snapshots)

    def _relax(self) -> auto.Relaxed | None:
        if self._no_bound():
            return None
        problem, grid = self._problem, self._grid
        circuit = relaxation.circuit_of(
            problem, self._judge.snapshots, grid.limits(self._request.limits)
        )

        def state_of(is_open: Flags) -> Ints:
            options = problem.graph.option_starts[np.flatnonzero(is_open & circuit.can_open)]
            return problem.nearest_state(problem.open_switches(options))

        return auto.Relaxed(circuit, state_of)

    def search(self, method: str) -> None:
        run, scorer, rng = (
            self._run,
            self._scorer,
            np.random.default_rng(self._request.options.seed),
        )
        if method != "auto":
            run.phase = "searching"
            options = self._request.options
            params = solve.tuned(ColonyParams(), options, "bees")
            if options.budget.max_evaluations and not options.iterations:  # cool over all of them
                iterations = math.ceil(run.max_evaluations / params.bees)
                params = dataclasses.replace(params, iterations=min(iterations, 10**7))
            published.solve(self._task, method, rng, params)
            return
        separable = scorer.objectives == [pb.OBJECTIVE_LOSS] and not self._request.rules.HasField(
            "max_operations"
        )
        self._exhausted = auto.solve(
            self._task, run, rng, stored=self._stored, separable=separable, relaxed=self._relaxed
        )

    def result(self) -> pb.ReconfigureResult:
        judge, archive, problem, stored = (
            self._judge,
            self._scorer.archive,
            self._problem,
            self._grid.switches.open,
        )
        result = pb.ReconfigureResult(summary=solve.summary(self._run, self._request.options))
        result.objectives.extend(self._scorer.objectives)
        result.summary.seconds_to_best = self._scorer.seconds_to_best
        self._run.phase = "checking"
        count = math.prod(space.states for space in auto.spaces(self._task, split=True))
        if count < 1e300:
            result.radial_states = count

        states = [stored, *map(problem.open_switches, archive.states)]
        batch = judge.evaluate(
            [np.flatnonzero(state).tolist() for state in states], reliability=True
        )
        initial, *found = (
            judge.configuration(state, batch, row) for row, state in enumerate(states)
        )
        result.initial.CopyFrom(initial)
        confirmed = False
        if found:
            row = archive.recommended()
            result.best.CopyFrom(found[row])
            result.summary.objective = archive.objectives[row, 0]
            confirmed = self._check(states[row + 1], result)
            result.switching.extend(switching.switching_order(self._gear, judge, states[row + 1]))
        else:
            message = (
                "No radial state with a power flow solution was found. The likely cause is overload, "
                "values in the wrong unit, or too few switching operations to open the stored loops."
            )
            result.warnings.add(code="no_solution", message=message)
        if confirmed:
            result.front.extend(found[row] for row in np.lexsort(archive.objectives.T[::-1]))
        result.summary.status = self._conclude(result, confirmed)
        result.warnings.extend(self._notes(result))
        return result

    def _check(self, answer: Flags, result: pb.ReconfigureResult) -> bool:
        problem = self._problem
        checker.check_rules(
            self._grid,
            answer,
            held=~self._gear.operable,
            must_feed=problem.node_of_bus >= 0,
            may_loop=problem.kept,
        )
        if result.best.switch_operations > self._scorer.max_operations:
            raise RuntimeError("The answer takes too many operations.")
        found = checker.recheck_state(self._judge, answer)
        flow, within, warnings = found.flow, found.within_limits, found.warnings
        result.check.CopyFrom(flow)
        result.warnings.extend(warnings)
        result.best.within_limits &= within
        return result.best.within_limits

    def _conclude(
        self, result: pb.ReconfigureResult, confirmed: bool
    ) -> solve_pb2.SolveStatus.ValueType:
        summary, archive, run = result.summary, self._scorer.archive, self._run
        if not confirmed:
            proven = archive.violation > 0 and (self._exhausted or run.lower_bound == math.inf)
            return solve_pb2.SOLVE_STATUS_INFEASIBLE if proven else solve_pb2.SOLVE_STATUS_NOT_FOUND
        if self._exhausted and not archive.thinned:
            if len(self._scorer.objectives) == 1:
                summary.lower_bound = summary.objective
            return solve_pb2.SOLVE_STATUS_OPTIMAL
        if self._relaxed is None:
            result.warnings.add(
                code="no_bound", message=f"There is no lower bound: {self._no_bound()}."
            )
            return solve_pb2.SOLVE_STATUS_FEASIBLE
        run.raise_bound(flow_bound(self._relaxed.circuit, summary.objective / BASE_KVA) * BASE_KVA)
        summary.lower_bound = min(run.lower_bound or 0, summary.objective)
        closed = summary.lower_bound >= summary.objective * (1 - OPTIMAL_GAP)
        return solve_pb2.SOLVE_STATUS_OPTIMAL if closed else solve_pb2.SOLVE_STATUS_FEASIBLE

    def _notes(self, result: pb.ReconfigureResult) -> list[Finding]:
        grid, problem, gear = self._grid, self._problem, self._gear
        notes = self._judge.warnings(reliability=True)
        assumed = [note for note in notes if note.code.startswith("assumed_")]
        if assumed and not self._scorer.needs_reliability:
            message = (
                "SAIFI, SAIDI and ENS rest on assumed data, which `feederforge reliability` lists."
            )
            notes = [n for n in notes if n not in assumed] + [
                Finding(code="assumed_reliability", message=message)
            ]
        if result.initial.HasField("loss_kw") and not result.initial.within_limits:
            notes.append(
                Finding(code="initially_violating", message="The present state breaks its limits.")
            )
        if self._stored is None and result.HasField("best"):
            looped = topology.closed_edges(grid, grid.switches.open)
            looped[looped] = topology.on_loops(
                len(grid.buses.index), topology.rooted_ends(grid)[looped]
            )
            opened = grid.open_mask(result.best.open) & looped[grid.switches.edge]
            message = "The present state has a closed loop. The answer opens it at {ids}."
            notes += findings("stored_loop_opened", message, grid.switches.index.names(opened))
        idle = gear.operable & ~gear.breaks_load & ~grid.switches.open & problem.held
        idle[idle] = [not gear.openers(edge) for edge in grid.switches.edge[idle].tolist()]
        message = "Disconnector {ids} has no load-breaking switch beside it, so it stays closed."
        notes += findings("disconnectors_held", message, grid.switches.index.names(idle))
        if self._scorer.archive.thinned:
            notes.append(
                Finding(code="front_thinned", message="The front was thinned where it is densest.")
            )
        if not problem.loops:
            notes.append(
                Finding(
                    code="no_ties",
                    message="No switch can close a loop, so there is nothing to choose.",
                )
            )
        return notes
