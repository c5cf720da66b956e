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
from feederforge_services.evaluator.reliability.effects import Effects
from feederforge_services.evaluator.reliability.transfers import limited_buses
from feederforge_services.evaluator.reliability.zones import CUSTOMER_COUNT, KW
from feederforge_services.evaluator.results import NOT_RADIAL_WARNING
from feederforge_services.evaluator.session import Session
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import packed_ens_loads, snapshots_of
from feederforge_services.network.year import HOURS_PER_YEAR

NO_LIVE_TIES = Finding(
    code="no_live_ties",
    message="`defaults.live_ties_fail` changes nothing, since no open branch is live from one end. "
    "A switch that names no bus opens its branch at both ends.",
)


def run_reliability(
    network: LoadedNetwork, request: pb.RunReliabilityRequest
) -> pb.RunReliabilityResponse:
    """Answer a RunReliability call. No power flow is solved."""
    grid = network.grid
    open_switches = network.open_switches(request)
    data = read_data(network.message, grid, request.defaults, _load_kw(grid, request))
    graph = DeviceGraph.of(grid, open_switches, data.devices)
    effects = Effects(graph, data, limited_buses(grid, request.limited_transfers))

    saifi = effects.per_customer(effects.interruptions).sum()
    saidi = effects.per_customer(effects.hours).sum()
    response = pb.RunReliabilityResponse(
        saifi=saifi,
        saidi=saidi,
        caidi=saidi / saifi if saifi else 0,
        asai=1 - saidi / HOURS_PER_YEAR,
        maifi=effects.per_customer(effects.momentary).sum(),
        ens_kwh=effects.ens_kwh.sum(),
        customers=effects.customers,
        open=grid.switches.index.names(open_switches),
        load_points=_load_points(grid, graph, effects),
        contributions=_contributions(grid, data, effects),
        warnings=topology.unfed_warning(grid, effects.fed[graph.buses]) + data.assumed,
    )
    if not _is_radial(network, open_switches):
        response.warnings.append(NOT_RADIAL_WARNING)
    if data.remote_switching_hours is None:
        response.warnings.extend(_remote_as_manual_warning(grid))
    if data.live_ties_fail and not effects.is_live_tie[: len(grid.edges.branches)].any():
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
    grid: Grid, data: ReliabilityData, effects: Effects
) -> Iterator[pb.FaultContribution]:
    """Yield the part of each branch whose faults interrupt any load, by falling SAIDI."""
    saifi = effects.per_customer(effects.interruptions)
    saidi = effects.per_customer(effects.hours)
    maifi = effects.per_customer(effects.momentary)
    edges = np.flatnonzero((effects.interruptions.caused + effects.momentary.caused).any(axis=1))
    for edge in paced(edges[np.argsort(-saidi[edges], kind="stable")].tolist()):
        yield pb.FaultContribution(
            id=grid.edges.branches.ids[edge],
            failures_per_year=data.rates.permanent[edge],
            saifi=saifi[edge],
            saidi=saidi[edge],
            maifi=maifi[edge],
            ens_kwh=effects.ens_kwh[edge],
        )


def _remote_as_manual_warning(grid: Grid) -> list[Finding]:
    return findings(
        "remote_switches_as_manual",
        "Switch {each} is remote, but counts as no faster than a manual one. "
        "`defaults.remote_switching_hours` gives it a time of its own.",
        grid.switches.index.names(grid.switches.remote & ~grid.switches.locked),
    )
