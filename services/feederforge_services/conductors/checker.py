"""The checks that a plan and a sized network share. They read only the request and the result.

A result that contradicts itself or its request is a fault of ours, and raises RuntimeError.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Finding, Line
from feederforge.v1.site_pb2 import ConductorType, PlannedLine
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings, quoted
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.supply_tree import SupplyTree

Request = pb.PlanRequest | pb.SizeRequest

SLACK = 1 + 1e-8
RULES_BROKEN = "rules_broken"


@dataclass(frozen=True)
class Verdict:
    """What the final check finds."""

    flow: RunFlowResponse  # the reference engine's
    within_limits: bool  # and within the rules
    warnings: list[Finding]


def require_close(what: str, stated: float, true: float) -> None:
    """Raise unless a figure of the result is the true one, up to rounding."""
    if not math.isclose(stated, true, rel_tol=1e-7, abs_tol=1e-9):
        raise RuntimeError(f"The answer gives {stated:.9g} for {what}, which is {true:.9g}.")


def verify_costs(request: Request, result: pb.PlanResult) -> None:
    """Work out every cost again from the catalogue, the lines and the loss."""
    price_per_km = {conductor.id: conductor.cost_per_km for conductor in request.catalogue}
    investment = 0.0
    for line in result.lines:
        cost = 0.0
        if not line.existing:
            km = line.length_m / 1000 * line.circuits
            cost = price_per_km[line.conductor] * km * line.cost_factor
        require_close("the cost of a line", line.cost, cost)
        investment += cost
    require_close("the investment", result.investment, investment)
    require_close("the materials", sum(material.cost for material in result.materials), investment)

    economics = request.economics
    recovery_factor = 1 / economics.years
    if interest := economics.interest_per_year:
        recovery_factor = interest / -math.expm1(-economics.years * math.log1p(interest))
    annuity = recovery_factor * investment
    loss_cost = result.loss_kw * economics.loss_hours * economics.price_per_kwh
    require_close("the annual investment", result.annual_investment, annuity)
    require_close("the annual cost of losses", result.annual_loss_cost, loss_cost)
    require_close("the annual cost", result.annual_cost, annuity + loss_cost)


def verify_conductor(
    built: Line,
    planned: PlannedLine,
    conductor: ConductorType,
    frequency_hz: float,
    derating: float = 1.0,
) -> None:
    """Raise unless a line of the result's network has the conductor that the result names.

    `derating` is that of the line's route, as the request has it.
    """
    if (built.id, built.from_bus, built.to_bus) != (planned.id, planned.from_id, planned.to_id):
        raise RuntimeError(f"The answer's network does not have its line {quoted(planned.id)}.")
    km = planned.length_m / 1000
    circuits = planned.circuits
    farads = conductor.c_nf_per_km * 1e-9 * km * circuits
    require_close("a resistance", built.r_ohm, conductor.r_ohm_per_km * km / circuits)
    require_close("a reactance", built.x_ohm, conductor.x_ohm_per_km * km / circuits)
    require_close("a susceptance", built.b_us, 2e6 * math.pi * frequency_hz * farads)
    require_close("a rating", built.max_a, conductor.max_a * circuits * derating)
    require_close("a derating", built.derating or 1, derating)


def broken_rules(
    request: Request, result: pb.PlanResult, grid: Grid, peak_factor: float
) -> list[Finding]:
    """Return the conductor rules that the new lines break.

    `grid` is that of the result's network, and `peak_factor` takes its loads to the heaviest year's.
    """
    rules = request.rules
    new = {edge: line for edge, line in enumerate(result.lines) if not line.existing}
    area_of_type = {conductor.id: conductor.area_mm2 for conductor in request.catalogue}
    area = {edge: area_of_type[line.conductor] * line.circuits for edge, line in new.items()}
    tree = SupplyTree.of(grid, grid.switches.open)
    checkpoint()

    def broken(message: str, edges: Iterable[int]) -> list[Finding]:
        return findings(RULES_BROKEN, message, (new[edge].id for edge in edges))

    found = broken(
        "Line {each} has more circuits than `rules.max_circuits`.",
        (edge for edge, line in new.items() if line.circuits > (rules.max_circuits or 1)),
    )
    bought = sorted({line.conductor for line in new.values()})
    if rules.HasField("max_types") and len(bought) > rules.max_types:
        found += findings(RULES_BROKEN, "The types {ids} are more than `rules.max_types`.", bought)
    if rules.taper:
        found += broken(
            "Line {each} is larger than the new line that feeds it, against `rules.taper`.",
            _larger_than_feeding_line(grid, tree, area),
        )
    if rules.HasField("current_density_a_per_mm2"):
        most_a = {edge: rules.current_density_a_per_mm2 * mm2 for edge, mm2 in area.items()}
        found += broken(
            "Line {each} carries more than `rules.current_density_a_per_mm2` allows.",
            _too_dense(grid, tree, most_a, peak_factor),
        )
    return found


def _larger_than_feeding_line(grid: Grid, tree: SupplyTree, area: dict[int, float]) -> list[int]:
    """Return the new lines with more area than a new line that feeds them, directly or by couplers."""
    larger = []
    for bus, edge in enumerate(tree.edge.tolist()):
        if edge not in area:
            continue
        above = tree.parent[bus]
        while tree.edge[above] >= 0 and grid.edges.is_coupler[tree.edge[above]]:
            above = tree.parent[above]
        if area[edge] > area.get(int(tree.edge[above]), math.inf) * SLACK:
            larger.append(edge)
    return larger


def _too_dense(
    grid: Grid, tree: SupplyTree, most_a: dict[int, float], peak_factor: float
) -> list[int]:
    """Return the new lines whose peak load, at nominal voltage, draws more than they may carry."""
    kva_beyond = abs(tree.sum_beyond(grid.buses.load)) * BASE_KVA * peak_factor
    too_dense = []
    for edge, kva in zip(tree.edge.tolist(), kva_beyond.tolist(), strict=True):
        if edge in most_a:
            kv = grid.buses.kv[grid.edges.ends[edge, 0]]
            if kva / (math.sqrt(3) * kv) > most_a[edge] * SLACK:
                too_dense.append(edge)
    return too_dense
