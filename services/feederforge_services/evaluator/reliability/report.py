"""One state's reliability, overall and for each load point."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base import clock
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.results import NOT_RADIAL_WARNING
from feederforge_services.evaluator.session import Session
from feederforge_services.network import topology
from feederforge_services.network.profile_messages import packed_ens_loads, snapshots_of
from feederforge_services.network.year import HOURS_PER_YEAR


def run_reliability(
    network: LoadedNetwork, request: pb.RunReliabilityRequest
) -> pb.RunReliabilityResponse:
    """Answer a RunReliability call. No power flow is solved."""
    grid = network.grid
    open_switches = network.open_switches(request)
    setup = pb.EvaluateSetup(reliability=request.defaults, solve_islanded=True, load_points=True)
    setup.ens_load_kw = packed_ens_loads(grid, snapshots_of(grid, request.profiles))
    session = Session(network, setup, solves_flow=False)
    results = session.evaluate(one_state(open_switches))

    saifi = results.figures["saifi"][0]
    saidi = results.figures["saidi"][0]
    interruptions = results.figures["bus_interruptions_per_year"][0]
    outage_hours = results.figures["bus_outage_hours_per_year"][0]
    fed = ~np.isnan(interruptions)
    customers, kw = session.conditions.faults.weights[:-1].T
    response = pb.RunReliabilityResponse(
        saifi=saifi,
        saidi=saidi,
        caidi=saidi / saifi if saifi else 0,
        asai=1 - saidi / HOURS_PER_YEAR,
        ens_kwh=results.figures["ens_kwh"][0],
        customers=customers[fed].sum(),
        open=grid.switches.index.names(open_switches),
        warnings=topology.unfed_warning(grid, fed) + session.warnings,
    )
    if results.status[0] == pb.CANDIDATE_STATUS_NOT_RADIAL:
        response.warnings.append(NOT_RADIAL_WARNING)
    for bus in np.flatnonzero(fed & (customers + kw > 0)).tolist():
        clock.checkpoint()
        response.load_points.add(
            id=grid.buses.index.ids[bus],
            customers=customers[bus],
            p_kw=kw[bus],
            interruptions_per_year=interruptions[bus],
            outage_hours_per_year=outage_hours[bus],
            ens_kwh=outage_hours[bus] * kw[bus],
        )
    return response
