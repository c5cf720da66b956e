"""What a layout method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from feederforge_services.base.arrays import Ints
from feederforge_services.sites.forests.model import ForestProblem


@dataclass(frozen=True)
class Task:
    problem: ForestProblem  # every answer keeps these limits
    complete: bool  # whether its routes are all that are allowed
    # The problem with its electrical limits fitted to what the power flows have shown so far.
    fitted: Callable[[], ForestProblem]
    offer: Callable[[Ints], bool]  # takes a forest's routes, and says if it keeps every limit
    warm_start: Ints
