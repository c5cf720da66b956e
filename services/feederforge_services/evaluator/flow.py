"""One state's power flow in full, over all its snapshots."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.engines.choice import LEAVE_THE_CHOICE
from feederforge_services.evaluator.figures import (
    BRANCH_FIGURES,
    BUS_FIGURES,
    FLOW_FIGURES,
    SWITCH_FIGURES,
)
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.results import NOT_RADIAL_WARNING, Results
from feederforge_services.evaluator.session import Session
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import Stresses, violations_of
from feederforge_services.network.rating_warnings import assumed_split_warning, unrated_warning

DETAILS_AT_ONCE = 2_000_000  # buses times snapshots

NO_SOLUTION = Finding(
    code="no_solution",
    message="No power flow solution was found. The likely cause is overload, or values in the "
    "wrong unit, such as W for kW. A check of the network looks for those.",
)


class _WorstCases:
    """Gathers the results of a state's snapshots, a batch at a time."""

    def __init__(self, grid: Grid) -> None:
        self.overall: dict[str, list[float]] = {name: [] for name in FLOW_FIGURES}
        self.lowest = np.full(len(grid.buses.index), np.inf)
        self.highest = np.zeros(len(grid.buses.index))
        self.loading = np.zeros(len(grid.edges.branches))
        self.switch_loading = np.zeros(len(grid.rated_switches))
        self.shown_snapshot = 0  # the first with the lowest voltage
        self.shown: dict[str, Floats] = {}  # its bus, branch and switch figures

    def add(self, snapshots: range, results: Results) -> None:
        figures = results.figures
        for name, values in self.overall.items():
            values.extend(figures[name].tolist())
        self.lowest = np.minimum(self.lowest, figures["bus_voltage_pu"].min(axis=0))
        self.highest = np.maximum(self.highest, figures["bus_voltage_pu"].max(axis=0))
        self.loading = np.maximum(self.loading, figures["branch_loading_percent"].max(axis=0))
        switch_loading = figures["switch_loading_percent"].max(axis=0)
        self.switch_loading = np.maximum(self.switch_loading, switch_loading)
        row = int(figures["min_voltage_pu"].argmin())
        min_voltage = self.overall["min_voltage_pu"]
        if not self.shown or min_voltage[snapshots[row]] < min_voltage[self.shown_snapshot]:
            self.shown_snapshot = snapshots[row]
            details = BUS_FIGURES + BRANCH_FIGURES + SWITCH_FIGURES
            self.shown = {name: figures[name][row] for name in details}


def run_flow(network: LoadedNetwork, request: pb.RunFlowRequest) -> pb.RunFlowResponse:
    """Answer a RunFlow call."""
    open_switches = network.open_switches(request)
    setup = pb.EvaluateSetup(
        limits=request.limits,
        engine=request.engine,
        profiles=request.profiles,
        solve_islanded=True,
        details=True,
    )
    session = Session(network, setup, tries_harder=True)
    response, failed_snapshot = _solve(session, open_switches)
    fallback = session.fallback
    if failed_snapshot is None or fallback is None or response.engine == fallback.number:
        return response

    # One state is worth a second opinion, but on the other snapshots only if this one is solved.
    setup.engine = fallback.number  # type: ignore[assignment]
    session = Session(network, setup, tries_harder=True)
    if session.evaluate(one_state(open_switches, [failed_snapshot])).unsolved[0]:
        response.engine = setup.engine
        return response
    return _solve(session, open_switches)[0]


def _solve(session: Session, open_switches: Flags) -> tuple[pb.RunFlowResponse, int | None]:
    """Return the response, and the first snapshot without a solution if there is one."""
    grid = session.conditions.network.grid
    fed = topology.fed_buses(grid, open_switches)
    response = pb.RunFlowResponse(
        open=grid.switches.index.names(open_switches),
        unfed_buses=grid.buses.index.names(~fed & grid.buses.live & ~grid.buses.internal),
        warnings=topology.unfed_warning(grid, fed) + session.warnings + unrated_warning(grid),
    )
    worst = _WorstCases(grid)
    for snapshots in _runs_of_snapshots(session):
        results = session.evaluate(one_state(open_switches, snapshots))
        if results.why_pending:
            raise InputError(f"{results.why_pending} {LEAVE_THE_CHOICE}")
        response.status = results.status.max()
        response.unserved_kw = results.figures["unserved_kw"][0]
        if session.fallback and session.fallback.number in results.engine:
            response.engine = session.fallback.number  # type: ignore[assignment]
        elif not response.engine:
            response.engine = results.engine[0]
        if results.unsolved.any():
            response.warnings.append(NO_SOLUTION)
            return response, snapshots[results.unsolved.argmax()]
        worst.add(snapshots, results)

    if response.status == pb.CANDIDATE_STATUS_NOT_RADIAL:
        response.warnings.append(NOT_RADIAL_WARNING)
    response.warnings.extend(assumed_split_warning(grid, open_switches))
    _add_overall_figures(response, session, worst)
    _add_details(response, grid, fed, worst.shown)
    _add_switches(response, grid, open_switches, worst.shown)
    stresses = Stresses(worst.lowest, worst.highest, worst.loading, worst.switch_loading)
    response.violations.extend(violations_of(grid, session.conditions.setup.limits, stresses))
    return response, None


def _runs_of_snapshots(session: Session) -> Iterator[range]:
    every = range(len(session.conditions.snapshots))
    size = max(DETAILS_AT_ONCE // session.conditions.graph.bus_count, 1)
    return (every[first : first + size] for first in every[::size])


def _add_overall_figures(
    response: pb.RunFlowResponse, session: Session, worst: _WorstCases
) -> None:
    snapshots = session.conditions.snapshots
    energy_kwh = float(np.dot(worst.overall["loss_kw"], snapshots.hours))
    response.loss_kw = energy_kwh / snapshots.hours.sum()
    response.violation_pu = np.sum(worst.overall["violation_pu"])
    response.min_voltage_pu = min(worst.overall["min_voltage_pu"])
    response.max_voltage_pu = max(worst.overall["max_voltage_pu"])
    response.max_loading_percent = max(worst.overall["max_loading_percent"])
    if snapshots.given:
        response.energy_loss_kwh = energy_kwh
        response.snapshot = snapshots.ids[worst.shown_snapshot]


def _add_details(
    response: pb.RunFlowResponse, grid: Grid, fed: Flags, figures: dict[str, Floats]
) -> None:
    visible = fed & ~grid.buses.internal
    bus_columns = [figures[name][visible].tolist() for name in BUS_FIGURES]
    for id_, voltage, angle in zip(grid.buses.index.names(visible), *bus_columns, strict=True):
        clock.checkpoint()
        response.buses.add(id=id_, voltage_pu=voltage, angle_degree=angle)
    branch_columns = [figures[name].tolist() for name in BRANCH_FIGURES]
    for id_, p, q, current, loading, loss in zip(
        grid.edges.branches.ids, *branch_columns, strict=True
    ):
        clock.checkpoint()
        response.branches.add(
            id=id_, p_kw=p, q_kvar=q, current_a=current, loading_percent=loading, loss_kw=loss
        )


def _add_switches(
    response: pb.RunFlowResponse, grid: Grid, open_switches: Flags, figures: dict[str, Floats]
) -> None:
    rated = grid.rated_switches.switch
    is_closed = ~open_switches[rated]  # an open one would show what the iteration leaves over
    columns = [(figures[name] * is_closed).tolist() for name in SWITCH_FIGURES]
    for id_, current, loading in zip(grid.switches.index.names(rated), *columns, strict=True):
        clock.checkpoint()
        response.switches.add(id=id_, current_a=current, loading_percent=loading)
