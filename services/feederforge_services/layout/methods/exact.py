"""A MILP for small sites: directed lines, cuts that count the lines into a set, and flows.

The linear program is first tightened by cuts alone. Its reduced costs then rule out most lines,
and branching works on the rest, with flows that make it exact. Voltage drops are the lossless
ones, which are never too large; a forest that the power flow rejects is cut off.
"""

import math
import time

import numpy as np

from feederforge_services.base import highs
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.compiling import allocating
from feederforge_services.layout.methods.task import Task
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem
from feederforge_services.solving.run import Run

MOST_NODES, MOST_ROUTES = 400, 5500
Cut = tuple[Flags, float]  # a set of nodes, and how many lines must enter it


def fits(problem: ForestProblem) -> bool:
    return len(problem.is_root) <= MOST_NODES and 0 < len(problem.ends) <= MOST_ROUTES


@allocating
def separate(
    share: Floats, demand: Floats, is_root: Flags, capacity: float
) -> tuple[Flags, Floats]:
    """From each node, grow the set that the least share enters. Keep its most starved stage."""
    size = len(is_root)
    sets, needs = np.zeros((size, size), np.bool_), np.zeros(size)
    for seed in range(size):
        change, inside = share.sum(axis=0), is_root.copy()
        node, entering, kva, worst = seed, 0.0, 0.0, 0.02
        for _ in range((size - is_root.sum()) * int(demand[seed, LOADS])):
            inside[node], entering, kva = True, entering + change[node], kva + demand[node, KVA]
            need = max(np.ceil(kva / capacity / (1 + 2 * model.ROUNDING)), 1)
            if need - entering > worst:
                sets[seed], needs[seed], worst = inside & ~is_root, need, need - entering
            added, least = node, np.inf
            for other in range(size):
                change[other] -= share[added, other] + share[other, added]
                score = change[other] - 0.5 * demand[other, KVA] / capacity
                if not inside[other] and score < least:
                    node, least = other, score
    return sets, needs


class _Model:
    """`arcs` are 2 * route + the end that the line leaves."""

    def __init__(self, problem: ForestProblem, arcs: Ints, unit: float, run: Run) -> None:
        self.problem, self.arcs, size = problem, arcs, len(problem.is_root)
        self.tail, self.head = problem.ends.ravel()[arcs], problem.ends.ravel()[arcs ^ 1]
        self.program = program = highs.Program(lambda _: run.carry_on())
        self.cost = problem.weight[arcs >> 1] / unit
        self.built = built = program.variables(self.cost)
        self.is_load = problem.demand[:, LOADS] > 0
        program.rows(size, (self.head, built, 1), low=self.is_load, high=1)
        most = np.where(problem.max_lines < len(arcs), problem.max_lines, math.inf)
        program.rows(size, (self.head, built, 1), (self.tail, built, 1), high=most)
        optional = ~self.is_load & ~problem.is_root  # a junction that is fed feeds something
        program.rows(
            size,
            (self.head, built, 1),
            (self.tail, built, -1),
            high=np.where(optional, 0, math.inf),
        )

    def add_cuts(self, cuts: list[Cut]) -> None:
        terms, high = [], []
        for row, (inside, need) in enumerate(cuts):
            if self.is_load[inside].all() and inside.mean() < 0.5:  # the same, with fewer terms
                terms.append((row, self.built[inside[self.head] & inside[self.tail]], 1))
                high.append(inside.sum() - need)
            else:
                terms.append((row, self.built[inside[self.head] & ~inside[self.tail]], -1))
                high.append(-need)
        if cuts:
            self.program.rows(len(cuts), *terms, high=high)

    def add_flows(self) -> None:
        problem, kva = self.problem, self.problem.demand[:, KVA]
        unit = model.mean_kva(problem)
        if not kva[self.is_load].all():
            self._flow(self.is_load.astype(float), math.inf)
        flow, roots = self._flow(kva / unit, problem.feeder_capacity / unit), problem.is_root
        self.program.rows(
            len(kva), (self.tail, flow, roots[self.tail]), high=problem.capacity / unit
        )
        if 0 < problem.max_drop < math.inf:
            drop = self.program.variables(np.zeros(len(kva)), ~roots, integer=False)
            rows, rate = np.arange(len(flow)), problem.length[self.arcs >> 1] * unit
            self.program.rows(
                len(flow), (rows, drop[self.tail], 1), (rows, drop[self.head], -1),
                (rows, flow, rate / problem.max_drop), (rows, self.built, 1), high=1,
            )  # fmt: skip

    def _flow(self, demand: Floats, capacity: float) -> Ints:
        program, rows = self.program, np.arange(len(self.arcs))
        flow = program.variables(np.zeros(len(rows)), math.inf, integer=False)
        free = np.where(self.problem.is_root, math.inf, 0)
        program.rows(
            len(demand), (self.head, flow, 1), (self.tail, flow, -1),
            low=demand - free, high=demand + free,
        )  # fmt: skip
        room = min(capacity * (1 + model.ROUNDING), demand.sum()) - demand[self.tail]
        program.rows(len(rows), (rows, flow, 1), (rows, self.built, -room), high=0)
        program.rows(len(rows), (rows, flow, 1), (rows, self.built, -demand[self.head]), low=0)
        return flow

    def add_crossings(self) -> None:
        problem = self.problem
        first = np.repeat(np.arange(len(problem.ends)), np.diff(problem.crossing_starts))
        variable = np.full((len(problem.ends), 2), -1)
        variable.ravel()[self.arcs] = self.built
        live = variable.max(axis=1) >= 0
        pairs = np.column_stack([first, problem.crossings])
        own = variable[pairs[(first < problem.crossings) & live[pairs].all(axis=1)]].reshape(-1, 4)
        self.program.rows(len(own), (np.arange(len(own))[:, None], own, own >= 0), high=1)


def prove(task: Task, run: Run, seconds: float) -> None:
    problem, until = task.problem, time.monotonic() + seconds
    unit = float(problem.weight[starts.lightest(problem)].mean() or problem.weight.max() or 1)
    arcs = np.flatnonzero(~problem.is_root[problem.ends[:, ::-1].ravel()])
    cuts, relaxed = _tighten(_Model(problem, arcs, unit, run), run, unit, until - seconds / 2)
    if run.proven or relaxed is None:
        return
    cutoff = math.inf if run.objective is None else run.objective * (1 - highs.GAP) / unit
    arcs = arcs[relaxed.bound + relaxed.reduced_costs <= cutoff + 1e-6]
    exact = _Model(problem, arcs, unit, run)
    exact.add_cuts(cuts)
    exact.add_flows()
    exact.add_crossings()
    if math.isfinite(cutoff):
        exact.program.rows(1, (0, exact.built, exact.cost), high=cutoff)
    while time.monotonic() < until and not run.proven:
        solution = exact.program.solve(until - time.monotonic())
        run.raise_bound(min(solution.bound, cutoff) * unit)
        # Without a time limit, the answer must not depend on how far the clock let this get.
        if solution.values is None or not (solution.complete or run.timed):
            break
        chosen = solution.values[exact.built] > 0.5
        routes = starts.completed(problem, arcs[chosen] >> 1)
        if task.offer(routes):
            break
        chosen &= model.build_forest(problem, routes).used[arcs >> 1]
        exact.program.rows(1, (0, exact.built[chosen], 1), high=chosen.sum() - 1)
    run.check()


def _tighten(
    relaxed: _Model, run: Run, unit: float, until: float
) -> tuple[list[Cut], highs.Solution | None]:
    """The cuts that bind in the end, and the last solution."""
    problem, program, size = relaxed.problem, relaxed.program, len(relaxed.is_load)
    capacity = min(problem.feeder_capacity, problem.capacity[problem.is_root].max()) or math.inf
    cuts: dict[bytes, Cut] = {}
    first, last = program.row_count, None
    while (solution := program.relax(until - time.monotonic())).complete:
        run.raise_bound(solution.bound * unit)
        if solution.values is None:
            return [], None
        last, share = solution, np.zeros((size, size))
        np.add.at(share, (relaxed.tail, relaxed.head), solution.values)
        sets, needs = separate(share, problem.demand, problem.is_root, capacity)
        new = {own.tobytes(): (own, need) for own, need in zip(sets, needs, strict=True) if need}
        new = {key: cut for key, cut in new.items() if key not in cuts}
        if not new or run.proven or time.monotonic() > until:
            break
        relaxed.add_cuts(list(new.values()))
        cuts |= new
    duals = last.duals[first:] if last else np.empty(0)
    return [cut for cut, dual in zip(cuts.values(), duals, strict=False) if dual], last
