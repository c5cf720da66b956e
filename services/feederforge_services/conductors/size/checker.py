"""The final check of a sized network, from the request and the result alone."""

import math

from feederforge.transport import wire
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings, quoted
from feederforge_services.conductors import checker
from feederforge_services.conductors.checked_cases import cases_to_check, heaviest_growth
from feederforge_services.conductors.size.cases import operating_cases, takes_default_extremes
from feederforge_services.conductors.size.every_step import in_each_case
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import profiles_of, snapshots_of
from feederforge_services.network.rating_warnings import unrated_warning
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.serving.recheck import LOSS_TOLERANCE, recheck_snapshots

CHANGEABLE_FIELDS = ("lines", "origin")  # the origin is the user's file, with the same changes


def check(
    request: pb.SizeRequest, result: pb.PlanResult, client: EvaluatorClient
) -> tuple[checker.Verdict, wire.Batch]:
    """Check the changes, the costs, the rules and the limits. `client` has the result's network.

    Return the verdict, and the answer's figures in each case.
    """
    grid = Grid.of(result.network)
    _verify_changes(request, result, grid)
    checker.verify_costs(request, result)
    peak_factor = (request.economics.coincidence or 1) * heaviest_growth(request.economics)
    broken = checker.broken_rules(request, result, grid, peak_factor)
    load_cases = cases_to_check(request, takes_default_extremes(request))
    cases = operating_cases(request, grid, snapshots_of(grid, request.profiles), load_cases)
    by_case = in_each_case(client, request.limits, cases)
    if result.HasField("loss_kw"):
        _verify_loss(result.loss_kw, float(cases.weights @ by_case.loss_kw))
    electrical = recheck_snapshots(
        client, request.limits, cases, by_case, profiles=profiles_of(cases)
    )
    keeps_limits = electrical.within_limits and not by_case.violation_pu.any()
    warnings = electrical.warnings + broken + unrated_warning(grid, grid.switches.open)
    if not keeps_limits:
        warnings += _overloaded_switches(electrical.flow)
    return checker.Verdict(electrical.flow, keeps_limits and not broken, warnings), by_case


def _verify_loss(stated_kw: float, found_kw: float) -> None:
    if not math.isclose(stated_kw, found_kw, rel_tol=LOSS_TOLERANCE, abs_tol=1e-3):
        raise RuntimeError(f"The answer loses {found_kw} kW, and not {stated_kw}.")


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
