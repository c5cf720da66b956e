"""A plan as genes, and a generation of them as one batch for the evaluator.

Each node has two genes: which of its routes feeds it, and that line's conductor.
"""

from collections.abc import Callable

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2
from feederforge.v1.solve_pb2 import SolveOptions
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.compiling import allocating, inlined
from feederforge_services.base.errors import InputError
from feederforge_services.conductors.ground import Ground
from feederforge_services.conductors.methods import genetic
from feederforge_services.serving import solve
from feederforge_services.sites import answers
from feederforge_services.sites.forests import model, starts
from feederforge_services.sites.forests.model import KVA, LOADS, ForestProblem
from feederforge_services.solving.run import Run

MOST_POINTS = 200
MOST_GENES = 5_000_000
NEAR_PARENTS = 15
RULE_VIOLATION = 0.1  # for each broken rule, beside per-unit violations of limits


@inlined
def _carry(problem: ForestProblem, parent: Ints, flow: Floats, load: int) -> bool:
    """Add a load to the lines on its way. Return false if that is a loop, or leads into one."""
    node = load
    for _ in range(len(parent)):
        node = parent[node] if parent[node] >= 0 else node
    if parent[node] >= 0:
        return False
    node = load
    while node >= 0:
        flow[node, KVA] += problem.demand[load, KVA]
        flow[node, LOADS] += 1
        node = parent[node]
    return True


@allocating
def decode(
    problem: ForestProblem, arcs: Ints, options: Ints, area: Floats, kind: Ints, max_types: int
) -> tuple[Ints, Floats, Floats]:
    """Each individual's routes, with -1 for lines not built; its investment; and its faults.

    The faults are those that need no power flow. Areas are all 0 unless sizes must taper.
    """
    size, free = len(problem.is_root), np.flatnonzero(~problem.is_root)
    routes, cost, faults = np.full(arcs.shape, -1), np.zeros(len(arcs)), np.zeros(len(arcs))
    parent, option = np.full(size, -1), np.zeros(size, np.int64)
    for row in range(len(arcs)):
        parent[free], option[free] = problem.ends.ravel()[arcs[row] ^ 1], options[row]
        flow, lines, bought = np.zeros((size, 2)), np.zeros(size), np.zeros(kind.max() + 1)
        for load in range(size):
            if problem.demand[load, LOADS]:
                faults[row] += not _carry(problem, parent, flow, load)
        for i in range(len(free)):
            end, route, k = free[i], arcs[row, i] >> 1, options[row, i]
            if flow[end, LOADS]:
                routes[row, i] = route
                lines[end] += 1
                lines[parent[end]] += 1
                if k != problem.kept[route]:
                    cost[row] += problem.weight[route] * problem.rates[k, model.INVESTMENT]
                    bought[kind[k]] = 1
                    faults[row] += flow[end, KVA] > problem.rates[k, model.NEW_KVA]
                    faults[row] += (parent[parent[end]] >= 0) * (
                        area[k] > area[option[parent[end]]]
                    )
        for node in range(size):
            faults[row] += model.excess(flow[node, KVA], problem.capacity[node]) > 0
            faults[row] += max(lines[node] - problem.max_lines[node], 0)
        faults[row] += max(bought.sum() - max_types, 0)
    return routes, cost, faults


def evolve(ranges: Ints, evaluate: genetic.Evaluate, given: SolveOptions) -> None:
    params = solve.tuned(genetic.GeneticParams(), given, "individuals", "generations")
    if params.individuals * len(ranges) > MOST_GENES:
        raise InputError(f"population: individuals times genes may be at most {MOST_GENES:,}.")
    genetic.evolve(
        ranges, evaluate, np.random.default_rng(given.seed), params, given.method == "ga"
    )


def breed(
    ground: Ground, run: Run, given: SolveOptions, offer: Callable[[Ints, Ints], None]
) -> None:
    """`offer` takes each better plan: its routes, and an option for every route."""
    problem, terrain, terms, ratings = ground.problem, ground.terrain, ground.terms, ground.ratings
    if len(problem.is_root) > MOST_POINTS:
        raise InputError(
            f"method: the genetic methods take at most {MOST_POINTS} points. Use auto."
        )
    free, options, base = np.flatnonzero(~problem.is_root), terms.options, starts.lightest(problem)
    parents = np.minimum(np.diff(problem.arc_starts), problem.root_arcs + NEAR_PARENTS)[free]
    first = problem.arc_starts[free]
    offered = np.concatenate(
        [problem.arcs[a : a + n] >> 1 for a, n in zip(first, parents, strict=True)]
    )
    edges = np.append(
        base, np.setdiff1d(offered, base)
    )  # the network's lines, the closed ones first
    line_of = np.full(len(problem.ends) + 1, -1)
    line_of[edges] = np.arange(len(edges))
    lines = [answers.line(terrain, e, terrain.ends[e, 0], i) for i, e in enumerate(edges.tolist())]
    for line in lines[len(base) :]:
        line.normally_open = True
    network = answers.network(
        terrain, lines, [options.catalogue[0]] * len(lines), ratings.kv, ratings.power_factor
    )
    setup = evaluator_pb2.EvaluateSetup(
        limits=terms.limits,
        profiles=terms.economics.profiles(),
        conductors=options.messages(),
        solve_islanded=True,
    )
    area, best = options.area * terms.rules.taper, (np.inf, np.inf)

    def evaluate(genes: Ints) -> tuple[Floats, Floats]:
        nonlocal best
        granted = run.spend(len(genes))
        arcs, chosen = problem.arcs[first + genes[:granted, ::2]], genes[:granted, 1::2].copy()
        routes, cost, faults = decode(
            problem, arcs, chosen, area, options.kind, terms.rules.max_types or len(options)
        )
        batch = _batch(line_of[routes], chosen, len(base))
        figures = wire.Batch.join(streams.run([batch]), granted)
        cost += terms.economics.loss_price * np.nan_to_num(figures.loss_kw)
        violation = np.nan_to_num(figures.violation_pu, nan=np.inf) + RULE_VIOLATION * faults
        row = np.lexsort((cost, violation))[0]
        if (violation[row], cost[row] * (1 + 1e-12)) < best:
            best, built = (violation[row], cost[row]), routes[row] >= 0
            option_of = np.full(len(problem.ends), len(options) - 1)
            option_of[routes[row, built]] = chosen[row, built]
            offer(starts.completed(problem, routes[row, built]), option_of)
        if granted < len(genes):
            run.stop("max_evaluations")
        return cost, violation

    ranges = np.column_stack([parents, np.full(len(free), len(options))]).ravel()
    with terms.pool.streams(network, setup) as streams:
        evolve(ranges, evaluate, given)


def _batch(lines: Ints, chosen: Ints, closed: int) -> evaluator_pb2.CandidateBatch:
    """The network's first lines are closed as stored. A row's lines are -1 where not built."""
    unused = np.ones((len(lines), closed + 1), bool)
    unused[np.arange(len(lines))[:, None], np.where(lines < closed, lines, -1)] = False
    stored = np.broadcast_to(np.arange(closed), (len(lines), closed))
    return evaluator_pb2.CandidateBatch(
        count=len(lines),
        toggled=wire.pack_masked(
            np.hstack([lines, stored]), np.hstack([lines >= closed, unused[:, :-1]])
        ),
        sized_lines=wire.pack_masked(lines, lines >= 0),
        conductors=wire.pack_positions(chosen[lines >= 0]),
    )
