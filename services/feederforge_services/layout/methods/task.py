"""What a layout method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from feederforge_services.base.arrays import Ints
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.route_graph import RouteGraph


@dataclass(frozen=True)
class LayoutTask:
    """A site to connect. A forest is given by its routes, as rows of `problem.ends`."""

    graph: RouteGraph
    problem: ForestProblem  # every valid layout keeps these limits; weights are costs
    cost_per_metre: float  # of a straight route
    lightest: Ints  # the cheapest forest that reaches every node, whatever the limits
    connection_cost: float  # no layout costs less
    warm_start: Ints  # the routes of an earlier answer, or none
    # The problem with its electrical limits fitted to what the power flows have shown so far.
    fitted: Callable[[], ForestProblem]
    # Takes a forest, and says if it keeps every limit. The cheapest routes complete a partial one.
    offer: Callable[[Ints], bool]
