"""The bound from a MILP, for small sites whose routes are all in the graph.

Every valid layout is a solution of the program, whose limits are only the problem's. The linear
program is first tightened by cuts. Its reduced costs then rule out the lines of no layout that is
cheaper than the best known, and branching looks for a cheaper one among the rest. So any layout
costs at least what the branching proves, or else at least that cut-off. A solution that the job
rejects, as after a power flow, is ruled out alone and the program is solved again.

Without a time limit, effort is counted and not timed, so that the clock cannot choose the answer.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.gap import SOLVER_GAP
from feederforge_services.layout.bounds.milp_model import Cut, LayoutProgram, starved_sets
from feederforge_services.layout.features import LayoutFeature
from feederforge_services.network.features import NetworkFeature
from feederforge_services.sites.features import SiteFeature
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

MILP = Bound(
    "the MILP",
    holds_for=frozenset(
        {
            SiteFeature.JUNCTIONS,
            SiteFeature.GIVEN_ROUTES,
            SiteFeature.EXISTING_LINES,
            SiteFeature.COST_FACTORS,
            SiteFeature.FORBIDDEN_AREAS,
            SiteFeature.SEVERAL_SUBSTATIONS,
            SiteFeature.SUBSTATION_CAPACITY,
            SiteFeature.LINES_AT_A_POINT,
            LayoutFeature.FEEDER_CAPACITY,
            LayoutFeature.MAX_DEGREE,
            LayoutFeature.MAX_FEEDERS,
            LayoutFeature.NO_CROSSINGS,
            LayoutFeature.ELECTRICAL_LIMITS,
            LayoutFeature.OTHER_CONDUCTORS,
            NetworkFeature.GENERATION,
            NetworkFeature.CHARGING,
        }
    ),
)

MOST_NODES = 400
MOST_ROUTES = 5500

# The effort without a time limit.
CUT_WORK = 1_000_000  # coefficients, summed over the rounds of cuts
MOST_BRANCHED_ARCS = 400
BRANCHING_WORK = 100_000  # branch-and-bound nodes times arcs
SOLVES_WORK = 2_000  # solves times arcs
MOST_SOLVES = 25


def compile_all() -> None:
    problem = model.tiny_problem()
    starved_sets(np.ones((2, 2)), problem.demand, problem.is_root, 1.0)


def prove(problem: ForestProblem, offer: Callable[[Ints], bool], run: Run) -> None:
    """Raise the bound if the problem is small enough, and offer any cheaper layout that turns up."""
    fits = len(problem.is_root) <= MOST_NODES and 0 < len(problem.ends) <= MOST_ROUTES
    if fits and run.proofs.allow(MILP):
        run.phase = "proving"
        _Proof(problem, offer, run).carry_out()
        run.raise_if_stopped()


def _cost_unit(problem: ForestProblem) -> float:
    """Return what a line costs in a cheap layout. A prohibitive route that is avoidable has no say."""
    cheap_layout = model.build_forest(problem, starts.lightest(problem))
    costs = problem.weight[cheap_layout.used]
    if costs.any():
        return float(costs.mean())
    priced = problem.weight[problem.weight > 0]
    return float(priced.min()) if len(priced) else 1.0


class _Proof:
    def __init__(self, problem: ForestProblem, offer: Callable[[Ints], bool], run: Run) -> None:
        self._problem = problem
        self._offer = offer
        self._run = run
        self._cost_unit = _cost_unit(problem)

        # Of a time limit, it takes half of what is left, and half of that for the cuts.
        now = time.monotonic()
        seconds = run.seconds_for(math.inf)
        self._end = now + (seconds / 2 if run.timed else seconds)
        self._end_of_cuts = now + (seconds / 4 if run.timed else seconds)

    def carry_out(self) -> None:
        run = self._run
        arcs = np.flatnonzero(~self._problem.is_root[self._problem.ends[:, ::-1].ravel()])
        cuts, relaxed = self._tighten(self._program(arcs))
        if run.proven or relaxed is None:
            return
        cutoff = math.inf
        if run.objective is not None:
            cutoff = run.objective * (1 - SOLVER_GAP) / self._cost_unit
        arcs = arcs[relaxed.bound + relaxed.reduced_costs <= cutoff + 1e-6]
        if not run.timed and len(arcs) > MOST_BRANCHED_ARCS:
            return

        layouts = self._program(arcs)
        layouts.add_cuts(cuts)
        layouts.add_flows()
        layouts.add_crossings()
        if math.isfinite(cutoff):
            layouts.limit_cost(cutoff)
        self._branch(layouts, cutoff)

    def _program(self, arcs: Ints) -> LayoutProgram:
        program = highs.Program(lambda _: self._run.should_continue())
        return LayoutProgram(self._problem, arcs, self._cost_unit, program)

    def _tighten(self, relaxation: LayoutProgram) -> tuple[list[Cut], highs.Solution | None]:
        """Add cuts in rounds. Return those that bind in the end, and the last solution."""
        run = self._run
        first_cut_row = relaxation.program.row_count
        cuts: dict[bytes, Cut] = {}
        last = None
        work = 0
        while True:
            solution = relaxation.program.relax(self._end_of_cuts - time.monotonic())
            if not self._completed(solution):
                break
            run.record_bound(MILP, solution.bound * self._cost_unit)
            if solution.values is None:
                return [], None
            last = solution
            missed = {cut.inside.tobytes(): cut for cut in relaxation.missed_cuts(solution.values)}
            new = {key: cut for key, cut in missed.items() if key not in cuts}
            work += 5 * len(relaxation.arcs) + relaxation.cut_coefficients
            spent = time.monotonic() > self._end_of_cuts if run.timed else work > CUT_WORK
            if not new or run.proven or spent:
                break
            relaxation.add_cuts(list(new.values()))
            cuts |= new
        if last is None:
            return [], None
        duals = last.duals[first_cut_row:]  # none for cuts that were added after it
        return [cut for cut, dual in zip(cuts.values(), duals, strict=False) if dual], last

    def _branch(self, layouts: LayoutProgram, cutoff: float) -> None:
        run = self._run
        arcs = max(len(layouts.arcs), 1)
        solves = 0
        while not run.proven:
            seconds = self._end - time.monotonic()
            if run.timed and seconds > 0:
                solution = layouts.program.solve(seconds)
            elif not run.timed and solves < min(SOLVES_WORK // arcs, MOST_SOLVES):
                solution = layouts.program.solve(seconds, nodes=BRANCHING_WORK // arcs)
            else:
                return
            solves += 1
            run.record_bound(MILP, min(solution.bound, cutoff) * self._cost_unit)
            if not (self._completed(solution) or run.timed) or solution.values is None:
                return
            chosen = solution.values[layouts.built] > 0.5
            routes = starts.completed(self._problem, layouts.arcs[chosen] >> 1)
            if self._offer(routes):
                return
            layouts.forbid_together(self._cause_of_rejection(layouts, chosen, routes))

    def _completed(self, solution: highs.Solution) -> bool:
        """Return whether a solve ran to its end. If the deadline cut it short, end the search."""
        if solution.out_of_time and not self._run.timed:
            self._run.stop_for_time()
        return solution.complete

    def _cause_of_rejection(self, layouts: LayoutProgram, chosen: Flags, routes: Ints) -> Flags:
        """Return arcs of a rejected solution that no valid layout has all of.

        Those are its lines that lead to a load. But within the solver's tolerance, tiny loads can
        form a loop of their own, and then it was another forest that was rejected.
        """
        used = model.build_forest(self._problem, routes).used
        to_a_load = chosen & used[layouts.arcs >> 1]
        return to_a_load if to_a_load.sum() == used.sum() else chosen
