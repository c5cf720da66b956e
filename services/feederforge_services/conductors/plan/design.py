"""A forest, with its ties if it has any, as lines to be sized."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge.v1.site_pb2 import PlannedLine
from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.plan.outage_groups import group_outages
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.conductors.plan.ties import Backing
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.network.grid import Grid
from feederforge_services.sites import answers
from feederforge_services.sites.forests import model
from feederforge_services.sites.forests.model import Forest

# In lines times states. Up to the first, sizing solves each outage by itself.
EACH_OUTAGE_ALONE_UP_TO = 400_000
MOST_OUTAGE_WORK = 1_000_000


class LineOutage(NamedTuple):
    """The loss of a line. It and the tie to close are positions among a design's lines."""

    line: int
    tie: int
    node: int  # the line's far end
    tie_side: int  # the end of the tie's route that lies beyond it; -1 for a standby


class Design:
    """`lines` are the forest's, parents first, and then the ties. `routes` has the route of each.

    A standby is a tie on the route of the line that it backs.
    """

    def __init__(self, problem: PlanningProblem, forest: Forest, backing: Backing | None) -> None:
        self._problem = problem
        self._forest = forest if backing is None else _with_ways_to_ties(forest, backing)
        self._nodes = model.fed_nodes(self._forest)
        self.lines = answers.lines(problem.graph, self._forest)
        self.standby_ids: list[str] = []
        self.outages: list[LineOutage] = []
        routes = forest.route[self._nodes].tolist()
        if backing is not None:
            routes += self._add_ties(model.fed_nodes(forest), backing)
        self.routes: Ints = np.array(routes, np.int64)

        self.kept = problem.kept[self.routes]  # for each line: the option that is there, or -1
        self.kept[[outage.tie for outage in self.outages if outage.tie_side < 0]] = -1
        catalogue = problem.catalogue
        for line, id_ in zip(
            self.lines, catalogue.index.names(catalogue.type_of[self.kept]), strict=True
        ):
            line.conductor = id_  # for a new line, the strongest stands in until it is sized
        checkpoint()

    def _add_ties(self, loaded_nodes: Ints, backing: Backing) -> list[int]:
        """Add a line for each tie, and an outage for each loaded line. Return the ties' routes."""
        graph = self._problem.graph
        line_above = {node: position for position, node in enumerate(self._nodes.tolist())}
        tie_on: dict[int, int] = {}  # by route
        for node in loaded_nodes.tolist():
            is_standby = backing.tie[node] < 0
            route = int(self._forest.route[node] if is_standby else backing.tie[node])
            if route not in tie_on:
                tie_on[route] = len(self.lines)
                tie = answers.line(graph, route, graph.ends[route, 0], len(self.lines) + 1)
                tie.normally_open = True
                self.lines.append(tie)
                if is_standby:
                    self.standby_ids.append(tie.id)
            side = -1 if is_standby else int(backing.side[node])
            self.outages.append(LineOutage(line_above[node], tie_on[route], node, side))
        return list(tie_on)

    def network(self, lines: Sequence[PlannedLine], load_factor: float = 1.0) -> Network:
        """Return the network of these lines, which are the design's with any conductors."""
        problem = self._problem
        conductors = [problem.catalogue.type_named(line.conductor) for line in lines]
        ratings = problem.ratings
        return answers.network(
            problem.graph, lines, conductors, ratings.kv, ratings.power_factor, load_factor
        )

    def sizing_problem(self) -> SizingProblem:
        network = self.network(self.lines)
        return SizingProblem(
            self._problem.settings,
            network,
            Grid.of(network),
            lines=np.arange(len(self.lines)),
            can_keep=self.kept >= 0,
            cost_factor=self._problem.graph.cost_factor[self.routes],
            outage_states=self._outage_states(),
        )

    def _outage_states(self) -> list[list[int]]:
        """Return the states for which lines are sized, as switches to toggle. Line i has switch i.

        A large design is sized for the outages that ask most of each tie, several in each state.
        """
        if len(self.outages) * len(self.lines) <= EACH_OUTAGE_ALONE_UP_TO:
            groups = [[outage] for outage in self.outages]
        else:
            hardest = self._hardest_outages()
            shared = group_outages(self._feeders_touched(hardest))
            groups = [[hardest[number] for number in group] for group in shared]
            del groups[max(MOST_OUTAGE_WORK // len(self.lines), 1) :]
            if self.standby_ids:  # they move no load, so one state tries them all
                groups.append([outage for outage in self.outages if outage.tie_side < 0])
        return [
            [switch for outage in group for switch in (outage.line, outage.tie)] for group in groups
        ]

    def _hardest_outages(self) -> list[LineOutage]:
        """Return those that move the most load or feed-in over a tie in each direction, worst first."""
        kva = self._forest.flow[:, model.KVA].tolist()
        feed_in = self._forest.flow[:, model.FEED_IN].tolist()
        by_direction: dict[tuple[int, int], list[LineOutage]] = {}
        for outage in self.outages:
            if outage.tie_side >= 0:
                by_direction.setdefault((outage.tie, outage.tie_side), []).append(outage)
        hardest = []
        for outages in by_direction.values():
            hardest.append(outages[0])  # it is the nearest to the substation
            most_feed_in = max(outages, key=lambda outage: feed_in[outage.node])
            if feed_in[most_feed_in.node] > 0 and most_feed_in != outages[0]:
                hardest.append(most_feed_in)
        return sorted(hardest, key=lambda outage: -max(kva[outage.node], feed_in[outage.node]))

    def _feeders_touched(self, outages: list[LineOutage]) -> list[set[str]]:
        closed = self.lines[: len(self._nodes)]
        feeder_at = {line.to_id: line.feeder for line in closed}
        ties = (self.lines[outage.tie] for outage in outages)
        return [
            {feeder_at[end] for end in (tie.from_id, tie.to_id) if end in feeder_at} for tie in ties
        ]


def _with_ways_to_ties(forest: Forest, backing: Backing) -> Forest:
    """Return the forest with the lines that feed no load, but lead to a tie, marked as loaded."""
    flow = forest.flow.copy()
    flow[(forest.route >= 0) & (backing.need[forest.route] > 0), model.LOADS] += 1
    return forest._replace(flow=flow)
