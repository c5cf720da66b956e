"""What a method of `plan` is given.

A method proposes forests, each an array of routes. The task completes them, gives them ties if the
request asks for N-1, has their power flows solved, and keeps the best plan.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.conductors.plan import ties, time_shares
from feederforge_services.conductors.plan.design import Design
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.conductors.sizing import search
from feederforge_services.conductors.sizing.least_violation import lessen_violation
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.conductors.sizing.task import SizingFlows, SizingTask
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.solving.incumbent import Incumbent, Rank
from feederforge_services.solving.run import Run

# What a search keeps free of ratings and of the voltage drop, for what lossless flows miss. The
# next is tried if no plan keeps its limits.
MARGINS = (0.0, 0.06, 0.15, 0.3)
FIRST_FEEDER_SHARES = (0.9, 0.5, 0.25, 0.12)  # of the strongest conductor's rating
WORTH_POLISHING = 1.002  # times the best cost
FIRST_ANSWER_GRACE_SECONDS = 3.0

# Takes a row of routes for each forest, with -1 for none, and the options of those lines. Returns
# each forest's loss in kW and its violation, which are NaN without a solution.
SolveForests = Callable[[Ints, Ints], tuple[Floats, Floats]]


class PlanFlows(Protocol):
    """Opens the power flows that a search needs."""

    def for_sizing(self, problem: SizingProblem) -> AbstractContextManager[SizingFlows]: ...

    def for_forests(self, routes: Ints) -> AbstractContextManager[SolveForests]: ...


@dataclass(frozen=True)
class Plan:
    """A design with an option for each of its lines."""

    design: Design
    sizing: SizingProblem
    chosen: Ints
    site_violation: float  # how far the design breaks limits that no conductor changes


class PlanTask:
    """`best` has the best plan so far, once a forest has been handed in."""

    def __init__(
        self,
        problem: PlanningProblem,
        flows: PlanFlows,
        run: Run,
        on_improvement: Callable[[Plan, Rank], object],
    ) -> None:
        self.problem = problem
        self.flows = flows
        self.best: Incumbent[Plan] = Incumbent(on_improvement)
        self._run = run
        self._sized: set[bytes] = set()  # the routes of each design

    @cached_property
    def first_forests(self) -> list[Ints]:
        """Forests to start from. The request's warm start, if it has one, comes last."""
        search_model = self.problem.search_model
        capacities = [search_model.feeder_capacity * share for share in FIRST_FEEDER_SHARES]
        forests = list(
            starts.candidates(search_model, capacities, self._should_continue_with_grace)
        )
        if self.problem.warm_routes is not None:
            forests.append(starts.completed(search_model, self.problem.warm_routes))
        return forests

    @cached_property
    def best_first_forest(self) -> Ints:
        return min(self.first_forests, key=partial(model.rank_of, self.problem.search_model))

    @cached_property
    def tie_candidates(self) -> Ints:
        return ties.candidates(self.problem.search_model)

    def size(
        self, routes: Ints, *, margin: float = 0.0, search_model: ForestProblem | None = None
    ) -> None:
        """Hand in a forest, for which the task then finds the best conductors.

        Ties keep the margin free, and are chosen by the rates of `search_model` if one is given.
        """
        design, site_violation = self._design(routes, margin, search_model, refine_ties=True)
        if design.routes.tobytes() in self._sized:
            return
        self._sized.add(design.routes.tobytes())
        with self._sizing(design, site_violation) as sizing:
            search.size_by_model(sizing, self._run)
            close_to_best = sizing.best.rank.cost < self.best.rank.cost * WORTH_POLISHING
            if self.best.answer.design is design or close_to_best:
                search.polish(sizing)

    def size_first(self, routes: Ints) -> None:
        """Like `size`, for a forest that a search will improve on. A large one is sized quickly."""
        if len(routes) <= search.MANY_LINES:
            self.size(routes)
        else:
            self.size_quickly(routes)

    def size_quickly(self, routes: Ints) -> None:
        """Hand in a forest, for which the task then finds good conductors without a MILP."""
        with self._sizing(*self._design(routes, refine_ties=False)) as sizing:
            search.size_quickly(sizing, self._run)

    def offer(self, routes: Ints, option_on_route: Ints) -> None:
        """Hand in a forest with its conductors: an option for every route, in case it is built."""
        design, site_violation = self._design(routes, refine_ties=True)
        with self._sizing(design, site_violation) as sizing:
            options = np.asarray(option_on_route)[design.routes]
            rows = np.where(options == design.kept, sizing.choices.keep, options)[None]
            if sizing.choices.allowed(rows)[0]:
                sizing.score_outside_budget(rows)

    def lessen_violation(self) -> None:
        """Give the best design the conductors with which it breaks its limits least."""
        plan = self.best.answer
        self._run.raise_if_stopped()
        with self.flows.for_sizing(plan.sizing) as flows:
            sizing = SizingTask(plan.sizing, flows, self._run, partial(self._rank, plan))
            sizing.score_outside_budget(plan.chosen[None])
            lessen_violation(sizing, self._run)

    def ensure_answer(self) -> None:
        """Take the best first forest with its strongest conductors, if there is no plan yet."""
        if not self.best:
            with self._sizing(*self._design(self.best_first_forest, refine_ties=False)):
                pass

    def _should_continue_with_grace(self) -> bool:
        """Return whether work on the first plan may go on. It may outlast a time limit a little."""
        if self._run.reason_to_stop() == "time_limit" and not self.best:
            return self._run.seconds < self._run.time_limit + FIRST_ANSWER_GRACE_SECONDS
        return self._run.should_continue()

    def _design(
        self,
        routes: Ints,
        margin: float = 0.0,
        search_model: ForestProblem | None = None,
        *,
        refine_ties: bool,
    ) -> tuple[Design, float]:
        """Return the design of some routes, and how far it breaks the limits of the site."""
        problem = self.problem
        self._check_budget()
        routes = np.asarray(routes, np.int64)
        if len(routes) and not 0 <= routes.min() <= routes.max() < len(problem.graph.ends):
            raise ValueError("A forest names a route that does not exist.")
        routes = starts.completed(problem.search_model, routes)
        forest = model.build_forest(problem.search_model, routes)
        backing = None
        if problem.n_minus_1:
            search_model = problem.search_model if search_model is None else search_model
            allowance = problem.outage_allowance(margin)
            offered = self.tie_candidates
            backing = ties.choose(
                search_model, forest, allowance, offered, self._should_continue_with_grace
            )
            if refine_ties:
                go_on = partial(time_shares.within_share, self._run, time_shares.REFINING_TIES)
                backing = ties.refine(search_model, forest, allowance, offered, backing, go_on)
            self._check_budget()
        design = Design(problem, forest, backing)
        return design, self._site_violation(routes, design)

    def _site_violation(self, routes: Ints, design: Design) -> float:
        """Return how far a design breaks the limits of the site. A line too many counts as 1."""
        problem = self.problem
        search_model = problem.search_model
        capacities_only = search_model._replace(
            feeder_capacity=math.inf,
            max_drop=math.inf,
            max_lines=np.full(len(search_model.max_lines), model.NO_LIMIT),
        )
        lines_at = np.bincount(
            search_model.ends[design.routes].ravel(), minlength=len(search_model.max_lines)
        )
        too_many_lines = int(np.maximum(lines_at - search_model.max_lines, 0).sum())
        overload = model.rank_of(capacities_only, routes).violation
        return overload + too_many_lines + len(problem.graph.unreachable)

    @contextmanager
    def _sizing(self, design: Design, site_violation: float) -> Iterator[SizingTask]:
        """Yield the task of sizing a design, which has the strongest conductors as a first answer."""
        self._check_budget()
        problem = design.sizing_problem()
        strongest = Plan(design, problem, problem.choices.strongest_choice(), site_violation)
        self._check_budget()
        with self.flows.for_sizing(problem) as flows:
            sizing = SizingTask(problem, flows, self._run, partial(self._rank, strongest))
            sizing.score_outside_budget(strongest.chosen[None])
            yield sizing

    def _rank(self, plan: Plan, chosen: Ints, rank: Rank) -> None:
        """Rank a plan's design with other conductors."""
        broken_rules = rank.broken_rules + plan.site_violation
        self.best.offer(replace(plan, chosen=chosen), replace(rank, broken_rules=broken_rules))

    def _check_budget(self) -> None:
        """Stop the search if its budget is spent, unless there is no plan to fall back on."""
        self._run.clock.checkpoint()
        if self.best:
            self._run.raise_if_stopped()
