"""What a reconfiguration method is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.reconfiguration.methods.archive import Archive
from feederforge_services.reconfiguration.methods.trees import Graph


class Scores(NamedTuple):
    objectives: Floats  # (states, objectives)
    violation: Floats  # 0 within limits; infinite without a solution
    operations: Ints


@dataclass(frozen=True)
class Task:
    graph: Graph
    start: Ints
    # Scores states, one to a row, and offers them to the archive. It is faster if told of a state
    # that they are all near. It raises StopSearch when the budget is spent.
    evaluate: Callable[[Ints, Ints | None], Scores]
    archive: Archive
    currents: Callable[[Ints], Complexes]  # what each node draws in a state, for the estimate
    option_cost: Floats  # what each option adds to the loss objective, per unit
    max_operations: int
    loss_objective: int | None  # its column
    seconds_per_state: float  # a nominal figure, so that effort does not depend on the machine
