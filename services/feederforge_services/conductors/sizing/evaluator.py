"""A sizing problem at the evaluator: the power flows of choices, and the model fitted to one."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.sizing.choices import picked
from feederforge_services.conductors.sizing.model import FixedCurrentModel, VoltagePaths
from feederforge_services.conductors.sizing.problem import SizingProblem
from feederforge_services.conductors.sizing.search import with_single_changes
from feederforge_services.network.flow_costs import TAP_CONTROL_COST
from feederforge_services.network.limits import max_switch_loading
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.serving.evaluator_client import (
    DETAILS_COST,
    EvaluatorClient,
    EvaluatorSession,
)
from feederforge_services.serving.peers import Peers

SECONDS_PER_BUS = 4e-8  # nominal, for a candidate that changes every line
EXPLAINING_SECONDS = 0.2  # nominal, to find the lines that a switch keeps from a cheaper conductor
UNSOLVED_OUTAGE_PU = 100.0  # the violation of an outage whose power flow has no solution


class SizingEvaluator:
    """The `SizingFlows` of one problem. Its sessions close when its `with` block ends."""

    def __init__(
        self, peers: Peers, problem: SizingProblem, *, built_by_solver: bool = False
    ) -> None:
        self._problem = problem
        self._client = EvaluatorClient(peers, problem.network, built_by_solver=built_by_solver)
        self._sessions: dict[tuple[bool, bool], EvaluatorSession] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._client.__exit__(*error)

    @cached_property
    def seconds_per_choice(self) -> float:
        problem = self._problem
        flows = len(problem.snapshots) * (1 + len(problem.outage_states))
        if problem.grid.taps:
            flows *= TAP_CONTROL_COST
        return self._session(outages=False, details=False).seconds_per_flow(SECONDS_PER_BUS) * flows

    def score(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return each choice's annual cost and violation. Both are infinite without a solution."""
        problem = self._problem
        normal = self.figures(rows)
        investment = picked(problem.choices.investment, rows).sum(axis=1)
        cost = investment + problem.settings.economics.loss_price * normal.loss_kw
        violation = normal.violation_pu
        if problem.outage_states:
            each = self.figures(rows, outages=True).violation_pu.reshape(len(rows), -1)
            violation = violation + np.nan_to_num(each, nan=UNSOLVED_OUTAGE_PU).sum(axis=1)
        return np.nan_to_num(cost, nan=np.inf), np.nan_to_num(violation, nan=np.inf)

    def figures(self, rows: Ints, *, outages: bool = False, details: bool = False) -> wire.Batch:
        """Solve each choice: with `outages` in each outage state, and with `details` in each load case."""
        problem = self._problem
        states = len(problem.outage_states) if outages else 1
        snapshots = len(problem.snapshots) if details else 1

        def batch_of(piece: slice) -> pb.CandidateBatch:
            numbers = np.arange(piece.start, piece.stop)
            row, state, snapshot = np.unravel_index(numbers, (len(rows), states, snapshots))
            chosen = rows[row]
            new = chosen != problem.choices.keep
            batch = pb.CandidateBatch(
                count=len(numbers),
                sized_lines=wire.pack_masked(np.broadcast_to(problem.lines, new.shape), new),
                conductors=wire.pack_positions(chosen[new]),
            )
            if outages:
                toggled = [problem.outage_states[number] for number in state.tolist()]
                batch.toggled.CopyFrom(wire.pack_lists(toggled))
            if details:
                batch.snapshots = wire.pack_positions(snapshot)
            return batch

        session = self._session(outages=outages, details=details)
        return session.evaluate(len(rows) * states * snapshots, batch_of)

    def overloads_switch(self, chosen: Ints, lines: Ints, options: Ints) -> Flags:
        """Return whether a switch is overloaded if each of these lines alone takes its option.

        Only as many are tried as take little time. The others count as not overloading any.
        """
        problem = self._problem
        overloads = np.zeros(len(lines), bool)
        if not problem.grid.rated_switches:
            return overloads
        tried = min(len(lines), int(EXPLAINING_SECONDS / (DETAILS_COST * self.seconds_per_choice)))
        if tried:
            rows = with_single_changes(chosen, lines[:tried], options[:tried])
            loading = self.figures(rows, details=True).switch_loading_percent.reshape(tried, -1)
            overloads[:tried] = (loading > max_switch_loading(problem.settings.limits)).any(axis=1)
        return overloads

    def fit(self, chosen: Ints) -> FixedCurrentModel | None:
        """Return the model that is exact at this choice, or None if that has no solution."""
        return self.fit_to(chosen, self.figures(chosen[None], details=True))

    def fit_to(self, chosen: Ints, normal: wire.Batch) -> FixedCurrentModel | None:
        """Like `fit`, from the choice's detailed figures in normal operation."""
        if np.isnan(normal.loss_kw).any():
            return None
        problem = self._problem
        settings = problem.settings
        choices = problem.choices
        paths = [self._paths(normal, [problem.tree], settings.limits)]
        overload = self._overload(normal, settings.limits)
        outage_overload = np.zeros(overload.shape)
        if problem.outage_states:
            after = self.figures(chosen[None], outages=True, details=True)
            paths.append(self._paths(after, self._outage_trees, settings.outage_limits))
            outage_overload = self._overload(after, settings.outage_limits)
        squared_a = problem.snapshots.weights @ normal.branch_current_a[:, problem.lines] ** 2
        squared_current = squared_a[:, None] / problem.base_a**2
        loss_cost = settings.economics.loss_price * BASE_KVA * squared_current * choices.r
        return FixedCurrentModel(
            cost=choices.investment + loss_cost,
            constant=0.0,
            overload=overload,
            outage_overload=outage_overload,
            paths=VoltagePaths.joined(paths),
            more_r=choices.r - picked(choices.r, chosen)[:, None],
            more_x=choices.x - picked(choices.x, chosen)[:, None],
        )

    def _session(self, *, outages: bool, details: bool) -> EvaluatorSession:
        if (outages, details) not in self._sessions:
            settings = self._problem.settings
            setup = pb.EvaluateSetup(
                limits=settings.outage_limits if outages else settings.limits,
                profiles=self._problem.load_cases,
                conductors=settings.catalogue.for_evaluator(),
                details=details,
            )
            self._sessions[outages, details] = self._client.session(setup)
        return self._sessions[outages, details]

    @cached_property
    def _outage_trees(self) -> list[SupplyTree]:
        grid = self._problem.grid
        trees = []
        for toggled in self._problem.outage_states:
            checkpoint()
            open_switches = grid.switches.open.copy()
            open_switches[list(toggled)] ^= True
            trees.append(SupplyTree.of(grid, open_switches))
        return trees

    def _overload(self, cases: wire.Batch, limits: Limits) -> Floats:
        amperes = np.nan_to_num(cases.branch_current_a[:, self._problem.lines]).max(axis=0)
        return self._problem.overload(amperes, limits)

    def _paths(self, cases: wire.Batch, trees: list[SupplyTree], limits: Limits) -> VoltagePaths:
        """Return the paths of these solved cases: each load case in each of the trees."""
        problem = self._problem
        level = cases.bus_voltage_pu

        def in_each_case(of_trees: list[np.ndarray]) -> np.ndarray:
            return np.repeat(of_trees, len(problem.snapshots), axis=0)

        line = in_each_case([problem.line_to(tree) for tree in trees])
        edge = np.where(line >= 0, in_each_case([tree.edge for tree in trees]), 0)
        direction = in_each_case([tree.direction for tree in trees])

        def current_toward_bus(branch_power: Floats) -> Floats:
            power = np.take_along_axis(branch_power, edge, axis=1) * direction
            return np.nan_to_num(power / level / BASE_KVA)

        low, high, _ = problem.grid.limits(limits)
        internal = problem.grid.buses.internal
        return VoltagePaths(
            order=in_each_case([VoltagePaths.order_of(tree) for tree in trees]),
            parent=in_each_case([tree.parent for tree in trees]),
            line=line,
            p=current_toward_bus(cases.branch_p_kw),
            q=current_toward_bus(cases.branch_q_kvar),
            level=level,
            low=np.broadcast_to(np.where(internal, np.nan, low), level.shape),
            high=np.broadcast_to(np.where(internal, np.nan, high), level.shape),
        )
