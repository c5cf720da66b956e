"""The final check of a layout, from the request and the answer alone."""

import math
from dataclasses import dataclass

from feederforge.v1 import layout_pb2 as pb
from feederforge.v1.evaluator_pb2 import EvaluateSetup, RunFlowResponse
from feederforge.v1.network_pb2 import Finding, Limits, Profiles, Snapshot
from feederforge.v1.site_pb2 import POINT_KIND_LOAD
from feederforge_services.base.pacing import paced
from feederforge_services.layout.problem import DEFAULT_COST_PER_KM
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.recheck import Recheck, recheck, recheck_seconds
from feederforge_services.sites import checker as site_checker
from feederforge_services.sites.geometry import Plane
from feederforge_services.sites.ratings import Ratings

# Nominal: to build a network and have the evaluator solve it. The search's last offer needs one too.
NETWORK_SECONDS_PER_POINT = 6e-5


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
        points = len(request.site.points)
        cases = len(_operating_cases(request))
        seconds += 2 * points * NETWORK_SECONDS_PER_POINT + cases * recheck_seconds(points)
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
    _check_ends(request, result)
    _check_cost(request, result)
    return broken


def _check_ends(request: pb.LayoutRequest, result: pb.LayoutResult) -> None:
    """Raise unless every line leads to a load."""
    useful = {point.id for point in paced(request.site.points) if point.kind == POINT_KIND_LOAD}
    useful.update(line.from_id for line in paced(result.lines))
    if any(line.to_id not in useful for line in paced(result.lines)):
        raise RuntimeError("The answer has a line that leads to no load.")


def _check_cost(request: pb.LayoutRequest, result: pb.LayoutResult) -> None:
    per_km = request.cost_per_km or request.electrical.conductor.cost_per_km or DEFAULT_COST_PER_KM
    new_lines = (line for line in paced(result.lines) if not line.existing)
    priced_km = sum(line.length_m * line.cost_factor for line in new_lines) / 1000
    if not math.isclose(result.cost, priced_km * per_km, rel_tol=1e-8):
        raise RuntimeError("The answer's cost is not that of its lines.")


def _check_conductors(request: pb.LayoutRequest, result: pb.LayoutResult) -> None:
    """Raise unless each line of the network has the conductor that the request gives its route."""
    new = request.electrical.conductor
    described = {each.id: each for each in [*request.electrical.existing_conductors, new]}
    existing = {
        (frozenset((route.from_id, route.to_id)), route.conductor or new.id)
        for route in paced(request.site.routes)
        if route.existing
    }
    for planned, line in paced(zip(result.lines, result.network.lines, strict=True)):
        if planned.existing:
            is_named = (frozenset((line.from_bus, line.to_bus)), planned.conductor) in existing
        else:
            is_named = planned.conductor == new.id
        conductor = described.get(planned.conductor, new)
        km = planned.length_m / 1000
        has_its_figures = (
            math.isclose(line.r_ohm, conductor.r_ohm_per_km * km)
            and math.isclose(line.x_ohm, conductor.x_ohm_per_km * km)
            and line.max_a == conductor.max_a
        )
        if not (is_named and has_its_figures):
            raise RuntimeError("The answer has a line with another conductor than its route's.")


def check_flows(
    peers: Peers, request: pb.LayoutRequest, result: pb.LayoutResult, ratings: Ratings
) -> ElectricalCheck:
    """Have the reference engine solve a layout's network in each of its operating cases."""
    _check_conductors(request, result)
    limits = request.electrical.limits
    with EvaluatorClient(peers, result.network, built_by_solver=True) as client:
        checks = [_recheck_case(client, limits, case) for case in _operating_cases(request)]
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


def _operating_cases(request: pb.LayoutRequest) -> list[Snapshot | None]:
    """Return the states in which the limits must hold. None is the network as it is stored."""
    loads = (point for point in paced(request.site.points) if point.kind == POINT_KIND_LOAD)
    if not any(load.generation_kw for load in loads):
        return [None]
    return [
        Snapshot(id="without generation", hours=1, generation_factor=0),
        Snapshot(id="with generation", hours=1, generation_factor=1),
    ]


def _recheck_case(client: EvaluatorClient, limits: Limits, case: Snapshot | None) -> Recheck:
    profiles = None if case is None else Profiles(snapshots=[case])
    sweep = client.session(EvaluateSetup(limits=limits, profiles=profiles)).evaluate_stored()
    check = recheck(
        client,
        limits,
        loss_kw=sweep.loss_kw[0],
        breaks_limits=sweep.violation_pu[0] != 0,
        profiles=profiles,
        limits_field="electrical.limits",
    )
    if case is not None:
        check.flow.ClearField("energy_loss_kwh")  # a case stands for no number of hours
        check.flow.snapshot = case.id
        for warning in check.warnings:
            warning.message += f" That is at peak load {case.id}."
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
