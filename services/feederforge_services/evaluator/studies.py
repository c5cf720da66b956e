"""One state in full: its power flow, or its reliability."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.files_pb2 import OpenSet
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.kernel.meshes import MAX_CHORDS
from feederforge_services.evaluator.session import Case, Outcome, Session
from feederforge_services.network import topology
from feederforge_services.network.limits import violations_of

HOURS_PER_YEAR = 8760
DETAILS_AT_ONCE = 2_000_000  # buses times snapshots

NO_SOLUTION = Finding(
    code="no_solution",
    message="The power flow has no solution. The likely cause is overload, or values in the wrong "
    "unit, such as W for kW. `feederforge check` looks for those.",
)
MESHED = Finding(code="not_radial", message="This state has a loop, or joins two sources.")


def state(case: Case, open_set: OpenSet | None) -> Flags:
    return case.grid.switches.open if open_set is None else case.grid.open_mask(open_set.ids)


def _snapshots(session: Session, open_switches: Flags) -> Iterator[tuple[int, Outcome]]:
    count = len(session.snapshots)
    size = max(DETAILS_AT_ONCE // len(session.case.grid.buses.index), 1)
    for first in range(0, count, size):
        chosen = range(first, min(first + size, count))
        base_open = wire.pack_positions(np.flatnonzero(open_switches))
        batch = pb.CandidateBatch(
            count=len(chosen), base_open=base_open, snapshots=wire.pack_positions(chosen)
        )
        yield first, session.evaluate(batch)


def run_flow(case: Case, request: pb.RunFlowRequest) -> pb.RunFlowResponse:
    open_switches = state(case, request.open if request.HasField("open") else None)
    setup = pb.EvaluateSetup(
        limits=request.limits,
        engine=request.engine,
        profiles=request.profiles,
        solve_islanded=True,
        details=True,
    )
    response = _flow(Session(case, setup), open_switches)
    unsolved = response.status == pb.CANDIDATE_STATUS_NOT_CONVERGED
    if unsolved and not request.engine and response.engine == pb.ENGINE_SWEEP:
        setup.engine = pb.ENGINE_PANDAPOWER
        response = _flow(Session(case, setup), open_switches)
    return response


def _flow(session: Session, open_switches: Flags) -> pb.RunFlowResponse:
    grid, hours = session.case.grid, session.snapshots.hours
    fed = topology.fed_buses(grid, open_switches)
    response = pb.RunFlowResponse(
        open=grid.switches.index.names(open_switches),
        unfed_buses=grid.buses.index.names(~fed & grid.buses.live & ~grid.buses.internal),
        warnings=topology.unfed_warning(grid, fed) + session.warnings,
    )
    figures, lows, highs, loadings = [], [], [], []
    shown: tuple[float, int, Any, Any] = (np.inf, 0, np.empty(0), np.empty(0))
    for first, outcome in _snapshots(session, open_switches):
        results = outcome.results
        response.status = max(response.status, results.status.max())
        response.engine = max(response.engine, outcome.engine.max())
        response.unserved_kw = outcome.figure("unserved_kw")[0]
        if response.status == pb.CANDIDATE_STATUS_NOT_CONVERGED:
            if results.too_meshed.any() and response.engine == pb.ENGINE_SWEEP:
                raise InputError(
                    f"The sweep takes at most {MAX_CHORDS} loops. Use the engine auto or pandapower."
                )
            response.warnings.append(NO_SOLUTION)
            return response
        figures.append(results.figures[:5])
        lows.append(results.buses[0].min(axis=0))
        highs.append(results.buses[0].max(axis=0))
        loadings.append(results.branches[3].max(axis=0))
        worst = int(results.figures[1].argmin())
        if not first or results.figures[1, worst] < shown[0]:
            shown = (
                results.figures[1, worst],
                first + worst,
                results.buses[:, worst],
                results.branches[:, worst],
            )

    loss, lowest, highest, loading, violation = np.hstack(figures)
    response.loss_kw, response.violation_pu = loss @ hours / hours.sum(), violation.sum()
    response.min_voltage_pu, response.max_voltage_pu = lowest.min(), highest.max()
    response.max_loading_percent = loading.max()
    if session.snapshots.given:
        response.energy_loss_kwh = loss @ hours
        response.snapshot = session.snapshots.ids[shown[1]]
    if response.status == pb.CANDIDATE_STATUS_NOT_RADIAL:
        response.warnings.append(MESHED)
    visible = fed & ~grid.buses.internal
    for id_, (voltage, angle) in zip(
        grid.buses.index.names(visible), shown[2].T[visible].tolist(), strict=True
    ):
        response.buses.add(id=id_, voltage_pu=voltage, angle_degree=angle)
    for id_, (p, q, current, percent, lost) in zip(
        grid.edges.branches.ids, shown[3].T.tolist(), strict=True
    ):
        response.branches.add(
            id=id_, p_kw=p, q_kvar=q, current_a=current, loading_percent=percent, loss_kw=lost
        )
    worst_cases = np.min(lows, axis=0), np.max(highs, axis=0), np.max(loadings, axis=0)
    response.violations.extend(violations_of(grid, session.limits, *worst_cases))
    return response


def run_reliability(case: Case, request: pb.RunReliabilityRequest) -> pb.RunReliabilityResponse:
    grid, open_switches = case.grid, state(case, request.open if request.HasField("open") else None)
    setup = pb.EvaluateSetup(reliability=request.defaults, solve_islanded=True, load_points=True)
    session = Session(case, setup, solve_flow=False)
    outcome = session.evaluate(
        pb.CandidateBatch(count=1, base_open=wire.pack_positions(np.flatnonzero(open_switches)))
    )
    saifi, saidi, ens_kwh = (outcome.figure(name)[0] for name in ("saifi", "saidi", "ens_kwh"))
    rates, hours = outcome.results.load_points[:, 0]
    fed, (customers, kw) = ~np.isnan(rates), session.weights.T
    response = pb.RunReliabilityResponse(
        saifi=saifi,
        saidi=saidi,
        caidi=saidi / saifi if saifi else 0,
        asai=1 - saidi / HOURS_PER_YEAR,
        ens_kwh=ens_kwh,
        customers=customers[fed].sum(),
        open=grid.switches.index.names(open_switches),
        warnings=topology.unfed_warning(grid, fed) + session.warnings,
    )
    if outcome.results.status[0] == pb.CANDIDATE_STATUS_NOT_RADIAL:
        response.warnings.append(MESHED)
    for bus in np.flatnonzero(fed & (customers + kw > 0)):
        response.load_points.add(
            id=grid.buses.index.ids[bus],
            customers=customers[bus],
            p_kw=kw[bus],
            interruptions_per_year=rates[bus],
            outage_hours_per_year=hours[bus],
            ens_kwh=hours[bus] * kw[bus],
        )
    return response
