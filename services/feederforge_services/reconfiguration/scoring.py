"""Turns a request into the task that methods work on, and reports their progress."""

from collections.abc import Callable

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.reconfiguration.methods.archive import Archive
from feederforge_services.reconfiguration.methods.task import Scores, Task
from feederforge_services.reconfiguration.problem import Problem
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.solving.run import Run

FIGURES = {
    pb.OBJECTIVE_LOSS: "loss_kw",
    pb.OBJECTIVE_SAIFI: "saifi",
    pb.OBJECTIVE_SAIDI: "saidi",
    pb.OBJECTIVE_ENS: "ens_kwh",
}
REBASE_FROM_BUSES = 200  # below this, solving whole candidates is cheaper than a new base


class Scorer:
    def __init__(
        self, request: pb.ReconfigureRequest, problem: Problem, judge: StateEvaluator,
        run: Run, announce: Callable[[pb.Configuration], None],
    ) -> None:  # fmt: skip
        self._problem, self._judge, self._run, self._announce = problem, judge, run, announce
        self.objectives = list(request.objectives) or [pb.OBJECTIVE_LOSS]
        self.needs_reliability = bool(
            set(self.objectives) - {pb.OBJECTIVE_LOSS, pb.OBJECTIVE_SWITCHING}
        )
        self._manual_cost_kw, rules = request.manual_cost_kw, request.rules
        self.max_operations = rules.max_operations if rules.HasField("max_operations") else 2**32
        self.archive = Archive(problem.loops, len(self.objectives))
        self.seconds_to_best = 0.0
        self._announced: bytes | None = None

    def task(self, start: Ints) -> Task:
        objectives = self.objectives
        return Task(
            graph=self._problem.graph,
            start=start,
            evaluate=self._evaluate,
            archive=self.archive,
            currents=self._currents,
            option_cost=self._problem.option_manual * self._manual_cost_kw / BASE_KVA,
            max_operations=self.max_operations,
            loss_objective=objectives.index(pb.OBJECTIVE_LOSS)
            if pb.OBJECTIVE_LOSS in objectives
            else None,
            seconds_per_state=self._judge.seconds_per_state,
        )

    def _evaluate(self, states: Ints, near: Ints | None) -> Scores:
        granted = self._run.spend(len(states))
        scores = self.score(states[:granted], near)
        if granted < len(states):
            self._run.stop("max_evaluations")
        return scores

    def score(self, states: Ints, near: Ints | None = None) -> Scores:
        """Like a task's `evaluate`, outside the budget."""
        problem, archive = self._problem, self.archive
        operations = problem.operations(states)
        if not len(states):
            return Scores(np.empty((0, len(self.objectives))), np.empty(0), operations)
        rebase = near is not None and problem.graph.size >= REBASE_FROM_BUSES and len(states) > 8
        base = problem.open_switches(near) if near is not None and rebase else None
        batch = self._judge.evaluate(
            problem.open_rows(states), base, reliability=self.needs_reliability
        )
        columns = {objective: getattr(batch, name) for objective, name in FIGURES.items()}
        columns[pb.OBJECTIVE_SWITCHING] = operations
        if self._manual_cost_kw:
            columns[pb.OBJECTIVE_LOSS] = (
                batch.loss_kw + self._manual_cost_kw * problem.manual_operations(states)
            )
        objectives = np.column_stack([columns[objective] for objective in self.objectives]).astype(
            float
        )
        violation = np.where(np.isnan(batch.violation_pu), np.inf, batch.violation_pu)

        changes = archive.changes
        archive.offer(
            states,
            objectives,
            np.where(operations > self.max_operations, np.inf, violation),
            operations,
        )
        if archive.changes > changes:
            self._report()
        return Scores(
            objectives,
            np.where(operations > self.max_operations, violation + 1, violation),
            operations,
        )

    def _report(self) -> None:
        archive = self.archive
        row = archive.recommended()
        best = archive.states[row]
        if archive.violation == 0 and self._run.objective != archive.objectives[row, 0]:
            self._run.improve(archive.objectives[row, 0])
        if np.sort(best).tobytes() == self._announced:
            return
        self._announced, self.seconds_to_best = np.sort(best).tobytes(), self._run.seconds
        figures = self._judge.evaluate(
            self._problem.open_rows(best[None]), reliability=self.needs_reliability
        )
        self._announce(self._judge.configuration(self._problem.open_switches(best), figures, 0))

    def voltages(self, open_switches: np.ndarray) -> tuple[Floats, Floats]:
        """Each bus's voltage and each branch's current, in the snapshot with the most load."""
        snapshots, buses = self._judge.snapshots, self._problem.grid.buses
        by_column = np.bincount(
            snapshots.load_column, buses.demand_kw, snapshots.load_factors.shape[1]
        )
        peak = np.array([(snapshots.load_factors @ by_column).argmax()])
        batch = self._judge.by_snapshot(open_switches, peak, details=True)
        return np.nan_to_num(batch.bus_voltage_pu[0], nan=1.0), np.nan_to_num(
            batch.branch_current_a[0]
        )

    def _currents(self, state: Ints) -> Complexes:
        problem = self._problem
        grid, node = problem.grid, problem.node_of_bus
        voltage = self.voltages(problem.open_switches(state))[0]
        power = self._judge.snapshots.mean_power(grid) + grid.buses.shunt
        np.add.at(power, grid.edges.ends[problem.edge], grid.edges.circuits.y[problem.edge].conj())
        currents = np.zeros(problem.graph.size, complex)
        currents[node[node > 0]] = (power / voltage)[node > 0]
        return currents
