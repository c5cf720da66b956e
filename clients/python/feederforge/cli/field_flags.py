"""Rewords a server's messages for the command line.

A server knows no flags. It names a field of the request by its path, in backticks, as in
`limits.min_voltage_pu`. Where a flag of the command sets that field, the user reads the flag.
"""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

Flags = Mapping[str, str]  # by the path of the field that each sets


def _within(parent: str, flags: Flags) -> dict[str, str]:
    return {f"{parent}.{path}": flag for path, flag in flags.items()}


_LIMITS = {
    "limits.min_voltage_pu": "--vmin",
    "limits.max_voltage_pu": "--vmax",
    "limits.max_loading_percent": "--max-loading",
}
_EMERGENCY_LIMITS = {
    "emergency_limits.min_voltage_pu": "--emergency-vmin",
    "emergency_limits.max_voltage_pu": "--emergency-vmax",
    "emergency_limits.max_loading_percent": "--emergency-max-loading",
}
_SEARCH = {
    "options.method": "--method",
    "options.seed": "--seed",
    "options.budget.time_limit_seconds": "--time-limit",
    "options.budget.max_evaluations": "--max-evaluations",
    "options.population": "--population",
    "options.iterations": "--iterations",
}
_TABLES = {"table_options.columns": "--column", "table_options.encoding": "--encoding"}
_NETWORK = {
    "side_tables": "--data",
    "controls.enabled": "--controls on",
    "controls.tap_set_point_pu": "--tap-setpoint",
    "profiles": "--profiles",
    "selection.first": "--from",
    "selection.last": "--until",
    "selection.cases": "--cases",
    **_TABLES,
}
_RELIABILITY_DEFAULTS = {
    "line_failures_per_km_year": "--failure-rate",
    "line_repair_hours": "--repair-hours",
    "switching_hours": "--switching-hours",
    "remote_switching_hours": "--remote-switching-hours",
    "temporary_failures_per_km_year": "--temporary-failure-rate",
    "live_ties_fail": "--live-ties-fail",
}
_SWITCHING_RULES = {
    "rules.locked": "--lock",
    "rules.max_operations": "--max-switching",
    "rules.remote_only": "--remote-only",
    "rules.max_fault_ka": "--max-fault-ka",
}
_SITE = {
    "routes": "--routes",  # of the request that reads the site
    "forbidden_areas": "--forbidden",  # likewise
    "crs": "--crs",  # likewise
    "snap_m": "--snap",  # likewise
    **_TABLES,
    "site.routes": "--routes",
    "site.forbidden_areas": "--forbidden",
    "site.also_straight": "--also-straight",
    "warm_start": "--warm-start",
}
_CONDUCTOR_CHOICE = {
    "catalogue": "--conductors",
    "economics.nominal_kv": "--kv",
    "economics.power_factor": "--power-factor",
    "economics.years": "--years",
    "economics.interest_per_year": "--interest",
    "economics.price_per_kwh": "--price",
    "economics.loss_hours": "--loss-hours",
    "economics.growth_per_year": "--growth",
    "economics.coincidence": "--coincidence",
    "economics.feed_in_load_factor": "--feed-in",
    "rules.current_density_a_per_mm2": "--current-density",
    "rules.max_circuits": "--max-circuits",
    "rules.max_types": "--max-types",
    "rules.taper": "--taper",
}

BY_COMMAND: dict[str, Flags] = {
    "flow": {
        "open": "--open",
        "engine": "--engine",
        **_NETWORK,
        **_LIMITS,
    },
    "reliability": {
        "open": "--open",
        "every_fault": "--check-transfers",  # of the audit's request, as the limits are
        **_NETWORK,
        **_within("defaults", _RELIABILITY_DEFAULTS),
        **_LIMITS,
        **_EMERGENCY_LIMITS,
    },
    "reconfigure": {
        "objectives": "--objectives",
        "manual_cost_kw": "--manual-cost",
        "keep_live": "--keep-live",
        "price_per_kwh": "--price",
        "loss_hours": "--loss-hours",
        "warm_start": "--warm-start",
        **_SWITCHING_RULES,
        **_NETWORK,
        **_LIMITS,
        **_within("reliability", _RELIABILITY_DEFAULTS),
        **_SEARCH,
    },
    "restore": {
        "faults": "--fault",
        "every_fault": "--every-fault",
        "planned": "--planned",
        "tripped": "--tripped",
        "repaired": "--repaired",
        "cold_load_factor": "--cold-load",
        "generation_rides_through": "--generation-rides-through",
        "outage_hours": "--outage-hours",
        "live_ties_fail": "--live-ties-fail",
        "strict_limits": "--strict-limits",
        "load_factor": "--load-factor",
        **_SWITCHING_RULES,
        **_NETWORK,
        **_LIMITS,
        **_EMERGENCY_LIMITS,
        **_SEARCH,
    },
    "layout": {
        "feeder_capacity_kva": "--feeder-capacity-kva",
        "max_degree": "--max-degree",
        "max_feeders": "--max-feeders",
        "cost_per_km": "--cost-per-km",
        "no_crossings": "--no-crossings",
        "electrical.nominal_kv": "--kv",
        "electrical.power_factor": "--power-factor",
        "electrical.conductor": "--conductor",
        "electrical.existing_conductors": "--conductors",
        **_SITE,
        **_within("electrical", _LIMITS),
        **_LIMITS,  # as the evaluator names them, in messages that are passed on
        **_SEARCH,
    },
    "plan": {
        "n_minus_1": "--n-1",
        **_SITE,
        **_CONDUCTOR_CHOICE,
        **_LIMITS,
        **_EMERGENCY_LIMITS,
        **_SEARCH,
    },
    "size": {**_CONDUCTOR_CHOICE, **_NETWORK, **_LIMITS, **_SEARCH},
    "schedule": {
        "outages": "--network",
        "outages.network": "--network",
        "outages.hours_per_day": "--outage-hours",
        "outages.profiles": "--profiles",
        "weights": "--weights",
        "check": "--check",
        "replanning.earlier": "--earlier",
        "replanning.today": "--today",
        "replanning.cost_per_move": "--move-cost",
        "replanning.cost_per_day_moved": "--move-cost-per-day",
        **_NETWORK,
        **_within("outages", _LIMITS),
        **_LIMITS,  # as a restoration names them, in messages that are passed on
        **_SEARCH,
    },
    "check": {**_NETWORK, **_LIMITS},  # its findings advise on the other commands' limits
    "convert": {"open": "--open", "format": "--to", **_NETWORK},
}

# A server puts a user's ids and text in double quotes. Those are matched only to be passed over.
_QUOTED_TEXT_OR_FIELD = re.compile(r'"(?:\\.|[^"\\\n])*"|`(?P<path>[\w.\[\]]+)`')


def reworded(message: str, flags: Flags) -> str:
    """Put each flag in place of its field. A part of a field stays, with the flag after it."""

    def replacement(match: re.Match[str]) -> str:
        path = match["path"]
        if path is None:
            return match[0]
        if path in flags:
            return flags[path]
        wholes = [whole for whole in flags if path.startswith((f"{whole}.", f"{whole}["))]
        return f"{match[0]} ({flags[max(wholes, key=len)]})" if wholes else match[0]

    return _QUOTED_TEXT_OR_FIELD.sub(replacement, message)


def reword_error(error: Exception, flags: Flags) -> None:
    """Reword an error in place, if it came from a server. The SDK's errors name no fields."""
    import grpc

    if isinstance(error.__context__, grpc.RpcError):
        error.args = (reworded(str(error), flags),)


def reword_findings(message: Any, flags: Flags) -> None:
    """Reword, in place, every finding that a message holds at any depth."""
    if message.DESCRIPTOR.name == "Finding":
        message.message = reworded(message.message, flags)
        return
    for field, value in message.ListFields():
        if field.message_type and _can_hold_findings(field.message_type):
            for inner in value if field.is_repeated else [value]:
                reword_findings(inner, flags)


@cache
def _can_hold_findings(descriptor: Any) -> bool:
    """Return whether a kind of message is worth a look, which a large network's buses are not."""
    inner = [field.message_type for field in descriptor.fields if field.message_type]
    return descriptor.name == "Finding" or any(map(_can_hold_findings, inner))
