"""The time-indexed MILP: a variable for each option of each group, of which one is taken."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

from feederforge_services.base import highs
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.maintenance.calendar import Calendar, ranges
from feederforge_services.maintenance.groups import Groups

NO_LIMIT = 2**31 - 1  # on nodes or iterations
MOST_ENTRIES = 3_000_000  # in a model's rows. A larger one could not be solved in useful time.

TYPICAL_COST = 100  # once scaled for HiGHS
WIDEST_SKEW = 1000  # the mean cost sets the scale, up to this many times a typical one
# No cost counts for more than this many times a known schedule's, which spares rounding errors.
BEYOND_REACH = 1000


class ModelTooLarge(Exception):
    """A model would have more entries than it may."""


class Solved(NamedTuple):
    """How a solve of a timetable ended."""

    starts: Ints | None  # the best schedule found
    bound: float  # infinite if there is no schedule, and minus infinity if nothing is proven
    complete: bool
    out_of_time: bool  # otherwise, an incomplete solve ended by its nodes


class Relaxed(NamedTuple):
    """How a solve of a timetable's linear relaxation ended."""

    reduced_costs: Floats  # per option; zeros if it was not solved
    bound: float
    out_of_time: bool


class Timetable:
    """A model in which each group takes one option. `add_limits` adds the crews and `apart` rules.

    A cell is a job and a day on which some option has it in work. `cell_job` and `cell_day` list
    them, and `in_work` puts them into rows. The objective, times `unit`, is the cost.
    """

    def __init__(
        self,
        calendar: Calendar,
        groups: Groups,
        should_continue: Callable[[float], bool],
        *,
        unit: float | None = None,
        known_cost: float | None = None,
        most_entries: int = MOST_ENTRIES,
    ) -> None:
        """`should_continue` is asked often during a solve, and told the bound so far.

        `known_cost` is that of an allowed schedule, if there is one.
        """
        self.calendar = calendar
        self.groups = groups
        self.entries = 0
        self._most_entries = most_entries
        options_of_job = groups.option_counts()[groups.of_job]
        self._require_room(int(options_of_job @ calendar.duration))

        self.option_group = groups.option_group()
        self.unit = scale = unit or _cost_unit(groups)
        self._highest_cost = np.inf
        if known_cost is not None:
            self._highest_cost = BEYOND_REACH * max(abs(known_cost) / scale, 1)
        self.program = highs.Program(lambda bound: should_continue(bound * scale))
        self.taken = self.program.variables(self.scaled(groups.option_cost))
        self.program.rows(groups.size, (self.option_group, self.taken, 1), low=1, high=1)

        job, option = ranges(groups.option_bounds[groups.of_job], options_of_job)
        placing, day = ranges(
            groups.option_start[option] + groups.offset[job], calendar.duration[job]
        )
        checkpoint()
        self._cell_keys, cell = np.unique(job[placing] * calendar.days + day, return_inverse=True)
        self.cell_job, self.cell_day = np.divmod(self._cell_keys, calendar.days)
        checkpoint()
        self._options_of_cell = csr_array(
            (np.ones(len(cell)), (cell, option[placing])), (len(self._cell_keys), len(self.taken))
        )

    def scaled(self, costs: ArrayLike) -> Floats:
        """Return costs as the objective takes them."""
        return highs.scaled_costs(costs, self.unit, self._highest_cost)

    def _require_room(self, entries: int) -> None:
        checkpoint()
        if self.entries + entries > self._most_entries:
            raise ModelTooLarge

    def cells_of(self, jobs: Ints) -> tuple[Ints, Ints]:
        """List the cells of these jobs. Return each one's place among the jobs, and its number."""
        begins = np.searchsorted(self.cell_job, jobs)
        counts = np.searchsorted(self.cell_job, jobs, side="right") - begins
        self._require_room(int(counts.sum()))
        return ranges(begins, counts)

    def find_cells(self, jobs: Ints, days: Ints) -> Ints:
        """Return the cell of each job and day, or -1 where the job cannot be in work."""
        keys = jobs * self.calendar.days + days
        cells = np.searchsorted(self._cell_keys, keys).clip(max=len(self._cell_keys) - 1)
        return np.where(self._cell_keys[cells] == keys, cells, -1)

    def in_work(self, rows: Ints, cells: Ints, weights: ArrayLike = 1.0) -> highs.Term:
        """Return a term that adds a weight to each row, if its cell's job is in work on its day."""
        entries = int(np.diff(self._options_of_cell.indptr)[cells].sum())
        self._require_room(entries)
        self.entries += entries
        chosen = csr_array(
            (np.broadcast_to(weights, len(rows)), (rows, cells)),
            (rows.max(initial=0) + 1, len(self._cell_keys)),
        )
        matrix = coo_array(chosen @ self._options_of_cell)
        return matrix.row, self.taken[matrix.col], matrix.data

    def crews_used(self) -> highs.Term:
        """Return a term with a row for each day."""
        cells = np.arange(len(self.cell_day))
        return self.in_work(self.cell_day, cells, self.calendar.crews[self.cell_job])

    def add_limits(self) -> None:
        """Keep each day within its crews, and let at most one job of a clique be in work on it."""
        days = self.calendar.days
        self.program.rows(days, self.crews_used(), high=self.calendar.available)
        cliques = apart_cliques(self.calendar.apart_pairs())
        if not cliques:
            return
        clique_of_member = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
        member, cells = self.cells_of(np.concatenate(cliques))
        _, clique_day, candidates = np.unique(
            clique_of_member[member] * days + self.cell_day[cells],
            return_inverse=True,
            return_counts=True,
        )
        contested = candidates > 1
        if contested.any():
            row = np.cumsum(contested) - 1
            needed = contested[clique_day]
            term = self.in_work(row[clique_day[needed]], cells[needed])
            self.program.rows(int(contested.sum()), term, high=1)

    def relax(self, seconds: float, iterations: int) -> Relaxed:
        """Solve without integers."""
        solution = self.program.relax(seconds, simplex_iteration_limit=iterations)
        reduced_costs = np.zeros(len(self.taken))
        if solution.complete and solution.values is not None:
            reduced_costs = solution.reduced_costs[self.taken] * self.unit
        return Relaxed(reduced_costs, solution.bound * self.unit, solution.out_of_time)

    def solve(
        self, seconds: float, nodes: int, start: Ints | None = None, **options: object
    ) -> Solved:
        """Solve with integers, from an allowed schedule if there is one. `options` are HiGHS's."""
        known = None
        if start is not None:
            chosen = self.groups.group_starts(start)[self.option_group] == self.groups.option_start
            known = (self.taken, chosen)
        solution = self.program.solve(
            seconds, nodes, known, simplex_iteration_limit=NO_LIMIT, **options
        )
        starts = None
        if solution.values is not None:
            taken = solution.values[self.taken] > 0.5
            starts = self.groups.job_starts(self.groups.option_start[taken])
        return Solved(starts, solution.bound * self.unit, solution.complete, solution.out_of_time)


def _cost_unit(groups: Groups) -> float:
    sizes = abs(groups.option_cost)
    if not sizes.any():
        return 1.0
    typical = abs(groups.least_costs()).mean()
    if not typical:  # every group has a free option, so it is their next cheapest that count
        not_free = groups._replace(option_cost=np.where(sizes > 0, sizes, np.inf))
        next_cheapest = not_free.least_costs()
        typical = np.quantile(next_cheapest[np.isfinite(next_cheapest)], 0.25, method="lower")
    return highs.cost_unit(sizes.mean(), typical, WIDEST_SKEW) / TYPICAL_COST


def apart_cliques(pairs: Ints) -> list[list[int]]:
    """Return sets of jobs that are all apart from each other, which together cover every pair."""
    rivals: dict[int, set[int]] = {}
    for first, second in pairs.tolist():
        rivals.setdefault(first, set()).add(second)
        rivals.setdefault(second, set()).add(first)
    covered: dict[int, set[int]] = {job: set() for job in rivals}
    cliques = []
    for first, second in pairs.tolist():
        if second in covered[first]:
            continue
        checkpoint()
        clique = [first, second]
        common = rivals[first] & rivals[second]
        while common:
            clique.append(min(common))
            common &= rivals[clique[-1]]
        for job in clique:
            covered[job].update(clique)
        cliques.append(clique)
    return cliques
