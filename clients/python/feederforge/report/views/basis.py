"""What an answer rests on: its inputs, its limits and its assumptions."""

from typing import Any

from feederforge.report import limits
from feederforge.report.scene import Scene
from feederforge.report.views import assumptions
from feederforge.report.views.assumptions import Statement
from feederforge.report.views.parts import counted, id_text
from feederforge.report.views.profiles import profiles_text
from feederforge.v1.network_pb2 import Network

# Each limit's heading and unit.
_LIMITS = {
    "min_voltage_pu": ("Lowest voltage", "pu"),
    "max_voltage_pu": ("Highest voltage", "pu"),
    "max_loading_percent": ("Highest loading", "%"),
}


def of(result: Any, scene: Scene) -> dict[str, list[Statement]]:
    """Return the statements under each of the three headings."""
    return {
        "Inputs": _inputs(scene),
        "Limits": _limits(scene),
        "Assumptions": assumptions.of(result, scene),
    }


def _inputs(scene: Scene) -> list[Statement]:
    inputs = scene.inputs
    statements = []
    for role, names in inputs.files.items():
        text = id_text(names)
        if role == "Network" and scene.network:
            buses = counted(len(scene.network.buses), "bus", "buses")
            switches = counted(len(scene.network.switches), "switch", "switches")
            text += f": {buses}, {counted(len(scene.network.lines), 'line')}, {switches}"
        if role == "Profiles" and inputs.profiles:
            text += f": {profiles_text(inputs.profiles)}"
        statements.append((role, text))
    selection = {"from": inputs.first, "until": inputs.last, "cases": ", ".join(inputs.cases)}
    if asked := [f"{word} {value}" for word, value in selection.items() if value]:
        statements.append(("Part of the profiles", " ".join(asked)))
    return statements


def _limits(scene: Scene) -> list[Statement]:
    given = scene.settings.limits
    if given is None:
        return [("Voltage and loading", "No limit is applied.")]
    is_planned = scene.site is not None  # its network comes from the answer, and not from a file
    network = Network() if is_planned else scene.network or Network()
    ordinary = {field.name: value for field, value in given.ListFields()}
    emergency = {}
    if scene.settings.emergency_limits:
        emergency = {
            field.name: value for field, value in scene.settings.emergency_limits.ListFields()
        }

    statements = []
    for field, (heading, unit) in _LIMITS.items():
        text = _own_limits_text(field, unit, network)
        if field in ordinary:
            text = f"{ordinary[field]:g} {unit}, as given"
        if field in emergency:
            text += f"; {emergency[field]:g} {unit} during an outage"
        statements.append((heading, text))
    return statements


def _own_limits_text(field: str, unit: str, network: Network) -> str:
    elements = limits.elements_with(field, network)
    own = [getattr(element, field) for element in elements if element.HasField(field)]
    default = f"{limits.DEFAULTS[field]:g} {unit}"
    if not own:
        return f"{default}, the default"
    span = f"{min(own):g}" if min(own) == max(own) else f"{min(own):g} to {max(own):g}"
    text = f"{span} {unit}, as the network's data give it for each element"
    return text if len(own) == len(elements) else f"{text}, and {default} for the others"
