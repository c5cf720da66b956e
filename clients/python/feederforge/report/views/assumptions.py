"""What was taken for granted: the operating cases, the taps, prices and rules."""

from collections.abc import Iterator
from typing import Any

from feederforge.report.scene import Scene
from feederforge.report.settings import (
    LayoutSettings,
    RestorationSettings,
    ScheduleSettings,
    SwitchingSettings,
)
from feederforge.report.views.parts import counted, hours_text, id_text
from feederforge.report.views.profiles import period_hours
from feederforge.report.views.savings import is_reliability_assumption
from feederforge.transport.feed_in import LOW_LOAD_SHARE, feeds_in_or_stores
from feederforge.v1.conductors_pb2 import ConductorRules, Economics
from feederforge.v1.network_pb2 import Finding, Network, ReliabilityDefaults
from feederforge.v1.reconfiguration_pb2 import (
    OBJECTIVE_LOSS,
    OBJECTIVE_SWITCHING,
    Objective,
    ReconfigureResult,
)

Statement = tuple[str, str]  # what it is about, and what holds

_CODES = ("one_moment", "representative_snapshots")
_OBJECTIVE_NAMES = {"LOSS": "loss", "ENS": "energy not supplied", "SWITCHING": "switch operations"}


def is_assumption(warning: Finding) -> bool:
    """Return whether a warning belongs with the assumptions, and not with the other notes."""
    return warning.code.startswith("assumed_") or warning.code in _CODES


def of(result: Any, scene: Scene) -> list[Statement]:
    """List the assumptions of whichever job a result is for."""
    settings = scene.settings
    warnings = getattr(result, "warnings", ())
    statements: list[Statement] = []
    if scene.network and not scene.site:
        statements += [("Load and generation", _cases_text(scene)), *_taps(scene.network)]
    if settings.load_factor is not None:
        statements.append(("Load factor", f"Every load is multiplied by {settings.load_factor:g}."))
    if scene.inputs.profiles and hasattr(result, "dark_buses"):
        statements.append(("Load restored or dark", "Each load counts with its mean power."))
    if settings.planned_outage:
        statements.append(("Outage", "It is planned, so load is moved before the isolation."))
    if settings.restoration:
        statements += _restoration(settings.restoration, scene)
    if isinstance(result, ReconfigureResult):
        statements += _worth(result, scene)
    if settings.switching:
        statements.append(("Switching", _switching_text(settings.switching, scene)))
    if settings.reliability is not None and any(map(is_reliability_assumption, warnings)):
        statements.append(("Reliability data", _reliability_text(settings.reliability)))
    if settings.reliability is not None and _is_about_reliability(result):
        statements += _faults(settings.reliability, settings.check_transfers)
    if settings.economics:
        statements += _economics(settings.economics, result, scene)
    if settings.conductor_rules is not None:
        statements.append(("Conductors", _conductors_text(settings.conductor_rules)))
    if settings.layout:
        statements += _layout(settings.layout)
    if settings.schedule:
        statements += _schedule(settings.schedule, scene)
    return statements + [("Note", each.message) for each in warnings if is_assumption(each)]


def _restoration(settings: RestorationSettings, scene: Scene) -> Iterator[Statement]:
    cold = "Load comes back as it was. --cold-load allows for more."
    if settings.cold_load_factor:
        cold = f"Load that was dark is picked up at {settings.cold_load_factor:g} times its power."
    yield "Cold load", cold
    if scene.network and feeds_in_or_stores(scene.network):
        text = "It is off at the pick-up, and back later. The limits apply at both moments."
        if settings.generation_rides_through:
            text = "It rides through, and is on as soon as supply is back."
        yield "Generation that loses supply", text
    if settings.outage_hours:
        length = hours_text(settings.outage_hours)
        yield "Time until the repair", f"{length}, with the pick-up in the first hour."
    text = "Those that get no worse are listed apart, and fail nothing."
    if settings.strict_limits:
        text = "They count like any other, and nothing is curtailed."
    yield "Earlier violations", text


def _cases_text(scene: Scene) -> str:
    profiles = scene.inputs.profiles
    if profiles:
        return "As in the load cases." if profiles.design_cases else "As in the profiles."
    if scene.settings.economics:
        return "The stored loads are today's peak."
    if scene.settings.schedule:
        return "As stored, with the loads times each day's load factor."
    return "As stored in the network, which is one moment."


def _taps(network: Network) -> Iterator[Statement]:
    if not network.transformers:
        return
    controls = network.controls
    has_set_point = controls.HasField("tap_set_point_pu")
    if not controls.enabled and not has_set_point:
        yield "Taps", "Frozen at their stored positions."
        return
    changers = [unit.tap_changer for unit in network.transformers if unit.HasField("tap_changer")]
    own = [changer.control for changer in changers if changer.HasField("control")]
    parts = []
    if own:
        bands = dict.fromkeys(
            f"{each.set_point_pu:.4g} ± {each.band_pu / 2:.2g} pu" for each in own
        )
        parts.append(f"{len(own)} by the network's own controllers, at {id_text(list(bands), 4)}")
    if has_set_point and len(changers) > len(own):
        parts.append(
            f"{len(changers) - len(own)} at a set point of {controls.tap_set_point_pu:g} pu"
        )
    if parts:
        yield "Taps", f"Controlled: {'; '.join(parts)}. Any others stay as stored."
    else:
        yield "Taps", "Controls are on, but no tap changer has one, so all stay as stored."


def _worth(result: ReconfigureResult, scene: Scene) -> Iterator[Statement]:
    names = [Objective.Name(each).removeprefix("OBJECTIVE_") for each in result.objectives]
    if names:
        yield "Minimised", ", ".join(_OBJECTIVE_NAMES.get(name, name) for name in names)
    price = scene.settings.price_per_kwh
    if price is not None:
        yield "Price", f"{price:g} per kWh lost."
    elif not result.HasField("annual_saving"):
        yield "Price", "None was given, so nothing is put into money. --price gives one."
    if result.loss_hours:
        loss = "mean loss" if scene.inputs.profiles else "loss"
        yield "A year's energy", f"The {loss} times {hours_text(result.loss_hours)}."


def _switching_text(rules: SwitchingSettings, scene: Scene) -> str:
    sentences = []
    if rules.locked:
        sentences.append(f"Locked: {id_text([scene.names.switch(id_) for id_ in rules.locked])}.")
    if locked := sum(
        bool(switch.locked or switch.tag) for switch in (scene.network or Network()).switches
    ):
        sentences.append(f"The network's data lock or tag {counted(locked, 'switch', 'switches')}.")
    if rules.remote_only:
        sentences.append(
            "Manual switches stay as they are, except to isolate a fault or to reclose."
        )
    if rules.max_operations is not None:
        sentences.append(f"At most {counted(rules.max_operations, 'operation')}.")
    if rules.keep_live:
        sentences.append("A live branch with a switch at an end stays live.")
    if rules.manual_cost_kw:
        sentences.append(f"A manual operation counts as {rules.manual_cost_kw:g} kW of loss.")
    return " ".join(sentences) or "No switch is locked, and any number may be operated."


def _given_or(message: Any, field: str, default: float) -> float:
    return getattr(message, field) if message.HasField(field) else default


def _reliability_text(defaults: ReliabilityDefaults) -> str:
    failures = _given_or(defaults, "line_failures_per_km_year", 0.065)
    repair = hours_text(_given_or(defaults, "line_repair_hours", 5))
    switching = hours_text(_given_or(defaults, "switching_hours", 1))
    return (
        f"Where the network has none: a line fails {failures:g} times per km and year, its repair "
        f"takes {repair}, and switching takes {switching}."
    )


def _is_about_reliability(result: Any) -> bool:
    if isinstance(result, ReconfigureResult):
        return not set(result.objectives) <= {OBJECTIVE_LOSS, OBJECTIVE_SWITCHING}
    return True


def _faults(faults: ReliabilityDefaults, check_transfers: bool) -> Iterator[Statement]:
    remote = "It is no faster than by hand."
    if faults.HasField("remote_switching_hours"):
        hours = hours_text(faults.remote_switching_hours)
        remote = f"Load that remote switches alone bring back waits {hours} at most."
    yield "Remote switching", remote
    temporary = "Only those that the network's data state."
    if rate := faults.temporary_failures_per_km_year:
        temporary = f"Where the network has none: {rate:g} per km of line and year."
    yield "Temporary faults", f"{temporary} A recloser clears them before a fuse blows."
    ties = "Those that are live from one end fail too." if faults.live_ties_fail else "None fails."
    yield "Open branches", ties
    transfers = "Not checked by power flow: a tie carries any load."
    if check_transfers:
        transfers = "Load that cannot be transferred within the limits waits for the repair."
    yield "Transfers", transfers


def _economics(economics: Economics, result: Any, scene: Scene) -> Iterator[Statement]:
    interest = f"{economics.interest_per_year * 100:g} % interest"
    yield "Investment", f"Recovered over {counted(economics.years, 'year')} at {interest}."
    loss = "mean loss" if period_hours(scene.inputs.profiles) else "loss at peak load"
    hours = hours_text(result.loss_hours or economics.loss_hours)
    yield "Losses", f"The {loss} times {hours} a year, at {economics.price_per_kwh:g} per kWh."
    growth = f"Loads change by {economics.growth_per_year * 100:+g} % a year."
    yield "Growth", growth if economics.growth_per_year else "None."
    if economics.HasField("coincidence"):
        yield "Coincidence", f"Every load is multiplied by {economics.coincidence:g}."
    if scene.site:
        yield "Supply", _supply_text(economics)
    elif economics.HasField("nominal_kv"):
        yield "Lines that may change", f"Those at the voltage nearest {economics.nominal_kv:g} kV."
    generates = scene.network is not None and feeds_in_or_stores(scene.network)
    if not scene.inputs.profiles and (generates or economics.HasField("feed_in_load_factor")):
        share = _given_or(economics, "feed_in_load_factor", LOW_LOAD_SHARE)
        cases = f"peak load without feed-in, and {share * 100:g} % of it with full feed-in"
        yield "Load cases", f"The limits apply at {cases}."


def _supply_text(settings: Any) -> str:
    power_factor = _given_or(settings, "power_factor", 0.9)
    return f"{settings.nominal_kv:g} kV, substations at 1 pu, power factor {power_factor:g}."


def _conductors_text(rules: ConductorRules) -> str:
    sentences = [f"At most {counted(rules.max_circuits or 1, 'circuit')} on a route."]
    if rules.HasField("max_types"):
        sentences.append(f"At most {counted(rules.max_types, 'type')}.")
    if rules.HasField("current_density_a_per_mm2"):
        sentences.append(f"At most {rules.current_density_a_per_mm2:g} A per mm².")
    if rules.taper:
        sentences.append("A new line is no larger than the line that feeds it, if that is new too.")
    return " ".join(sentences)


def _layout(layout: LayoutSettings) -> Iterator[Statement]:
    if layout.cost_per_km is not None:
        yield "Price", f"{layout.cost_per_km:,.10g} per km."
    elif layout.electrical and layout.has_price:
        yield (
            "Price",
            f"{layout.electrical.conductor.cost_per_km:,.10g} per km, as in the catalogue.",
        )
    else:
        yield "Price", "None was given, so costs read as metres. --cost-per-km gives one."
    if layout.electrical:
        yield "Supply", _supply_text(layout.electrical)
        yield "Conductor", layout.electrical.conductor.id
    sentences = []
    if layout.feeder_capacity_kva is not None:
        sentences.append(f"At most {layout.feeder_capacity_kva:,.10g} kVA on a feeder.")
    if layout.max_degree is not None:
        sentences.append(f"At most {counted(layout.max_degree, 'line')} at a load.")
    if layout.max_feeders is not None:
        sentences.append(f"At most {counted(layout.max_feeders, 'feeder')} at a substation.")
    if layout.no_crossings:
        sentences.append("No new line crosses another.")
    yield "Rules", " ".join(sentences) or "Only those in the points' own data."


def _schedule(schedule: ScheduleSettings, scene: Scene) -> Iterator[Statement]:
    kinds = ("outage", "work", "failure")
    weights = [f"{kind} {_given_or(schedule.weights, kind, 1):g}" for kind in kinds]
    yield "Weights on the costs", ", ".join(weights)
    if scene.network:
        hours = hours_text(schedule.outage_hours or 24)
        yield "Lost load", f"The network decides it. A branch is out for {hours} on each day."
    else:
        yield "Lost load", "As each job states it. No network was checked."
    if schedule.today:
        yield "Today", f"Day {schedule.today}. No job is placed before it, unless it has begun."
    if schedule.cost_per_move or schedule.cost_per_day_moved:
        per_day = f"{schedule.cost_per_day_moved:g} for each day"
        yield "Moving a job", f"It costs {schedule.cost_per_move:g}, and {per_day}."
