"""Voltage and loading limits, and by how much a solved state breaks them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from feederforge.transport.figure_text import loading_text, voltage_text
from feederforge.transport.limits import DEFAULT_MAX_LOADING_PERCENT
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.network.grid import Grid

SLACK_PU = 1e-9  # a limit counts as broken beyond this
FIELD_OF_LIMIT = {
    pb.LIMIT_KIND_MIN_VOLTAGE_PU: "min_voltage_pu",
    pb.LIMIT_KIND_MAX_VOLTAGE_PU: "max_voltage_pu",
    pb.LIMIT_KIND_MAX_LOADING_PERCENT: "max_loading_percent",
}


def max_switch_loading(given: Limits) -> float:
    """Return the highest loading allowed in any rated switch. A branch's own limit is not its."""
    return given.max_loading_percent or DEFAULT_MAX_LOADING_PERCENT


class ElementLimits(NamedTuple):
    """The limits of each bus and each edge."""

    min_voltage: Floats
    max_voltage: Floats
    max_loading: Floats
    max_switch_loading: Floats  # of the rated switches on each edge

    @classmethod
    def of(
        cls, grid: Grid, given: Limits, tolerated: Iterable[pb.Violation] = ()
    ) -> "ElementLimits":
        """Return a request's limits, each widened to the value of any tolerated violation of it."""
        of_switches = np.full(len(grid.edges), max_switch_loading(given))
        min_voltage, max_voltage, max_loading = grid.limits(given)
        limits = cls(min_voltage.copy(), max_voltage.copy(), max_loading.copy(), of_switches)
        for violation in tolerated:
            limits._widen(grid, violation)
        return limits

    def _widen(self, grid: Grid, violation: pb.Violation) -> None:
        field = "`setup.tolerated`"
        value = violation.value
        if violation.kind not in FIELD_OF_LIMIT or not 0 <= value < np.inf:
            raise InputError(f"{field}: {quoted(violation.id)} needs a kind, and a finite value.")
        if violation.kind == pb.LIMIT_KIND_MIN_VOLTAGE_PU:
            np.minimum.at(self.min_voltage, grid.buses.index.find([violation.id], field), value)
        elif violation.kind == pb.LIMIT_KIND_MAX_VOLTAGE_PU:
            np.maximum.at(self.max_voltage, grid.buses.index.find([violation.id], field), value)
        elif violation.on_switch:
            edge = grid.switches.edge[grid.switches.index.find([violation.id], field)]
            np.maximum.at(self.max_switch_loading, edge, value)
        else:
            np.maximum.at(self.max_loading, grid.edges.branches.find([violation.id], field), value)


class Stresses(NamedTuple):
    """The figures of a solved state that limits apply to. Over snapshots, the worst of each."""

    lowest: Floats  # each bus's voltage; NaN if it is unfed
    highest: Floats
    branch_loading: Floats
    switch_loading: Floats  # of the rated switches


class _Comparison(NamedTuple):
    """One kind of limit, at each of the elements that have it."""

    kind: pb.LimitKind.ValueType
    ids: Sequence[str]
    values: Floats
    limits: Floats
    excess: Floats  # per unit; 0 within the limit, and at an unfed bus
    on_switch: bool = False


def _compare(grid: Grid, limits: ElementLimits, stresses: Stresses) -> list[_Comparison]:
    """Compare low voltages, high voltages, branches and switches with their limits."""
    lowest, highest, branch_loading, switch_loading = stresses
    min_voltage, max_voltage, max_loading, of_switches = limits
    max_loading = max_loading[: len(branch_loading)]
    switch_limit = of_switches[grid.rated_switches.edge]
    watched = ~grid.buses.internal
    too_low = _beyond_slack((min_voltage - lowest) * watched)
    too_high = _beyond_slack((highest - max_voltage) * watched)
    overload = _beyond_slack((branch_loading - max_loading) * 0.01)
    switch_overload = _beyond_slack((switch_loading - switch_limit) * 0.01)

    buses = grid.buses.index.ids
    branches = grid.edges.branches.ids
    switches = grid.switches.index.names(grid.rated_switches.switch)
    loading = pb.LIMIT_KIND_MAX_LOADING_PERCENT
    return [
        _Comparison(pb.LIMIT_KIND_MIN_VOLTAGE_PU, buses, lowest, min_voltage, too_low),
        _Comparison(pb.LIMIT_KIND_MAX_VOLTAGE_PU, buses, highest, max_voltage, too_high),
        _Comparison(loading, branches, branch_loading, max_loading, overload),
        _Comparison(
            loading, switches, switch_loading, switch_limit, switch_overload, on_switch=True
        ),
    ]


def _beyond_slack(excess: Floats) -> Floats:
    return np.where(excess > SLACK_PU, excess, 0.0)


def violation_pu(grid: Grid, limits: ElementLimits, stresses: Stresses) -> float:
    """Return how far one snapshot breaks the limits, summed over buses, branches and switches."""
    too_low, too_high, branches, switches = _compare(grid, limits, stresses)
    at_buses = np.maximum(too_low.excess, too_high.excess).sum()
    return at_buses + branches.excess.sum() + grid.rated_switches.sum_of_worst(switches.excess)


def violations_of(
    grid: Grid,
    limits: ElementLimits,
    stresses: Stresses,
    snapshot_of: Callable[[int, int], str] = lambda figure, position: "",
) -> list[pb.Violation]:
    """List the broken limits, worst first.

    `snapshot_of` names when an element has its value in one of the stresses' four figures.
    """
    found = []
    for figure, compared in enumerate(_compare(grid, limits, stresses)):
        for position in np.flatnonzero(compared.excess).tolist():
            violation = pb.Violation(
                id=compared.ids[position],
                kind=compared.kind,
                value=compared.values[position],
                limit=compared.limits[position],
                on_switch=compared.on_switch,
                snapshot=snapshot_of(figure, position),
            )
            found.append((compared.excess[position], violation))
    found.sort(key=lambda entry: -entry[0])
    return [violation for _, violation in found]


def excess_pu(violation: pb.Violation) -> float:
    """Return how far a violation is beyond its limit, as `violation_pu` counts it."""
    is_loading = violation.kind == pb.LIMIT_KIND_MAX_LOADING_PERCENT
    return abs(violation.value - violation.limit) * (0.01 if is_loading else 1)


def worst_of_each(violations: Iterable[pb.Violation]) -> list[pb.Violation]:
    """Return the worst violation of each limit, worst first."""
    worst: dict[tuple[str, int, bool], pb.Violation] = {}
    for violation in sorted(violations, key=excess_pu, reverse=True):
        worst.setdefault((violation.id, violation.kind, violation.on_switch), violation)
    return list(worst.values())


def described(violation: pb.Violation) -> str:
    """Put a violation into words."""
    id_, value, limit = quoted(violation.id), violation.value, violation.limit
    when = f" in snapshot {quoted(violation.snapshot)}" if violation.snapshot else ""
    if violation.kind == pb.LIMIT_KIND_MAX_LOADING_PERCENT:
        element = "switch" if violation.on_switch else "branch"
        loading = loading_text(value)
        return f"{element} {id_} is loaded to {loading} %{when}, above its limit of {limit:g} %"
    side = "below" if violation.kind == pb.LIMIT_KIND_MIN_VOLTAGE_PU else "above"
    return (
        f"bus {id_} is at {voltage_text(value, limit)} pu{when}, {side} its limit of {limit:g} pu"
    )
