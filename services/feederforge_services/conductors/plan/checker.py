"""The final check of a plan in normal operation, from the request and the result alone."""

import math

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import site_pb2
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import quoted
from feederforge_services.conductors import checker
from feederforge_services.conductors.checked_cases import cases_to_check, heaviest_growth
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.recheck import recheck
from feederforge_services.sites import checker as site_checker
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.ratings import DEFAULT_POWER_FACTOR


def check(
    request: pb.PlanRequest,
    result: pb.PlanResult,
    plane: Plane,
    client: EvaluatorClient,
    *,
    breaks_limits: bool,
) -> checker.Verdict:
    """Check the routes, the costs, the rules and the limits. `client` has the result's network.

    `plane` takes the site's coordinates to metres. `breaks_limits` is what the search found.
    """
    growth = heaviest_growth(request.economics)
    peak_factor = (request.economics.coincidence or 1) * growth
    broken = site_checker.check(
        request.site,
        result.added_junctions,
        result.lines,
        plane,
        load_factor=peak_factor,
        may_replace=True,
    )
    grid = Grid.of(result.network)
    _verify_network(request, result, grid)
    checker.verify_costs(request, result)
    # The network's loads have their coincidence already.
    broken += checker.broken_rules(request, result, grid, growth)
    electrical = recheck(
        client,
        request.limits,
        loss_kw=result.loss_kw if result.HasField("loss_kw") else math.nan,
        breaks_limits=breaks_limits,
        profiles=cases_to_check(request),
    )
    within_limits = electrical.within_limits and not broken
    return checker.Verdict(electrical.flow, within_limits, broken + electrical.warnings)


def _verify_network(request: pb.PlanRequest, result: pb.PlanResult, grid: Grid) -> None:
    """Raise unless the result's network has the result's lines, and the site's loads and sources."""
    network = result.network
    conductors = {conductor.id: conductor for conductor in request.catalogue}
    for built, switch, planned in zip(network.lines, network.switches, result.lines, strict=True):
        checker.verify_conductor(built, planned, conductors[planned.conductor], grid.frequency_hz)
        if (switch.branch, switch.bus, switch.open) != (planned.id, "", planned.normally_open):
            raise RuntimeError(f"The answer's line {quoted(planned.id)} has the wrong switch.")
    checkpoint()

    buses = grid.buses
    kva = np.zeros(len(buses.index))
    generation_kw = np.zeros(len(buses.index))
    source_voltage = np.zeros(len(buses.index))
    for point in request.site.points:
        bus = buses.index.position.get(point.id)
        if bus is None:
            continue  # the check of the site reports a load that is not connected
        if point.kind == site_pb2.POINT_KIND_LOAD:
            kva[bus] = point.kva * (request.economics.coincidence or 1)
            generation_kw[bus] = point.generation_kw
        elif point.kind == site_pb2.POINT_KIND_SUBSTATION:
            source_voltage[bus] = 1
    power_factor = request.economics.power_factor or DEFAULT_POWER_FACTOR
    load = kva * complex(power_factor, math.sqrt(1 - power_factor**2))
    if not (
        np.allclose(buses.load * BASE_KVA, load)
        and np.allclose(buses.generation * BASE_KVA, generation_kw)
        and np.allclose(buses.source_voltage, source_voltage)
        and np.allclose(buses.kv, request.economics.nominal_kv)
    ):
        raise RuntimeError("The answer's network does not have the site's loads and sources.")
