"""The limits in force: those given, or else each element's own, or else the defaults."""

from typing import Any

from feederforge.transport.limits import (
    DEFAULT_MAX_LOADING_PERCENT,
    DEFAULT_MAX_VOLTAGE_PU,
    DEFAULT_MIN_VOLTAGE_PU,
)
from feederforge.v1.network_pb2 import Limits, Network

DEFAULTS = {
    "min_voltage_pu": DEFAULT_MIN_VOLTAGE_PU,
    "max_voltage_pu": DEFAULT_MAX_VOLTAGE_PU,
    "max_loading_percent": DEFAULT_MAX_LOADING_PERCENT,
}


def elements_with(field: str, network: Network) -> list[Any]:
    """Return the buses or the branches to which one of the limits applies."""
    if field == "max_loading_percent":
        branches: list[Any] = [*network.lines, *network.transformers]
        return [branch for branch in branches if not branch.out_of_service]
    return [bus for bus in network.buses if not bus.internal and not bus.out_of_service]


def in_force(field: str, given: Limits, network: Network) -> dict[str, float]:
    """Return one of the limits at each bus or branch, by its id."""
    limits = {}
    for element in elements_with(field, network):
        if given.HasField(field):  # type: ignore[arg-type]
            limits[element.id] = getattr(given, field)
        elif element.HasField(field):
            limits[element.id] = getattr(element, field)
        else:
            limits[element.id] = DEFAULTS[field]
    return limits
