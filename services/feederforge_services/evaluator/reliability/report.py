"""One state's reliability: overall, for each load point, and by the branch that fails."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.data import ReliabilityData, read_data
from feederforge_services.evaluator.reliability.device_graph import DeviceGraph
from feederforge_services.evaluator.reliability.effects import Effects, Options
from feederforge_services.evaluator.reliability.transfers import limited_buses
from feederforge_services.evaluator.reliability.zones import CUSTOMER_COUNT, KW
from feederforge_services.evaluator.results import NOT_RADIAL_WARNING
from feederforge_services.evaluator.session import Session
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import packed_ens_loads, snapshots_of
from feederforge_services.network.year import HOURS_PER_YEAR

NO_REMOTE_SWITCHES = Finding(
    code="no_remote_switches",
    message="`remote_switching_hours` is given, but no switch is both remote and unlocked. "
    "Mark the remote switches in the network's data.",
)
NO_LIVE_TIES = Finding(
    code="no_live_ties",
    message="`live_ties_fail` changes nothing, since no open branch is live from one end. "
    "A switch that names no bus opens its branch at both ends.",
)


def run_reliability(
    network: LoadedNetwork, request: pb.RunReliabilityRequest
) -> pb.RunReliabilityResponse:
    """Answer a RunReliability call. No power flow is solved."""
    grid = network.grid
    open_switches = network.open_switches(request)
    has_remote_hours = request.HasField("remote_switching_hours")
    options = Options(
        remote_switching_hours=request.remote_switching_hours if has_remote_hours else None,
        live_ties_fail=request.live_ties_fail,
        limited_buses=limited_buses(grid, request.limited_transfers),
    )
    data = read_data(
        network.message,
        grid,
        request.defaults,
        _load_kw(grid, request),
        request.temporary_failures_per_km_year,
    )
    graph = DeviceGraph.of(grid, open_switches, data.devices)
    effects = Effects(graph, data, options)

    customers = effects.weights[:, CUSTOMER_COUNT].sum()
    per_customer = 1 / customers if customers else 0.0
    saifi = effects.interruptions.caused[:, CUSTOMER_COUNT].sum() * per_customer
    saidi = effects.hours.caused[:, CUSTOMER_COUNT].sum() * per_customer
    response = pb.RunReliabilityResponse(
        saifi=saifi,
        saidi=saidi,
        caidi=saidi / saifi if saifi else 0,
        asai=1 - saidi / HOURS_PER_YEAR,
        maifi=effects.momentary.caused[:, CUSTOMER_COUNT].sum() * per_customer,
        ens_kwh=effects.hours.caused[:, KW].sum(),
        customers=customers,
        open=grid.switches.index.names(open_switches),
        load_points=_load_points(grid, graph, effects),
        contributions=_contributions(grid, data, effects, per_customer),
        warnings=topology.unfed_warning(grid, effects.fed[graph.buses]) + data.assumed,
    )
    if not _is_radial(network, open_switches):
        response.warnings.append(NOT_RADIAL_WARNING)
    response.warnings.extend(_remote_warning(grid, has_remote_hours))
    if request.live_ties_fail and not effects.is_live_tie[: len(grid.edges.branches)].any():
        response.warnings.append(NO_LIVE_TIES)
    return response


def _load_kw(grid: Grid, request: pb.RunReliabilityRequest) -> Floats:
    """Return each bus's mean load over the profiles, or else its stored one."""
    packed = packed_ens_loads(grid, snapshots_of(grid, request.profiles))
    return np.frombuffer(packed, "<f8") if packed else grid.buses.demand_kw


def _is_radial(network: LoadedNetwork, open_switches: Flags) -> bool:
    session = Session(network, pb.EvaluateSetup(solve_islanded=True), solves_flow=False)
    status = session.evaluate(one_state(open_switches)).status[0]
    return bool(status != pb.CANDIDATE_STATUS_NOT_RADIAL)


def _load_points(grid: Grid, graph: DeviceGraph, effects: Effects) -> Iterator[pb.LoadPoint]:
    """Yield the figures of each fed bus that has customers or load."""
    weights = effects.weights[graph.buses]
    interruptions = effects.interruptions.suffered[graph.buses]
    hours = effects.hours.suffered[graph.buses]
    momentary = effects.momentary.suffered[graph.buses]
    for bus in paced(np.flatnonzero(weights.sum(axis=1) > 0).tolist()):
        yield pb.LoadPoint(
            id=grid.buses.index.ids[bus],
            customers=weights[bus, CUSTOMER_COUNT],
            p_kw=weights[bus, KW],
            interruptions_per_year=interruptions[bus],
            outage_hours_per_year=hours[bus],
            ens_kwh=hours[bus] * weights[bus, KW],
            momentary_interruptions_per_year=momentary[bus],
        )


def _contributions(
    grid: Grid, data: ReliabilityData, effects: Effects, per_customer: float
) -> Iterator[pb.FaultContribution]:
    """Yield the part of each branch whose faults interrupt any load, by falling SAIDI."""
    sustained = effects.interruptions.caused
    momentary = effects.momentary.caused
    saidi = effects.hours.caused[:, CUSTOMER_COUNT] * per_customer
    ens_kwh = effects.hours.caused[:, KW]
    edges = np.flatnonzero((sustained + momentary).any(axis=1))
    for edge in paced(edges[np.argsort(-saidi[edges], kind="stable")].tolist()):
        yield pb.FaultContribution(
            id=grid.edges.branches.ids[edge],
            failures_per_year=data.rates.permanent[edge],
            saifi=sustained[edge, CUSTOMER_COUNT] * per_customer,
            saidi=saidi[edge],
            maifi=momentary[edge, CUSTOMER_COUNT] * per_customer,
            ens_kwh=ens_kwh[edge],
        )


def _remote_warning(grid: Grid, has_remote_hours: bool) -> list[Finding]:
    """Warn of a remote switching time without remote switches, and of the reverse."""
    is_remote = grid.switches.remote & ~grid.switches.locked
    if has_remote_hours:
        return [] if is_remote.any() else [NO_REMOTE_SWITCHES]
    return findings(
        "remote_switches_as_manual",
        "Switch {each} is remote, but counts as no faster than a manual one. "
        "`remote_switching_hours` gives it a time of its own.",
        grid.switches.index.names(is_remote),
    )
