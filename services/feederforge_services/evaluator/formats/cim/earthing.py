"""Keeps what is earthed from being fed."""

from collections import Counter
from collections.abc import Iterator

from feederforge.v1.network_pb2 import Bus
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes, switches
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import islands


def read(conversion: Conversion) -> None:
    """Take all that an earth reaches out of service, unless it is fed. The sources come first."""
    earths = list(_earths(conversion))
    if not earths:
        return
    network = conversion.network
    island = islands(network)
    sizes = Counter(island.values())
    fed = {island[source.bus] for source in paced(network.sources) if not source.out_of_service}
    loaded = {island[load.bus] for load in paced(network.loads)}
    earthed = set()
    for equipment, buses in paced(earths):
        labels = {island[bus.id] for bus in paced(buses)}
        if not labels.isdisjoint(fed):
            conversion.model.note(notes.EARTHED_WHILE_FED, equipment)
            continue
        earthed |= labels
        is_more_than_a_node = any(sizes[label] > 1 or label in loaded for label in labels)
        if is_more_than_a_node or equipment.kind != "Ground":
            conversion.model.note(notes.EARTHED, equipment)
    _put_out_of_reach(conversion, {bus for bus, label in paced(island.items()) if label in earthed})


def _earths(conversion: Conversion) -> Iterator[tuple[Resource, list[Bus]]]:
    """Yield each Ground and closed earthing switch, with its buses. A neutral's does not count."""
    for equipment in conversion.model.all("GroundDisconnector", "Ground"):
        if equipment.kind != "Ground" and switches.is_open(conversion, equipment):
            continue
        ends = conversion.topology.placed_ends(equipment)
        is_of_neutral = any(end.terminal.word("phases") == "N" for end in paced(ends))
        if ends and not is_of_neutral and conversion.is_on(equipment, ends):
            yield equipment, [end.bus for end in paced(ends)]


def _put_out_of_reach(conversion: Conversion, earthed: set[str]) -> None:
    """Take these buses out of service, and lock the open switches that lead to them."""
    network = conversion.network
    for bus in paced(network.buses):
        bus.out_of_service |= bus.id in earthed
    lines = {line.id for line in paced(network.lines) if {line.from_bus, line.to_bus} & earthed}
    for switch in paced(network.switches):
        leads_there = switch.branch in lines or {switch.bus, switch.other_bus} & earthed
        if leads_there and switch.open and not switch.locked:
            switch.locked = True
            conversion.note(notes.LEADS_TO_EARTH, switch)
