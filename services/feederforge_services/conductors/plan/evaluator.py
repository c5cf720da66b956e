"""The power flows that a search for a plan asks for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from feederforge.transport import wire
from feederforge.v1.evaluator_pb2 import CandidateBatch, EvaluateSetup
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.conductors.plan.methods.task import SolveForests
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.conductors.sizing.evaluator import SizingEvaluator
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.sites import answers
from feederforge_services.sites.forests import starts


class PlanEvaluator:
    """The `PlanFlows` of one request."""

    def __init__(self, peers: Peers, problem: PlanningProblem) -> None:
        self._peers = peers
        self._problem = problem

    def for_sizing(self, problem: SizingProblem) -> SizingEvaluator:
        return SizingEvaluator(self._peers, problem, built_by_solver=True)

    @contextmanager
    def for_forests(self, routes: Ints) -> Iterator[SolveForests]:
        """Yield a function that solves forests on these routes, in one network that has them all."""
        problem = self._problem
        graph = problem.graph
        closed = starts.lightest(problem.search_model)
        routes = np.append(closed, np.setdiff1d(routes, closed))
        line_on = np.full(len(graph.ends) + 1, -1)  # the last entry stands for route -1
        line_on[routes] = np.arange(len(routes))
        lines = [
            answers.line(graph, route, graph.ends[route, 0], number)
            for number, route in enumerate(routes.tolist())
        ]
        for line in lines[len(closed) :]:
            line.normally_open = True
        stand_ins = [problem.catalogue.types[0]] * len(lines)
        ratings = problem.ratings
        network = answers.network(graph, lines, stand_ins, ratings.kv, ratings.power_factor)
        setup = EvaluateSetup(
            limits=problem.settings.limits,
            profiles=problem.economics.load_cases(),
            conductors=problem.catalogue.for_evaluator(),
            solve_islanded=True,
        )
        with EvaluatorClient(self._peers, network, built_by_solver=True) as client:
            session = client.session(setup)

            def solve(built: Ints, options: Ints) -> tuple[Floats, Floats]:
                figures = session.evaluate(
                    len(built),
                    lambda piece: _batch(line_on[built[piece]], options[piece], len(closed)),
                )
                return figures.loss_kw, figures.violation_pu

            yield solve


def _batch(lines: Ints, options: Ints, closed_count: int) -> CandidateBatch:
    """Pack forests, each a row of lines with -1 for none. The first lines are closed as stored."""
    count = len(lines)
    stored = np.broadcast_to(np.arange(closed_count), (count, closed_count))
    to_open = np.ones((count, closed_count + 1), bool)  # the last column takes all other lines
    to_open[np.arange(count)[:, None], np.where(lines < closed_count, lines, -1)] = False
    to_close = lines >= closed_count
    return CandidateBatch(
        count=count,
        toggled=wire.pack_masked(
            np.hstack([lines, stored]), np.hstack([to_close, to_open[:, :-1]])
        ),
        sized_lines=wire.pack_masked(lines, lines >= 0),
        conductors=wire.pack_positions(options[lines >= 0]),
    )
