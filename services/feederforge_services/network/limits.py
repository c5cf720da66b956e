"""Voltage and loading limits, and by how much a solved state breaks them."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import quoted
from feederforge_services.network.grid import Grid

SLACK_PU = 1e-9  # a limit counts as broken beyond this
FIELD_OF_LIMIT = {
    pb.LIMIT_KIND_MIN_VOLTAGE_PU: "min_voltage_pu",
    pb.LIMIT_KIND_MAX_VOLTAGE_PU: "max_voltage_pu",
    pb.LIMIT_KIND_MAX_LOADING_PERCENT: "max_loading_percent",
}


def during_outage(normal: Limits, emergency: Limits) -> Limits:
    """Return the emergency limits, with the normal ones where those are unset."""
    merged = Limits()
    merged.MergeFrom(normal)
    merged.MergeFrom(emergency)
    return merged


def excesses(
    grid: Grid, limits: Sequence[Floats], lowest: Floats, highest: Floats, loading: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return how far each bus is too low and too high, and each branch overloaded, per unit.

    `limits` are those of `Grid.limits`. The excess is 0 within a limit, and at an unfed bus.
    """
    min_voltage, max_voltage, max_loading = limits
    watched = ~grid.buses.internal
    too_low = (min_voltage - lowest) * watched
    too_high = (highest - max_voltage) * watched
    overload = (loading - max_loading[: len(loading)]) * 0.01
    return _beyond_slack(too_low), _beyond_slack(too_high), _beyond_slack(overload)


def _beyond_slack(excess: Floats) -> Floats:
    return np.where(excess > SLACK_PU, excess, 0.0)


def violations_of(
    grid: Grid, limits: Sequence[Floats], lowest: Floats, highest: Floats, loading: Floats
) -> list[pb.Violation]:
    """List the broken limits, worst first, from each bus's extremes and each branch's loading."""
    bus_ids, branch_ids = grid.buses.index.ids, grid.edges.branches.ids
    found = []
    for kind, ids, values, limit, excess in zip(
        FIELD_OF_LIMIT,
        (bus_ids, bus_ids, branch_ids),
        (lowest, highest, loading),
        limits,
        excesses(grid, limits, lowest, highest, loading),
        strict=True,
    ):
        for i in np.flatnonzero(excess):
            violation = pb.Violation(id=ids[i], kind=kind, value=values[i], limit=limit[i])
            found.append((excess[i], violation))
    found.sort(key=lambda entry: -entry[0])
    return [violation for _, violation in found]


def described(violation: pb.Violation) -> str:
    """Put a violation into words."""
    id_, value, limit = quoted(violation.id), violation.value, violation.limit
    if violation.kind == pb.LIMIT_KIND_MAX_LOADING_PERCENT:
        return f"branch {id_} is loaded to {value:.1f} %, above its limit of {limit:g} %"
    side = "below" if violation.kind == pb.LIMIT_KIND_MIN_VOLTAGE_PU else "above"
    return f"bus {id_} is at {value:.4f} pu, {side} its limit of {limit:g} pu"
