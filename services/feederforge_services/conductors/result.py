"""What the results of both jobs hold: the lines, their costs, and how those would change."""

import math
from collections.abc import Sequence

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.site_pb2 import PlannedLine
from feederforge_services.base.arrays import Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.binding_limits import binding_limits
from feederforge_services.conductors.economics import Economics
from feederforge_services.conductors.sizing.choices import picked
from feederforge_services.conductors.sizing.evaluator import SizingEvaluator
from feederforge_services.conductors.sizing.problem import SizingProblem, SizingSettings
from feederforge_services.conductors.switched_figures import switched_figures
from feederforge_services.serving.evaluator_client import EvaluatorClient

SENSITIVITY_FACTORS = (0.8, 1.2)


def priced_lines(
    problem: SizingProblem, chosen: Ints, lines: Sequence[PlannedLine], annual_cost: float
) -> pb.PlanResult:
    """Return a result with copies of the network's lines, given their conductors and costs."""
    catalogue = problem.settings.catalogue
    prices = picked(problem.price, chosen)
    result = pb.PlanResult(lines=lines, investment=prices.sum())
    result.annual_investment = result.investment * problem.settings.economics.recovery_factor
    if math.isfinite(annual_cost):
        annual_investment = picked(problem.choices.investment, chosen).sum()
        result.annual_loss_cost = annual_cost - annual_investment
    result.annual_cost = result.annual_investment + result.annual_loss_cost

    materials: dict[int, pb.Material] = {}
    for row in np.flatnonzero(chosen != problem.choices.keep).tolist():
        type_ = int(catalogue.type_of[chosen[row]])
        line = result.lines[problem.lines[row]]
        line.conductor = catalogue.index.ids[type_]
        line.circuits = catalogue.circuits[chosen[row]]
        line.cost = prices[row]
        line.existing = False
        if type_ not in materials:
            materials[type_] = pb.Material(conductor=line.conductor)
        materials[type_].lines += 1
        materials[type_].length_m += line.length_m * line.circuits
        materials[type_].cost += line.cost
    result.materials.extend(materials[type_] for type_ in sorted(materials))
    checkpoint()
    return result


def add_power_flow(
    result: pb.PlanResult, problem: SizingProblem, chosen: Ints, evaluator: SizingEvaluator
) -> None:
    """Add the loss, the loadings and the limits that bind, if the power flow has a solution."""
    cases = evaluator.figures(chosen[None], details=True)
    model = evaluator.fit_to(chosen, cases)
    if model is None:
        return
    loss_kw = evaluator.figures(chosen[None]).loss_kw[0]  # to the digit as the search had it
    set_loss(result, loss_kw, problem.settings.economics)
    loadings = cases.branch_loading_percent[:, : len(result.lines)].max(axis=0)
    for line, percent in zip(result.lines, loadings.tolist(), strict=True):
        line.loading_percent = percent
    ids = problem.grid.edges.branches.names(problem.lines)
    binding = binding_limits(problem.choices, model, chosen, ids, evaluator.overloads_switch)
    result.binding_limits.extend(binding)


def set_loss(result: pb.PlanResult, loss_kw: float, economics: Economics) -> None:
    """Give a result its loss, and the costs that follow from that."""
    result.loss_kw = loss_kw
    result.loss_hours = economics.loss_hours
    result.annual_loss_cost = economics.loss_price * loss_kw
    result.annual_cost = result.annual_investment + result.annual_loss_cost


def load_sensitivities(
    result: pb.PlanResult,
    settings: SizingSettings,
    client: EvaluatorClient,
    *,
    load_scale: float = 1.0,
    outages: Ints | None = None,
) -> list[pb.Sensitivity]:
    """Return the answer's cost with more and less load, and whether it then keeps its limits.

    `client` has the result's network, and `load_scale` takes its loads to those of the request.
    Each of the outages is a row of switches to toggle.
    """
    sensitivities = []
    for factor in SENSITIVITY_FACTORS:
        cases = settings.load_cases(load_scale * factor)
        setup = EvaluateSetup(limits=settings.limits, profiles=cases)
        normal = client.session(setup).evaluate_stored()
        within_limits = bool(normal.violation_pu[0] == 0)
        if within_limits and outages is not None:
            setup = EvaluateSetup(limits=settings.outage_limits, profiles=cases)
            after = switched_figures(client.session(setup), outages.tolist())
            within_limits = bool((after.violation_pu == 0).all())
        cost = result.annual_investment + settings.economics.loss_price * normal.loss_kw[0]
        sensitivities.append(
            pb.Sensitivity(
                parameter="load",
                factor=factor,
                annual_cost=None if math.isnan(cost) else cost,
                within_limits=within_limits,
            )
        )
    return sensitivities


def price_sensitivities(result: pb.PlanResult, within_limits: bool) -> list[pb.Sensitivity]:
    """Return the answer's cost at a higher and a lower price of energy."""
    return [
        pb.Sensitivity(
            parameter="price",
            factor=factor,
            annual_cost=result.annual_investment + factor * result.annual_loss_cost,
            within_limits=within_limits,
        )
        for factor in SENSITIVITY_FACTORS
    ]
