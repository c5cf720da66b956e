"""One state's power flow in full, over all its snapshots."""

from typing import NamedTuple

from feederforge.transport.feed_in import feeds_in_or_stores
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.figures import BRANCH_FIGURES, BUS_FIGURES, SWITCH_FIGURES
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.results import NOT_RADIAL_WARNING
from feederforge_services.evaluator.session import Session
from feederforge_services.evaluator.state_figures import StateFigures, solve_state, stresses_in
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import violations_of
from feederforge_services.network.operating_warnings import hunting_warning
from feederforge_services.network.opposite_cases import (
    one_moment_note,
    opposite_cases,
)
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.rating_warnings import assumed_split_warning, unrated_warning
from feederforge_services.network.snapshots import Snapshots

LIKELY_CAUSE = (
    "The likely cause is overload, or values in the wrong unit, such as W for kW. A check of the "
    "network looks for those."
)


class _Solved(NamedTuple):
    response: pb.RunFlowResponse
    failed_snapshot: int | None  # the first without a solution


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
    scaling = as_curtailed = PowerScaling.as_curtailed(network.grid).message
    if request.HasField("scaling"):
        scaling = request.scaling if request.scaling.ListFields() else None
    response, failed_snapshot = _solve(session, open_switches, request.snapshot, scaling)
    fallback = session.fallback
    if failed_snapshot is not None and fallback and response.engine != fallback.number:
        # One state is worth a second opinion, but on the other snapshots only if this one is solved.
        setup.engine = fallback.number  # type: ignore[assignment]
        snapshots = session.conditions.snapshots
        session = Session(network, setup, tries_harder=True, snapshots=snapshots)
        if session.evaluate(one_state(open_switches, [failed_snapshot], scaling)).unsolved[0]:
            response.engine = setup.engine
        else:
            response, _ = _solve(session, open_switches, request.snapshot, scaling)
    if (
        response.HasField("loss_kw")
        and scaling == as_curtailed
        and _is_one_moment(request)
        and feeds_in_or_stores(network.message)
    ):
        response.warnings.append(_opposite_cases_note(network, request, open_switches, scaling))
    return response


def _solve(
    session: Session, open_switches: Flags, shown_id: str, scaling: pb.PowerScaling | None
) -> _Solved:
    grid = session.conditions.network.grid
    snapshots = session.conditions.snapshots
    fed = topology.fed_buses(grid, open_switches)
    state = solve_state(session, open_switches, _snapshot_called(shown_id, snapshots), scaling)
    response = pb.RunFlowResponse(
        status=state.status,
        engine=state.engine,
        unserved_kw=state.unserved_kw,
        open=grid.switches.index.names(open_switches),
        unfed_buses=grid.buses.index.names(~fed & grid.buses.live & ~grid.buses.internal),
        warnings=topology.unfed_warning(grid, fed) + session.warnings + unrated_warning(grid),
        snapshot_count=len(snapshots),
    )
    response.warnings.extend(topology.fault_warnings(grid, open_switches))
    if state.failed_snapshot is not None:
        response.warnings.append(_no_solution(snapshots, state.failed_snapshot))
        return _Solved(response, state.failed_snapshot)

    if response.status == pb.CANDIDATE_STATUS_NOT_RADIAL:
        response.warnings.append(NOT_RADIAL_WARNING)
    response.warnings.extend(assumed_split_warning(grid, open_switches))
    _add_overall_figures(response, snapshots, state)
    _add_details(response, grid, fed, state.shown)
    _add_switches(response, grid, open_switches, state.shown)
    _add_taps(response, grid, state)

    def snapshot_of(figure: int, position: int) -> str:
        row = state.worst_snapshots[figure][position]
        return snapshots.ids([row])[0] if len(snapshots) > 1 else ""

    limits = session.conditions.limits
    response.violations.extend(violations_of(grid, limits, state.worst, snapshot_of))
    return _Solved(response, None)


def _snapshot_called(id_: str, snapshots: Snapshots) -> int | None:
    if not id_:
        return None
    ids = snapshots.ids()
    if id_ not in ids:
        raise InputError(f"`snapshot`: `profiles` has no snapshot {quoted(id_)}.")
    return ids.index(id_)


def _no_solution(snapshots: Snapshots, failed: int) -> Finding:
    (id_,) = snapshots.ids([failed])
    where = f" in snapshot {quoted(id_)}" if id_ else ""
    message = f"No power flow solution was found{where}. {LIKELY_CAUSE}"
    if len(snapshots) > 1:
        message += " The values of `profiles` are factors on the stored powers, not kW or percent."
    return Finding(code="no_solution", message=message)


def _is_one_moment(request: pb.RunFlowRequest) -> bool:
    """Return whether a request has the stored state, with at most a factor on all its loads."""
    profiles = request.profiles
    if [field.name for field, _ in profiles.ListFields()] not in ([], ["snapshots"]):
        return False
    only_loads = all(
        {field.name for field, _ in snapshot.ListFields()} <= {"hours", "load_factor"}
        for snapshot in profiles.snapshots[:1]
    )
    return len(profiles.snapshots) <= 1 and only_loads


def _opposite_cases_note(
    network: LoadedNetwork,
    request: pb.RunFlowRequest,
    open_switches: Flags,
    scaling: pb.PowerScaling | None,
) -> Finding:
    load_factor = 1.0
    for snapshot in request.profiles.snapshots:
        if snapshot.HasField("load_factor"):
            load_factor = snapshot.load_factor
    cases = opposite_cases(network.message, load_factor)
    setup = pb.EvaluateSetup(
        limits=request.limits, profiles=cases, solve_islanded=True, details=True
    )
    names = [case.id for case in cases.snapshots]
    session = Session(network, setup)
    results = session.evaluate(one_state(open_switches, range(len(names)), scaling))
    broken = {
        name: None
        if results.unsolved[row]
        else violations_of(network.grid, session.conditions.limits, stresses_in(results, row))
        for row, name in enumerate(names)
    }
    return one_moment_note(broken)


def _add_overall_figures(
    response: pb.RunFlowResponse, snapshots: Snapshots, state: StateFigures
) -> None:
    overall = state.by_snapshot
    energy_kwh = float(overall["loss_kw"] @ snapshots.hours)
    response.loss_kw = energy_kwh / snapshots.hours.sum()
    response.violation_pu = overall["violation_pu"].sum()
    response.min_voltage_pu = overall["min_voltage_pu"].min()
    response.max_voltage_pu = overall["max_voltage_pu"].max()
    response.max_loading_percent = overall["max_loading_percent"].max()
    if snapshots.given:
        (response.snapshot,) = snapshots.ids([state.shown_snapshot])
    if snapshots.is_period:
        response.energy_loss_kwh = energy_kwh
        response.hours = snapshots.hours.sum()
        response.hours_outside_limits = snapshots.hours[overall["violation_pu"] > 0].sum()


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


def _add_taps(response: pb.RunFlowResponse, grid: Grid, state: StateFigures) -> None:
    for number, tap in enumerate(grid.taps.table):
        lowest = state.lowest_taps[number]
        highest = state.highest_taps[number]
        response.taps.add(
            id=grid.edges.branches.ids[tap["edge"]],
            position=state.shown["tap_position"][number],
            stored_position=tap["start"],
            lowest_position=lowest,
            highest_position=highest,
            at_end_of_range=bool(lowest <= tap["lowest"] or highest >= tap["highest"]),
            hunts=bool(state.hunts[number]),
        )
    response.warnings.extend(hunting_warning(tap.id for tap in response.taps if tap.hunts))
