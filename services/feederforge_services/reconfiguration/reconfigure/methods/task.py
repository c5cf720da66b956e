"""What a reconfiguration method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from feederforge_services.base.arrays import Complexes, Floats, Ints
from feederforge_services.reconfiguration.reconfigure.archive import Archive, Evaluate
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import RelaxedGrid
from feederforge_services.reconfiguration.reconfigure.problem import ReconfigurationProblem
from feederforge_services.reconfiguration.reconfigure.trees import ExchangeGraph


@dataclass(frozen=True)
class ReconfigurationTask:
    """A method hands in states by evaluating them. The archive keeps the best of those."""

    problem: ReconfigurationProblem
    start: Ints  # a radial state
    evaluate: Evaluate
    archive: Archive
    currents: Callable[[Ints], Complexes]  # what each node draws in a state, for the estimate
    option_cost: Floats  # what each option adds to the loss objective, per unit
    max_operations: int
    loss_column: int | None  # among the objectives
    seconds_per_state: float  # a nominal figure, so that effort does not depend on the machine
    relaxed: RelaxedGrid | None  # for the relaxations, if they hold

    @property
    def graph(self) -> ExchangeGraph:
        return self.problem.graph
