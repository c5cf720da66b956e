"""Reads BusbarSections. Each is a part of a bus, which may then be called by its name."""

from collections import defaultdict

from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion


def read(conversion: Conversion) -> None:
    """Give each bus its busbars' names, and take it out of service if they all are."""
    busbars_at = defaultdict(list)  # by bus id
    for busbar in conversion.model.all("BusbarSection"):
        if ends := conversion.topology.placed_ends(busbar):
            ends[0].bus.aliases.add(name=busbar.name, mrid=busbar.mrid)
            busbars_at[ends[0].bus.id].append(busbar)
    for bus in paced(conversion.network.buses):
        busbars = busbars_at.get(bus.id, [])
        off = [busbar for busbar in paced(busbars) if not conversion.state.in_service(busbar)]
        note = notes.BUSBAR_OFF_AT_LIVE_BUS
        if off and len(off) == len(busbars):
            bus.out_of_service = True
            note = notes.BUSBAR_OFF
        for busbar in paced(off):
            conversion.model.note(note, busbar)
