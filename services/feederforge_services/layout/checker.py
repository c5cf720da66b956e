"""The final check of a layout, from the request and the answer alone."""

import itertools
import math
from dataclasses import dataclass

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.evaluator_pb2 import EvaluateSetup, RunFlowResponse
from feederforge.v1.network_pb2 import Finding, Limits, Network
from feederforge.v1.site_pb2 import PlannedLine, Route
from feederforge_services.base.pacing import paced
from feederforge_services.layout.electrical import OperatingCase
from feederforge_services.layout.problem import cost_per_metre
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import Recheck, recheck, recheck_seconds
from feederforge_services.sites import checker as site_checker
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.ratings import Ratings

# Nominal: to build a network and have the evaluator solve it. The search's last offer needs one too.
NETWORK_SECONDS_PER_POINT = 4e-5


@dataclass(frozen=True)
class ElectricalCheck:
    """What the reference engine finds for a layout, over its operating cases."""

    binding: RunFlowResponse  # the case that breaks the limits most, or else comes nearest to one
    loading_percent: list[float]  # each line's highest in any case; empty without a solution
    within_limits: bool
    warnings: list[Finding]


def check_seconds(request: pb.LayoutRequest) -> float:
    """Estimate how long it takes to build a result and check it."""
    seconds = site_checker.check_seconds(request.site)
    if request.HasField("electrical"):
        points = request.site.points
        cases = 2 if any(point.generation_kw for point in paced(points)) else 1
        seconds += 2 * len(points) * NETWORK_SECONDS_PER_POINT + cases * recheck_seconds(
            len(points)
        )
    return seconds


def broken_rules(request: pb.LayoutRequest, result: pb.LayoutResult, plane: Plane) -> list[Finding]:
    """Return the rules that a layout breaks. A wrong length or cost is a fault of ours, and raises."""
    broken = site_checker.check(
        request.site,
        result.added_junctions,
        result.lines,
        plane,
        feeder_kva=request.feeder_capacity_kva or math.inf,
        max_degree=request.max_degree or math.inf,
        max_feeders=request.max_feeders or math.inf,
        no_crossings=request.no_crossings,
    )
    _check_cost(request, result, plane)
    return broken


def _check_cost(request: pb.LayoutRequest, result: pb.LayoutResult, plane: Plane) -> None:
    site = request.site
    place = {}
    for points in (site.points, result.added_junctions):
        for point, xy in paced(zip(points, plane.of_positions(points), strict=True)):
            place[point.id] = complex(*xy)

    priced_metres = 0.0
    along = site_checker.routes_along(site, result.lines)
    for line, routes in paced(zip(result.lines, along, strict=True)):
        start = place[line.from_id]
        end = place[line.to_id]
        measured = abs(end - start)
        if line.bends:
            way = [start, *(complex(*xy) for xy in plane.of_positions(line.bends)), end]
            measured = sum(abs(b - a) for a, b in itertools.pairwise(way))
        may_be_straight = not line.bends and (site.also_straight or not site.routes)
        if not (
            (may_be_straight and _has_figures(line, measured, cost_factor=1, existing=False))
            or any(_is_on_route(line, route, measured) for route in routes)
        ):
            raise RuntimeError(f"Line {line.id} has the length and cost factor of no route.")
        if not line.existing:
            priced_metres += line.length_m * line.cost_factor
    if not math.isclose(result.cost, priced_metres * cost_per_metre(request), rel_tol=1e-8):
        raise RuntimeError("The answer's cost is not that of its lines.")


def _is_on_route(line: PlannedLine, route: Route, measured: float) -> bool:
    length = route.length_m if route.HasField("length_m") else measured
    cost_factor = route.cost_factor if route.HasField("cost_factor") else 1
    return _has_figures(line, length, cost_factor, route.existing)


def _has_figures(line: PlannedLine, length: float, cost_factor: float, existing: bool) -> bool:
    same_length = math.isclose(line.length_m, length, rel_tol=1e-8, abs_tol=1e-4)
    return same_length and line.cost_factor == cost_factor and line.existing == existing


def check_flows(
    peers: Peers, network: Network, limits: Limits, ratings: Ratings, cases: list[OperatingCase]
) -> ElectricalCheck:
    """Have the reference engine solve a layout in each of its operating cases."""
    with EvaluatorClient(peers, network) as client:
        checks = [_recheck_case(client, limits, case) for case in cases]
    binding = max(checks, key=lambda check: _severity(check.flow, ratings))
    loadings = [
        [branch.loading_percent for branch in paced(check.flow.branches)]
        for check in checks
        if check.flow.branches
    ]
    return ElectricalCheck(
        binding=binding.flow,
        loading_percent=[max(of_line) for of_line in zip(*loadings, strict=True)],
        within_limits=all(check.within_limits for check in checks),
        warnings=[warning for check in checks for warning in check.warnings],
    )


def _recheck_case(client: EvaluatorClient, limits: Limits, case: OperatingCase) -> Recheck:
    sweep = client.session(EvaluateSetup(limits=limits, profiles=case.profiles)).evaluate_stored()
    check = recheck(
        client,
        limits,
        loss_kw=sweep.loss_kw[0],
        breaks_limits=sweep.violation_pu[0] != 0,
        profiles=case.profiles,
        limits_field="electrical.limits",
    )
    if case.profiles is not None:
        check.flow.ClearField("energy_loss_kwh")  # a case stands for no number of hours
        check.flow.snapshot = case.name
        for warning in check.warnings:
            warning.message += f" That is at peak load {case.name}."
    return check


def _severity(flow: RunFlowResponse, ratings: Ratings) -> tuple[float, float]:
    """Return a flow's violation, and the largest share that it takes of what any limit allows."""
    if not flow.HasField("loss_kw"):
        return math.inf, math.inf
    share = max(
        (1 - flow.min_voltage_pu) / max(1 - ratings.lowest, 1e-9),
        (flow.max_voltage_pu - 1) / max(ratings.highest - 1, 1e-9),
        flow.max_loading_percent / ratings.max_loading,
    )
    return flow.violation_pu, share
