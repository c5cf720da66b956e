"""A sized network as a PlanResult: its costs, what binds it, and pandapower's word on it."""

from collections.abc import Sequence

import numpy as np

from feederforge.transport import wire
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import evaluator_pb2
from feederforge.v1.network_pb2 import Finding, Network, Profiles
from feederforge.v1.site_pb2 import PlannedLine
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import findings
from feederforge_services.conductors.study import Study
from feederforge_services.serving import recheck

SENSITIVITY_FACTORS = (0.8, 1.2)
REASONS = {
    "current_density": "The current density rules out the cheapest conductor for {ids}.",
    "loading": "The cheapest conductor for {ids} would be overloaded.",
    "outage": "The cheapest conductor for {ids} would be overloaded during an outage.",
    "voltage": "The cheapest conductor for {ids} would break a voltage limit.",
    "taper": "With the cheapest conductor for {ids}, sizes would grow away from the source.",
    "max_types": "The cheapest conductor for {ids} would be one type too many.",
}


def described(
    study: Study, chosen: Ints, lines: Sequence[PlannedLine], cost: float
) -> pb.PlanResult:
    """`lines` are the network's, and are copied."""
    options, economics, choices = study.terms.options, study.terms.economics, study.choices
    prices = choices.pick(study.price, chosen)
    result = pb.PlanResult(lines=lines, investment=prices.sum())
    result.annual_investment = result.investment * economics.recovery
    if np.isfinite(cost):
        result.annual_loss_cost = max(cost - result.annual_investment, 0)
    result.annual_cost = result.annual_investment + result.annual_loss_cost
    materials: dict[int, pb.Material] = {}
    for position, option, price in zip(study.lines.tolist(), chosen.tolist(), prices, strict=True):
        if option != choices.keep:
            line, kind = result.lines[position], options.kind[option]
            line.conductor, line.circuits = options.index.ids[kind], options.circuits[option]
            line.cost, line.existing = price, False
            material = materials.setdefault(kind, pb.Material(conductor=line.conductor))
            material.lines += 1
            material.length_m += line.length_m * line.circuits
            material.cost += price
    result.materials.extend(materials[kind] for kind in sorted(materials))
    return result


def complete(study: Study, chosen: Ints, result: pb.PlanResult, scale: float) -> bool:
    """Check result.network, whose loads are the study's over `scale`. Return if it is in limits."""
    terms, own = study.terms, study.figures(chosen[None])
    profiles = terms.economics.profiles(scale)
    request = evaluator_pb2.RunFlowRequest(
        network=result.network,
        engine=evaluator_pb2.ENGINE_PANDAPOWER,
        limits=terms.limits,
        profiles=profiles,
    )
    result.check.CopyFrom(terms.pool.run_flow(request))
    within, warnings = recheck.verdict(result.check, own.loss_kw[0], own.violation_pu[0] != 0)
    result.warnings.extend(warnings)
    if np.isnan(own.loss_kw[0]):
        return False
    result.loss_kw = own.loss_kw[0]
    loading = study.figures(chosen[None], details=True).branch_loading_percent.max(axis=0)
    for line, percent in zip(result.lines, loading.tolist(), strict=False):
        line.loading_percent = percent
    within &= _add_contingencies(study, chosen, result)
    result.binding_limits.extend(_binding(study, chosen, result.lines))
    for factor in SENSITIVITY_FACTORS:
        cost = result.annual_investment + factor * result.annual_loss_cost
        result.sensitivities.add(
            parameter="price", factor=factor, annual_cost=cost, within_limits=within
        )
    for factor in SENSITIVITY_FACTORS:
        loss, kept = _at_load(study, result.network, terms.economics.profiles(scale * factor))
        cost = result.annual_investment + terms.economics.loss_price * loss
        result.sensitivities.add(
            parameter="load",
            factor=factor,
            annual_cost=cost if cost == cost else None,
            within_limits=kept,
        )
    return within and bool(study.choices.allowed(chosen[None])[0])


def _at_load(study: Study, network: Network, profiles: Profiles) -> tuple[float, bool]:
    terms, batches = study.terms, []
    for limits, toggled in [
        (terms.limits, np.empty((1, 0), int)),
        *[(terms.emergency_limits, study.outages)] * bool(len(study.outages)),
    ]:
        batch = evaluator_pb2.CandidateBatch(count=len(toggled), toggled=wire.pack_lists(toggled))
        setup = evaluator_pb2.EvaluateSetup(limits=limits, profiles=profiles)
        with terms.pool.streams(network, setup) as streams:
            batches.append(wire.Batch.join(streams.run([batch], last=True), len(toggled)))
    return batches[0].loss_kw[0], all((own.violation_pu == 0).all() for own in batches)


def _add_contingencies(study: Study, chosen: Ints, result: pb.PlanResult) -> bool:
    if not len(study.outages):
        return True
    after, ids = study.figures(chosen[None], outages=True), study.grid.switches.index.ids
    for row, (line, tie) in enumerate(study.outages.tolist()):
        result.contingencies.add(
            line=ids[line],
            close=ids[tie],
            min_voltage_pu=np.nan_to_num(after.min_voltage_pu[row]),
            max_loading_percent=np.nan_to_num(after.max_loading_percent[row]),
            within_limits=bool(after.feasible[row]),
        )
    failing = [own.line for own in result.contingencies if not own.within_limits]
    message = (
        "After the loss of {ids}, the emergency limits are broken. --emergency-vmin and "
        "--emergency-max-loading loosen them, and --max-circuits allows stronger lines."
    )
    result.warnings.extend(findings("outage_limits_broken", message, failing))
    return not failing


def _binding(study: Study, chosen: Ints, lines: Sequence[PlannedLine]) -> list[Finding]:
    model, choices = study.fit(chosen), study.choices
    if model is None:
        return []
    cost = model.cost.copy()
    cost[~choices.offered[:, -1], -1] = np.inf
    held: dict[str, list[str]] = {code: [] for code in REASONS}
    for line in np.flatnonzero(cost.min(axis=1) < choices.pick(cost, chosen) * (1 - 1e-9)):
        changed = chosen.copy()
        changed[line] = option = cost[line].argmin()
        stops = {
            "current_density": not choices.offered[line, option],
            "loading": not model.carries[line, option],
            "outage": not model.carries_outages[line, option],
            "taper": not choices.tapers(changed[None])[0],
            "max_types": not choices.few_types(changed[None])[0],
        }
        code = next((code for code, stop in stops.items() if stop), "voltage")
        if code != "voltage" or model.broken_rows(changed):
            held[code].append(lines[study.lines[line]].id)
    return [own for code, ids in held.items() for own in findings(code, REASONS[code], ids)]
