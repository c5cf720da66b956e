"""What a layout method is given."""

from collections.abc import Callable
from dataclasses import dataclass

from feederforge_services.base.arrays import Ints
from feederforge_services.sites.forests.model import ForestProblem
from feederforge_services.sites.forests.voltage_rise import RiseLimit
from feederforge_services.sites.route_graph import RouteGraph
from feederforge_services.solving.incumbent import Rank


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
    # Likewise, but a voltage that has risen too far does not lower its limit on the drop.
    fitted_apart_from_rise: Callable[[], ForestProblem]
    rise_limit: Callable[[], RiseLimit | None]  # once generation has raised a voltage too far
    # Ranks a forest, and keeps it if it is the best. The cheapest routes complete a partial one.
    judge: Callable[[Ints], Rank]
    best_routes: Callable[[], Ints]  # of the best forest so far
    has_power_flows: bool  # whether forests are judged by electrical limits too

    def offer(self, routes: Ints) -> bool:
        """Have a forest judged, and return whether it keeps every limit."""
        return self.judge(routes).within_limits
