"""Turns the best states of a search into a checked result."""

import dataclasses

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.network.topology import fault_ids
from feederforge_services.reconfiguration.checker import recheck_state
from feederforge_services.reconfiguration.reconfigure.archive import Archive
from feederforge_services.reconfiguration.reconfigure.checker import RuleChecker
from feederforge_services.reconfiguration.reconfigure.live_branches import left_dead
from feederforge_services.reconfiguration.reconfigure.order import add_orders
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.reconfigure.scorer import Scorer
from feederforge_services.reconfiguration.reconfigure.state_space import count_states
from feederforge_services.reconfiguration.reconfigure.worth import add_worth
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switchgear import Switchgear
from feederforge_services.solving.bound import Proofs
from feederforge_services.solving.conclusion import ENGINES_DIFFER, Conclusion, conclude, summarise
from feederforge_services.solving.run import Run

_MESSAGES = {
    "no_solution": (
        "No radial state with a power flow solution was found. The likely cause is overload, "
        "values in the wrong unit, or too few switching operations to open the stored loops."
    ),
    "assumed_reliability": (
        "SAIFI, SAIDI and ENS rest on assumed data, which `feederforge reliability` lists."
    ),
    "initially_violating": "The present state breaks its limits.",
    "stored_loop_opened": "The present state has a closed loop. The answer opens it at {ids}.",
    "disconnectors_held": (
        "Disconnector {each} has no load-breaking switch beside it, so it stays as it is."
    ),
    "left_dead": (
        "The answer leaves {ids} without voltage, so a fault there stays hidden. `keep_live` "
        "forbids that."
    ),
    "standing_faults": "The fault at {ids} stands, so the switches that keep it dead stay open.",
    "front_thinned": "The front was thinned where it is densest.",
    "no_ties": "No switch can close a loop, so there is nothing to choose.",
}


@dataclasses.dataclass(frozen=True)
class ResultWriter:
    request: pb.ReconfigureRequest
    switchgear: Switchgear
    problem: ReconfigurationProblem
    evaluator: StateEvaluator
    scorer: Scorer
    held_ties: Flags  # the open disconnectors that could not be closed off load

    def checked_result(
        self, run: Run, start: Ints, sample: StateEvaluator | None = None
    ) -> pb.ReconfigureResult:
        """Check what the search has found, and describe it.

        `start` is any radial state, and `sample` is what the search of a long period has used.
        """
        archive = self.scorer.archive
        result = pb.ReconfigureResult(
            summary=summarise(run, self.request.options), objectives=self.scorer.objectives
        )
        result.summary.seconds_to_best = self.scorer.seconds_to_best
        run.phase = "checking"
        count = count_states(self.problem, start)
        if count is not None:
            result.radial_states = count
        stored = self.problem.grid.switches.open
        figures = self.evaluator.evaluate([np.flatnonzero(stored).tolist()], reliability=True)
        result.initial.CopyFrom(self.evaluator.configuration(stored, figures, 0))
        self.evaluator.add_hours_outside_limits(result.initial, stored)

        if archive:
            self._add_answer(result, run, sample)
            add_worth(result, self.request, self.evaluator.snapshots, self._stored_loops())
        else:
            result.warnings.append(_warning("no_solution"))
            second_opinion = recheck_state(self.evaluator, self.problem.open_switches(start))
            result.warnings.extend(
                warning for warning in second_opinion.warnings if warning.code == ENGINES_DIFFER
            )
        conclusion = _conclude(run.proofs, archive, result)
        conclusion.write(result.summary, run)
        result.warnings.extend(conclusion.warnings)
        result.warnings.extend(self._evaluator_warnings())
        result.warnings.extend(self._notes(result))
        return result

    def _add_answer(
        self, result: pb.ReconfigureResult, run: Run, sample: StateEvaluator | None
    ) -> None:
        """Add the recommended state with its check and its switching order, and the front."""
        problem = self.problem
        archive = self.scorer.archive
        recommended = archive.recommended()
        answer = problem.open_switches(archive.best)
        figures = self.evaluator.evaluate(problem.open_sets(archive.states), reliability=True)
        result.best.CopyFrom(self.evaluator.configuration(answer, figures, recommended))
        self.evaluator.add_hours_outside_limits(result.best, answer)

        checker = RuleChecker(self.request, problem.grid)
        checker.check_recommended(answer)
        checker.check_objective(answer, result.best, stated=archive.objectives[recommended, 0])
        recheck = recheck_state(self.evaluator, answer)
        result.check.CopyFrom(recheck.flow)
        result.warnings.extend(recheck.warnings)
        result.best.within_limits &= recheck.within_limits
        add_orders(result, self.switchgear, self.evaluator, answer, run, sample)
        if not result.best.within_limits:
            return
        for row in np.lexsort(archive.objectives.T[::-1]).tolist():
            checkpoint()
            state = problem.open_switches(archive.states[row])
            if row != recommended:
                checker.check_alternative(state, answer)
            result.front.append(self.evaluator.configuration(state, figures, row))

    def _stored_loops(self) -> int:
        """Count the loops of the stored state that the answer opens. Both feed the same buses."""
        grid = self.problem.grid
        states = grid.switches.open, self.problem.open_switches(self.scorer.archive.best)
        stored, answer = (int(topology.closed_edges(grid, state).sum()) for state in states)
        return stored - answer

    def _evaluator_warnings(self) -> list[Finding]:
        """Return what the evaluator assumed. Data that no objective uses gets just one line."""
        warnings = self.evaluator.warnings(reliability=True)
        others = [warning for warning in warnings if not warning.code.startswith("assumed_")]
        if self.scorer.needs_reliability or len(others) == len(warnings):
            return warnings
        return [*others, _warning("assumed_reliability")]

    def _notes(self, result: pb.ReconfigureResult) -> list[Finding]:
        grid = self.problem.grid
        notes = []
        if result.initial.HasField("loss_kw") and not result.initial.within_limits:
            notes.append(_warning("initially_violating"))
        if self.problem.stored_state is None and result.HasField("best"):
            looped = topology.looped_edges(grid, topology.closed_edges(grid, grid.switches.open))
            opened = grid.open_mask(result.best.open) & looped[grid.switches.edge]
            notes += self._about_switches("stored_loop_opened", opened)
        if result.HasField("best"):
            dead = left_dead(grid, grid.open_mask(result.best.open))
            notes += findings("left_dead", _MESSAGES["left_dead"], dead)
        notes += self._about_switches(
            "disconnectors_held", self._lone_disconnectors() | self.held_ties
        )
        notes += findings(
            "standing_faults", _MESSAGES["standing_faults"], fault_ids(grid, grid.faulted)
        )
        if self.scorer.archive.thinned:
            notes.append(_warning("front_thinned"))
        if not self.problem.loops:
            notes.append(_warning("no_ties"))
        return notes

    def _lone_disconnectors(self) -> Flags:
        """Return the closed disconnectors that could be opened, if their edge had a breaker."""
        switchgear = self.switchgear
        switches = switchgear.grid.switches
        lone = switchgear.operable & ~switchgear.breaks_load & ~switches.open
        lone[lone] = [not switchgear.openers(edge) for edge in switches.edge[lone].tolist()]
        return lone

    def _about_switches(self, code: str, which: Flags) -> list[Finding]:
        return findings(code, _MESSAGES[code], self.problem.grid.switches.index.names(which))


def _warning(code: str) -> Finding:
    return Finding(code=code, message=_MESSAGES[code])


def _conclude(proofs: Proofs, archive: Archive, result: pb.ReconfigureResult) -> Conclusion:
    """Conclude on the recommended state, or with several objectives on the whole front."""
    if not archive:
        return conclude(proofs, None, within_limits=False, findings=result.warnings)
    confirmed = result.best.within_limits
    recommended = float(archive.objectives[archive.recommended(), 0])
    if archive.objectives.shape[1] == 1:
        return conclude(proofs, recommended, confirmed, findings=result.warnings)
    # Only enumeration holds for several objectives. If it has ended, the front is exact unless it
    # was thinned. Its bound is the front's least first objective, not the recommended state's.
    least = float(archive.objectives[:, 0].min())
    conclusion = conclude(
        proofs, least, confirmed, findings=result.warnings, fully_proven=not archive.thinned
    )
    return dataclasses.replace(conclusion, objective=recommended, lower_bound=None)
