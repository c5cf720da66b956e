"""Proven bounds on a forest's weight. They hold for every allowed route, not only those searched."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from feederforge_services.base.arrays import Floats
from feederforge_services.sites import geometry
from feederforge_services.sites.forests import graph_algorithms, model, starts
from feederforge_services.sites.route_graph import RouteGraph

STEINER_RATIO = 0.824  # Chung and Graham (1985): junctions save no more than the rest, on a plane
ASCENT_STEPS = 100_000_000
PRIM_STEPS = 400_000_000


def distances(terrain: RouteGraph, problem: model.Problem, weight: Floats, rate: float) -> Floats:
    """At most each node's least weight from a substation. A straight metre weighs `rate`."""
    if terrain.complete:
        return starts.distances(problem, weight)
    given = terrain.route >= 0
    span = np.hypot(*np.subtract(*terrain.xy[terrain.ends[given]].transpose(1, 0, 2)).T)
    least = np.min(weight[given][span > 0] / span[span > 0], initial=rate)
    return least * KDTree(terrain.xy[terrain.is_root]).query(terrain.xy)[0]


def connection(terrain: RouteGraph, problem: model.Problem, rate: float) -> float:
    """What it takes to connect the loads at all."""
    required = terrain.is_root | terrain.is_load
    if required.all():
        return float(problem.weight[starts.lightest(problem)].sum())
    if terrain.complete:
        return graph_algorithms.dual_ascent(problem, ASCENT_STEPS)
    if terrain.site.routes:
        return 0.0
    xy = terrain.xy[required]
    pairs = geometry.triangulation(xy)
    length = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    tree = graph_algorithms.spanning(pairs, terrain.is_root[required], np.argsort(length))
    return float(STEINER_RATIO * rate * length[tree].sum())


def capacitated(
    terrain: RouteGraph, problem: model.Problem, rate: float, carry_on: Callable[[], bool]
) -> float:
    """Every ring around the substations is crossed by enough lines to feed the load beyond it.

    The sum of those constraints, and the least number of feeders, are priced into a shortest tree.
    """
    best = connection(terrain, problem, rate)
    far, kva = distances(terrain, problem, problem.weight, rate), problem.demand[:, model.KVA]
    capacity = min(problem.feeder_capacity, problem.capacity[problem.is_root].max())
    if not 0 < capacity < kva.sum():
        return best
    inward = np.argsort(-far)
    needed = np.ceil(np.cumsum(kva[inward]) / capacity / (1 + 2 * model.ROUNDING))
    rings, feeders = float(needed @ -np.diff(far[inward], append=0)), needed[-1]
    trials = 40 if terrain.complete else min(PRIM_STEPS * 2 // len(far) ** 2, 40)
    if not (terrain.is_root | terrain.is_load).all() or trials < 2:
        return max(best, rings)
    direct = KDTree(terrain.xy[terrain.is_root]).query(terrain.xy)[0] * rate

    def value(share: float, bonus: float) -> float:
        ends, weight = problem.ends, problem.weight
        if not terrain.complete:
            to_root = direct - share * far - bonus
            parent = graph_algorithms.straight_tree(
                terrain.xy, terrain.is_root, to_root, share * far, rate
            )
            nodes = np.flatnonzero(~terrain.is_root)
            above = np.where(parent[nodes] < 0, terrain.is_root.argmax(), parent[nodes])
            own = rate * np.hypot(*(terrain.xy[nodes] - terrain.xy[above]).T)
            ends = np.concatenate([ends, np.column_stack([nodes, above])])
            weight = np.append(weight, np.where(parent[nodes] < 0, direct[nodes], own))
        priced = weight - share * abs(far[ends[:, 0]] - far[ends[:, 1]])
        priced -= bonus * problem.is_root[ends].any(axis=1)
        tree = graph_algorithms.spanning(ends, problem.is_root, np.argsort(priced))
        return float(priced[tree].sum() + share * rings + bonus * feeders)

    # A compass search on a concave function.
    point, steps = np.array([0.9, 0.0]), np.array([0.2, best / len(far)])
    here, failures = -math.inf, 0
    for trial in range(trials):
        if not carry_on():
            break
        move = np.eye(2)[trial // 2 % 2] * steps * (-1) ** trial * (trial > 0)
        tried = np.clip(point + move, 0, (1, math.inf))
        if (there := value(*tried)) > here:
            point, here, failures = tried, there, 0
        elif (failures := failures + 1) % 4 == 0:
            steps /= 2
    return max(best, rings, here)
