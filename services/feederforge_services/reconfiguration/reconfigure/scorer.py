"""Has the evaluator score states, keeps the best, and tells the caller about them."""

from collections.abc import Callable

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.base.pacing import ShouldContinue, always
from feederforge_services.reconfiguration.reconfigure.archive import Archive, StateScores
from feederforge_services.reconfiguration.reconfigure.finalists import Finalists
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import most_operations
from feederforge_services.solving.run import Run

RELIABILITY_FIGURES = {
    pb.OBJECTIVE_SAIFI: "saifi",
    pb.OBJECTIVE_SAIDI: "saidi",
    pb.OBJECTIVE_ENS: "ens_kwh",
}
# With fewer nodes or states, solving whole candidates is cheaper than solving a new base first.
REBASE_FROM_NODES = 200
REBASE_FROM_STATES = 9


def objectives_of(request: pb.ReconfigureRequest) -> list[pb.Objective.ValueType]:
    return list(request.objectives) or [pb.OBJECTIVE_LOSS]


class Scorer:
    """Every state that a method tries passes through here, so no method is taken at its word."""

    def __init__(
        self,
        request: pb.ReconfigureRequest,
        problem: ReconfigurationProblem,
        evaluator: StateEvaluator,
        run: Run,
        announce: Callable[[pb.Configuration], None] | None,
    ) -> None:
        """Without `announce`, its figures are estimates, of which nobody is told."""
        self._request = request
        self._problem = problem
        self.evaluator = evaluator
        self._run = run
        self._announce = announce
        self._manual_cost_kw = request.manual_cost_kw
        self._announced: set[int] | None = None  # the options of the last incumbent
        self.objectives = objectives_of(request)
        self.needs_reliability = any(each in RELIABILITY_FIGURES for each in self.objectives)
        self.max_operations = most_operations(request.rules)
        self.archive = Archive(problem.loops, len(self.objectives))
        self.finalists = Finalists()  # only of estimates
        self.seconds_to_best = 0.0  # of the recommended state, within limits or not

    @property
    def seconds_per_state(self) -> float:
        """The nominal cost of scoring one state."""
        evaluator = self.evaluator
        return (
            evaluator.seconds_with_indices
            if self.needs_reliability
            else evaluator.seconds_per_state
        )

    def on_sample(self, sample: StateEvaluator) -> "Scorer":
        """Return a scorer with an archive of its own, which estimates from a sample."""
        return Scorer(self._request, self._problem, sample, self._run, announce=None)

    def evaluate(self, states: Ints, near: Ints | None) -> StateScores:
        """Score states out of the run's budget. If it ends among them, keep the first and stop."""
        run = self._run
        granted = run.spend(len(states))
        scores = self._score(states[:granted], near, run.should_continue)
        run.evaluations -= granted - len(scores.violation)
        if len(scores.violation) < granted:
            run.stop(run.stop_reason)
        if granted < len(states):
            run.stop("max_evaluations")
        return scores

    def evaluate_outside_budget(
        self, states: Ints, should_continue: ShouldContinue = always
    ) -> StateScores:
        """Score states whatever is left of the budget, so that even the shortest solve has an answer."""
        return self._score(states, None, should_continue)

    def node_currents(self, state: Ints) -> Complexes:
        """Return what each node draws in a state: its mean load, at its voltage under peak load."""
        problem = self._problem
        grid = problem.grid
        at_peak = self._solve_at_peak(problem.open_switches(state))
        voltage = np.nan_to_num(at_peak.bus_voltage_pu[0], nan=1.0)
        power = self.evaluator.snapshots.mean_power(grid) + grid.buses.shunt
        np.add.at(power, grid.edges.ends[problem.edge], grid.edges.pi_models.y[problem.edge].conj())
        is_node = problem.node_of_bus > 0
        currents = np.zeros(problem.graph.size, complex)
        currents[problem.node_of_bus[is_node]] = power[is_node] / voltage[is_node]
        return currents

    def edge_currents(self, open_switches: Flags) -> Floats:
        """Return the current in each of the grid's edges under peak load. A coupler's is 0."""
        in_branches = np.nan_to_num(self._solve_at_peak(open_switches).branch_current_a[0])
        return np.pad(in_branches, (0, len(self._problem.grid.edges) - len(in_branches)))

    def _solve_at_peak(self, open_switches: Flags) -> wire.Batch:
        peak = self.evaluator.snapshots.total_demand(self._problem.grid).argmax()
        return self.evaluator.by_snapshot(open_switches, np.array([peak]), details=True)

    def _score(
        self, states: Ints, near: Ints | None, should_continue: Callable[[], bool]
    ) -> StateScores:
        """Score states, or only the first ones once told to stop, and offer them to the archive."""
        problem = self._problem
        if not len(states):
            return StateScores(
                np.empty((0, len(self.objectives))), np.empty(0), np.empty(0, np.int64)
            )
        base = None
        large = problem.graph.size >= REBASE_FROM_NODES and len(states) >= REBASE_FROM_STATES
        if near is not None and large:
            base = problem.open_switches(near)
        results = self.evaluator.evaluate(
            problem.open_sets(states),
            base,
            reliability=self.needs_reliability,
            should_continue=should_continue,
        )
        states = states[: len(results)]
        objectives = np.column_stack(
            [self._values(objective, states, results) for objective in self.objectives]
        )
        usable = self._are_radial(states, results) & ~np.isnan(results.violation_pu)
        violation = np.where(usable, results.violation_pu, np.inf)
        operations = problem.operations(states)

        # A state with too many operations is no answer, but a search may pass through it.
        too_many = operations > self.max_operations
        as_answers = StateScores(objectives, np.where(too_many, np.inf, violation), operations)
        is_kept = self.archive.offer(states, as_answers)
        if self._announce is None:
            self.finalists.offer(states, as_answers)
        elif is_kept:
            self._report(self._announce)
        return StateScores(objectives, np.where(too_many, violation + 1, violation), operations)

    def _values(
        self, objective: pb.Objective.ValueType, states: Ints, results: wire.Batch
    ) -> Floats:
        if objective == pb.OBJECTIVE_SWITCHING:
            return self._problem.operations(states).astype(float)
        if objective in RELIABILITY_FIGURES:
            return getattr(results, RELIABILITY_FIGURES[objective])
        if not self._manual_cost_kw:
            return results.loss_kw
        return results.loss_kw + self._manual_cost_kw * self._problem.manual_operations(states)

    def _are_radial(self, states: Ints, results: wire.Batch) -> Flags:
        """Return which states open a different edge in each slot, and cut off no bus."""
        edges = np.sort(self._problem.graph.option_edge[states], axis=1)
        distinct = (edges[:, 1:] != edges[:, :-1]).all(axis=1)
        return distinct & (results.status != evaluator_pb2.CANDIDATE_STATUS_ISLANDED)

    def _report(self, announce: Callable[[pb.Configuration], None]) -> None:
        """Tell the run and the caller about the recommended state, if it has changed."""
        archive = self.archive
        row = archive.recommended()
        best = archive.states[row]
        if archive.violation == 0 and self._run.objective != archive.objectives[row, 0]:
            self._run.improve(archive.objectives[row, 0])
        if set(best.tolist()) == self._announced:
            return
        self._announced = set(best.tolist())
        self.seconds_to_best = self._run.seconds
        results = self.evaluator.evaluate(
            self._problem.open_sets(best[None]), reliability=self.needs_reliability
        )
        announce(self.evaluator.configuration(self._problem.open_switches(best), results, 0))
