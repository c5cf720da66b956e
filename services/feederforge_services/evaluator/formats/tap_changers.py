"""What the readers share in keeping tap changers, and in saying which of them move."""

import math
from collections.abc import Iterable

from feederforge.v1.network_pb2 import Controls, Finding, Network, TapChanger
from feederforge_services.base.errors import findings, listed
from feederforge_services.base.pacing import paced

FARTHEST_POSITION = 1000  # from 0, as the contract has it
LARGEST_STEP_PERCENT = 100
NOT_RUN = "objects_not_run"
OFF = Controls()


def are_on(controls: Controls) -> bool:
    """Return whether tap changers move."""
    return controls.enabled or controls.HasField("tap_set_point_pu")


def is_usable(changer: TapChanger) -> bool:
    """Return whether a changer has a step and a range, and leaves its winding a voltage in it."""
    positions = (changer.min_position, changer.max_position, changer.position)
    if not all(abs(each) <= FARTHEST_POSITION for each in (*positions, changer.neutral_position)):
        return False
    if not 0 < abs(changer.step_percent) <= LARGEST_STEP_PERCENT:
        return False
    step = changer.step_percent / 100 * math.cos(math.radians(changer.step_degree))
    factors = [1 + (position - changer.neutral_position) * step for position in positions]
    return changer.min_position < changer.max_position and min(factors) > 0


def uncontrollable(controls: Controls, ids: Iterable[str]) -> list[Finding]:
    """Return the finding for transformers whose tap steps a set point cannot move."""
    if not controls.HasField("tap_set_point_pu"):
        return []
    return findings(
        "uncontrolled_taps",
        "The tap of {ids} stays as stored. `controls.tap_set_point_pu` only moves a ratio changer "
        "at a winding's terminal that has even steps, a neutral position and a range.",
        ids,
    )


def with_notes_on_controls(network: Network, warnings: list[Finding]) -> list[Finding]:
    """Return a reader's warnings, with what the network's `controls` do or could do."""
    units = [unit for unit in paced(network.transformers) if unit.HasField("tap_changer")]
    controlled = [unit.id for unit in paced(units) if unit.tap_changer.HasField("control")]
    if not are_on(network.controls):
        return [_with_hint(warning, controlled) for warning in paced(warnings)]

    if network.controls.HasField("tap_set_point_pu"):
        if not units:
            message = "No transformer has tap steps to control, so `controls` changes nothing."
            return [*warnings, Finding(code="no_controls", message=message)]
        return warnings + findings(
            "assumed_tap_changers",
            "{each} has tap steps but no tap_changer_type, so pandapower ignores its tap. To hold "
            "the set point, it is taken as a ratio changer that starts from its stored position.",
            (unit.id for unit in paced(units) if unit.tap_changer.ignored),
        )

    if controlled:
        return warnings
    message = "The network has no tap controller that can be run, so the taps stay as stored."
    if units:
        message += " `controls.tap_set_point_pu` gives one to each transformer with tap steps."
    return [*warnings, Finding(code="no_controls", message=message)]


def _with_hint(warning: Finding, controlled: list[str]) -> Finding:
    """Add to the warning about frozen taps how to run their controls."""
    if warning.code != NOT_RUN or not controlled:
        return warning
    hint = f"`controls.enabled` runs the tap control of {listed(controlled)}."
    return Finding(code=warning.code, message=f"{warning.message} {hint}", ids=warning.ids)
