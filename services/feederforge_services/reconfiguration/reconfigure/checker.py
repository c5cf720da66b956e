"""Checks a reconfiguration's answers against its rules, from the request and the answers alone."""

import math

import numpy as np

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.checker import check_rules, disconnectors, held_switches
from feederforge_services.reconfiguration.reconfigure.live_branches import (
    could_stay_live,
    left_dead,
)
from feederforge_services.reconfiguration.reconfigure.parallel_checker import ParallelChecker

OBJECTIVE_TOLERANCE = 1e-5  # relative, and absolute


class RuleChecker:
    """Its methods raise if an answer breaks a rule, which is a fault of the solver's."""

    def __init__(self, request: pb.ReconfigureRequest, grid: Grid) -> None:
        self._request = request
        self._grid = grid
        switches = grid.switches
        self._held = held_switches(grid, request.rules)
        self._fed = topology.fed_buses(grid, switches.open)

        self._parallel = ParallelChecker(request.network, grid)
        may_open = np.zeros(len(grid.edges), bool)
        may_open[switches.edge[~self._held & ~disconnectors(request.network, grid)]] = True
        if request.keep_live:
            opens_at_an_end = np.zeros(len(grid.edges), bool)
            opens_at_an_end[switches.edge[~self._held & ~switches.cuts.all(axis=1)]] = True
            may_open &= opens_at_an_end | ~could_stay_live(grid)
        closed = topology.closed_edges(grid, switches.open)
        self._may_loop = (closed & ~may_open) | self._parallel.may_loop
        may_close = np.asarray(self._fed[grid.edges.ends].all(axis=1))
        self._held |= ~np.where(switches.open, may_close[switches.edge], may_open[switches.edge])

    def check_recommended(self, answer: Flags) -> None:
        """Check every rule."""
        self._check_operations(answer)
        self._check_live(answer)
        self._parallel.check(answer)
        check_rules(
            self._grid, answer, held=self._held, must_feed=self._fed, may_loop=self._may_loop
        )

    def check_alternative(self, state: Flags, recommended: Flags) -> None:
        """Check another state of a front, quickly.

        If it feeds the same buses as a radial state, through as many edges, it is radial too.
        """
        grid = self._grid
        self._check_operations(state)
        self._check_live(state)
        self._parallel.check(state)
        if (state != grid.switches.open)[self._held].any():
            raise RuntimeError("A state of the front operates a switch that it must not.")
        closed_edges = [topology.closed_edges(grid, each).sum() for each in (state, recommended)]
        feeds_the_same = (topology.fed_buses(grid, state) == self._fed).all()
        if closed_edges[0] != closed_edges[1] or not feeds_the_same:
            raise RuntimeError("A state of the front is not radial.")

    def check_objective(self, answer: Flags, figures: pb.Configuration, stated: float) -> None:
        """Check the value that the search gives for the first objective."""
        switches = self._grid.switches
        manual_operations = np.count_nonzero((answer != switches.open) & ~switches.remote)
        values = {
            pb.OBJECTIVE_LOSS: figures.loss_kw + self._request.manual_cost_kw * manual_operations,
            pb.OBJECTIVE_SAIFI: figures.saifi,
            pb.OBJECTIVE_SAIDI: figures.saidi,
            pb.OBJECTIVE_ENS: figures.ens_kwh,
            pb.OBJECTIVE_SWITCHING: figures.switch_operations,
        }
        value = values[next(iter(self._request.objectives), pb.OBJECTIVE_LOSS)]
        tolerance = OBJECTIVE_TOLERANCE
        if not math.isclose(value, stated, rel_tol=tolerance, abs_tol=tolerance):
            raise RuntimeError(f"The answer's objective is {value}, and not {stated}.")

    def _check_operations(self, state: Flags) -> None:
        rules = self._request.rules
        operations = np.count_nonzero(state != self._grid.switches.open)
        if rules.HasField("max_operations") and operations > rules.max_operations:
            raise RuntimeError("The answer takes too many operations.")

    def _check_live(self, state: Flags) -> None:
        if self._request.keep_live and left_dead(self._grid, state):
            raise RuntimeError("The answer leaves a branch dead that must stay live.")
