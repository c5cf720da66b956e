"""What a switching sheet calls a switch, and where it says that the switch stands."""

from typing import Any, NamedTuple

from feederforge.v1.network_pb2 import DEVICE_NONE
from feederforge_services.reconfiguration.switchgear import Switchgear


class SwitchLabel(NamedTuple):
    """The fields of a SwitchingStep that have these names."""

    id: str
    name: str
    bus: str
    station: str
    towards: str


def label_of(switchgear: Switchgear, switch: int, end: int | None = None) -> SwitchLabel:
    """Return a switch's name, its place and the direction that it faces, or those at this end."""
    network = switchgear.network
    grid = switchgear.grid
    message = network.switches[switch]
    edge = int(grid.switches.edge[switch])
    if end is None:
        end = _end_at_which_it_stands(switchgear, switch)
    near = network.buses[grid.edges.ends[edge, end]]
    far = network.buses[grid.edges.ends[edge, 1 - end]]
    station = near.station or _called(near)
    towards = far.station or _called(far)
    if towards == station or far.internal:
        towards = _called(far if grid.edges.is_coupler[edge] else _branch(switchgear, edge))
    return SwitchLabel(message.id, _called(message), near.id, station, towards)


def _called(element: Any) -> str:
    return str(element.name or element.id)


def _end_at_which_it_stands(switchgear: Switchgear, switch: int) -> int:
    """Return the end that a switch cuts. Of two, that with a device, or else the first."""
    switches = switchgear.grid.switches
    cuts = switches.cuts[switch]
    if cuts.all():
        has_device = switchgear.stated_devices[switches.edge[switch]] > DEVICE_NONE
        return int(has_device.argmax())
    return int(cuts.argmax())


def _branch(switchgear: Switchgear, edge: int) -> Any:
    network = switchgear.network
    for branches in (network.lines, network.transformers):
        if edge < len(branches):
            return branches[edge]
        edge -= len(branches)
    return network.impedances[edge]
