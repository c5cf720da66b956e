"""The final check of a sized network, from the request and the result alone."""

import math

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings, quoted
from feederforge_services.conductors import checker
from feederforge_services.conductors.checked_cases import cases_to_check, heaviest_growth
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.recheck import recheck

CHANGEABLE_FIELDS = ("lines", "origin")  # the origin is the user's file, with the same changes


def check(
    request: pb.SizeRequest, result: pb.PlanResult, client: EvaluatorClient, *, breaks_limits: bool
) -> checker.Verdict:
    """Check the changes, the costs, the rules and the limits. `client` has the result's network.

    `breaks_limits` is what the search found.
    """
    grid = Grid.of(result.network)
    _verify_changes(request, result, grid)
    checker.verify_costs(request, result)
    peak_factor = (request.economics.coincidence or 1) * heaviest_growth(request.economics)
    broken = checker.broken_rules(request, result, grid, peak_factor)
    electrical = recheck(
        client,
        request.limits,
        loss_kw=result.loss_kw if result.HasField("loss_kw") else math.nan,
        breaks_limits=breaks_limits,
        profiles=cases_to_check(request),
    )
    within_limits = electrical.within_limits and not broken
    warnings = electrical.warnings + broken + unrated_warning(grid, grid.switches.open)
    if breaks_limits or not electrical.within_limits:
        warnings += _overloaded_switches(electrical.flow)
    return checker.Verdict(electrical.flow, within_limits, warnings)


def _overloaded_switches(flow: RunFlowResponse) -> list[Finding]:
    return findings(
        "switch_overloaded",
        "Switch {each} is overloaded, and no conductor lifts its rating. "
        "Replace the switch, or move load away from it.",
        (violation.id for violation in flow.violations if violation.on_switch),
    )


def _verify_changes(request: pb.SizeRequest, result: pb.PlanResult, grid: Grid) -> None:
    """Raise unless the result's network is the request's, with just the listed lines replaced."""
    before = request.network
    after = result.network
    for field in before.DESCRIPTOR.fields:
        name = field.name
        if name not in CHANGEABLE_FIELDS and getattr(before, name) != getattr(after, name):
            raise RuntimeError(f"The answer changes the network's {name}.")
    checkpoint()

    closed = topology.closed_edges(grid, grid.switches.open).tolist()
    conductors = {conductor.id: conductor for conductor in request.catalogue}
    for position, (old, built, planned) in enumerate(
        zip(before.lines, after.lines, result.lines, strict=True)
    ):
        if planned.existing:
            if built != old:
                raise RuntimeError(f"The answer changes line {quoted(old.id)} without saying so.")
            continue
        same_place = (old.id, old.from_bus, old.to_bus) == (built.id, built.from_bus, built.to_bus)
        if not (same_place and closed[position] and old.length_km and planned.cost_factor == 1):
            raise RuntimeError(f"The answer may not replace line {quoted(old.id)}.")
        checker.require_close("a length", planned.length_m, old.length_km * 1000)
        conductor = conductors[planned.conductor]
        checker.verify_conductor(built, planned, conductor, grid.frequency_hz, old.derating or 1)
