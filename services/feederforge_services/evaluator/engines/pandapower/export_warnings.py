"""What a network loses when it is written as a pandapower file."""

import math
from collections.abc import Iterator
from typing import Any

from feederforge.v1.network_pb2 import DEVICE_NONE, Finding, Network
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower import origin
from feederforge_services.evaluator.engines.pandapower.building import NO_MAX_VOLTAGE_PU
from feederforge_services.evaluator.engines.pandapower.engine import default_binding
from feederforge_services.evaluator.formats import pandapower_file, pandapower_network
from feederforge_services.evaluator.loaded_network import LoadedNetwork

NOT_EXPORTED = "not_exported"

# What a side table or a program can set while the user's file stays in use, and its word in messages.
ADDED_FIELDS = {
    "buses": {
        "min_voltage_pu": "voltage limit",
        "max_voltage_pu": "voltage limit",
        "station": "station",
    },
    "lines": {
        "max_a": "rating",
        "max_loading_percent": "loading limit",
        "length_km": "length",
        "derating": "derating",
        "reliability": "reliability data",
    },
    "transformers": {"max_loading_percent": "loading limit", "reliability": "reliability data"},
    "impedances": {"reliability": "reliability data"},
    "switches": {
        "locked": "lock",
        "remote": "remote control",
        "device": "device",
        "max_a": "rating",
        "max_fault_ka": "short-circuit rating",
    },
    "loads": {"customers": "customers", "priority": "priority", "profile": "profile"},
    "generators": {"profile": "profile"},
    "storages": {"profile": "profile", "fixed": "fixed exchange"},
}
BUILT_ANEW = Finding(
    code=NOT_EXPORTED,
    message="The network was edited after its import, so network.json is built anew. It lacks what "
    "only the imported file holds, such as controllers and columns of your own.",
)
NOT_COMPARED = Finding(
    code=NOT_EXPORTED,
    message="network.json is your file with only the decisions changed. It lacks whatever a side "
    "table has added.",
)


def export_warnings(network: LoadedNetwork) -> list[Finding]:
    """Name what the network has, and would not have if it were read from its export."""
    document = origin.read_document(network.message)
    controls = _missing_controls(network, keeps_own=document is not None)
    if document is not None:
        return _missing_from_users_file(network.message, document) + controls
    was_edited = bool(network.message.origin.pandapower_json_zlib)
    return ([BUILT_ANEW] if was_edited else []) + _missing_from_built_file(network) + controls


def _missing_controls(network: LoadedNetwork, keeps_own: bool) -> list[Finding]:
    """Name the controls that the export lacks. The user's file keeps its own controllers."""
    grid = network.grid
    controlled = set(grid.edges.branches.names(grid.taps.table["edge"]))
    lost = []
    for unit in paced(network.message.transformers):
        has_own = unit.tap_changer.HasField("control")
        if (has_own and not keeps_own) or (unit.id in controlled and not has_own):
            lost.append(unit.id)
    message = "network.json has no controller for the tap of {ids}, which is there as stored."
    return findings(NOT_EXPORTED, message, lost)


def _missing_from_users_file(network: Network, document: Any) -> list[Finding]:
    where = "`network.origin`"
    try:
        in_file, _ = pandapower_network.read(where, pandapower_file.read_frames(where, document))
    except InputError:  # an earlier release may have taken it
        return [NOT_COMPARED]
    ids_by_word: dict[str, dict[str, None]] = {}
    for word, id_ in _additions(network, in_file):
        ids_by_word.setdefault(word, {})[id_] = None
    warnings = []
    for word, ids in ids_by_word.items():
        message = (
            f"network.json is your file with only the decisions changed, so it lacks the {word} "
            "given for {ids}. Use the side table with it too."
        )
        warnings += findings(NOT_EXPORTED, message, ids)
    return warnings


def _additions(network: Network, in_file: Network) -> Iterator[tuple[str, str]]:
    """Yield the word and the element's id for each value that the file does not have."""
    for table, words in ADDED_FIELDS.items():
        stored = {element.id: element for element in paced(getattr(in_file, table))}
        for element in paced(getattr(network, table)):
            as_stored = stored.get(element.id, type(element)())
            if element == as_stored:
                continue
            for field, word in words.items():
                if _is_added(element, as_stored, field):
                    yield word, element.id


def _is_added(element: Any, as_stored: Any, field: str) -> bool:
    value = getattr(element, field)
    if value == "":
        return False
    if not isinstance(value, float):
        return bool(value != getattr(as_stored, field))
    is_stored = as_stored.HasField(field) and math.isclose(value, getattr(as_stored, field))
    return element.HasField(field) and not is_stored


def _missing_from_built_file(network: LoadedNetwork) -> list[Finding]:
    message = network.message
    binding = network.derived(default_binding)
    switch_rows = paced(zip(message.switches, binding.switches, strict=True))
    line_rows = paced(zip(message.lines, binding.branches, strict=False))
    has_switches = len(binding.frames.tables.get("switch", ())) > 0
    lost = {
        "network.json cannot hold switch {ids}, which is part of an impedance there. It cannot be "
        "operated, and has no rating, tag or normal state.": [
            switch.id for switch, rows in switch_rows if rows[0].table == "impedance"
        ],
        "{each} has no impedance, so it is a switch in network.json, without a length, "
        "reliability data or a loading limit.": [
            line.id for line, row in line_rows if row.table == "switch"
        ],
        "network.json cannot hold that switch {ids} is no device.": [
            switch.id for switch in paced(message.switches) if switch.device == DEVICE_NONE
        ],
        "network.json cannot hold a voltage limit of 0, or of 2 pu or more. When it is read, the "
        "default applies at {ids}.": [
            bus.id
            for bus in paced(message.buses)
            if (bus.HasField("min_voltage_pu") and not bus.min_voltage_pu)
            or bus.max_voltage_pu >= NO_MAX_VOLTAGE_PU
        ],
        "network.json has no switches, so when it is read, {each} counts as switchable.": (
            [] if has_switches else [line.id for line in paced(message.lines)]
        ),
    }
    return [found for text, ids in lost.items() for found in findings(NOT_EXPORTED, text, ids)]
