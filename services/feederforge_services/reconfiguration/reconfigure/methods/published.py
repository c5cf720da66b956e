"""`qabc` and `abc`: the two bee colonies, with a coordinate for the open place on each loop."""

import dataclasses
import math

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError
from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.methods import colony
from feederforge_services.reconfiguration.reconfigure.methods.colony import ColonySettings
from feederforge_services.reconfiguration.reconfigure.methods.pieces import in_pieces
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.solving.run import Run

VIOLATION_WEIGHT = 10.0  # 0.1 pu of violation counts as much as the objective itself
UNSOLVED_COST = 1000.0
MOST_ITERATIONS = 10**7
MOST_BEES_TIMES_LOOPS = 2_000_000  # so that no step of a colony is long


def solve_qabc(
    task: ReconfigurationTask, run: Run, rng: np.random.Generator, settings: ColonySettings
) -> None:
    settings = _fitted(settings, task, run)
    cost = _cost_function(task, run)
    if loops := len(task.start):
        most_options = np.bincount(trees.unloaded_exchanges(task.graph, task.start).slot).max()
        bits = int(2 * most_options - 1).bit_length()  # at least two codes for each option
        colony.qabc(cost, dimensions=loops, bits=bits, rng=rng, settings=settings)


def solve_abc(
    task: ReconfigurationTask, run: Run, rng: np.random.Generator, settings: ColonySettings
) -> None:
    settings = _fitted(settings, task, run)
    cost = _cost_function(task, run)
    if loops := len(task.start):
        colony.abc(cost, dimensions=loops, rng=rng, settings=settings)


def _fitted(settings: ColonySettings, task: ReconfigurationTask, run: Run) -> ColonySettings:
    """Refuse too large a colony. Unless its iterations are set, spread them over the budget."""
    loops = len(task.start)
    if settings.population * loops > MOST_BEES_TIMES_LOOPS:
        raise InputError(
            f"`options.population`: a colony can have at most {MOST_BEES_TIMES_LOOPS // loops} "
            f"bees on a network of {loops} loops."
        )
    if settings.iterations or run.max_evaluations == math.inf:
        return settings
    iterations = math.ceil(run.max_evaluations / settings.population)
    return dataclasses.replace(settings, iterations=min(iterations, MOST_ITERATIONS))


def _cost_function(task: ReconfigurationTask, run: Run) -> colony.Cost:
    """Return a function for the penalised objectives of points, relative to the start's."""
    at_start = task.evaluate(task.start[None], None).objectives[0]
    scale = np.where(at_start > 0, at_start, 1.0)

    def cost(points: Floats) -> Floats:
        states = [
            trees.decode(task.graph, task.start, np.ascontiguousarray(points[piece]))
            for piece in in_pieces(len(points), task.graph, run)
        ]
        scores = task.evaluate(np.concatenate(states), None)
        excess = np.maximum(scores.operations - task.max_operations, 0) + scores.violation
        penalised = scores.objectives / scale + (VIOLATION_WEIGHT * excess)[:, None]
        unsolved = UNSOLVED_COST + scores.operations[:, None]
        return np.where(np.isfinite(penalised), penalised, unsolved)

    return cost
