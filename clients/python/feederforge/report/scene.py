"""What a report needs beside the result: the inputs, and where to draw things."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Network
from feederforge.v1.site_pb2 import Site

Place = tuple[float, float]


class Link(NamedTuple):
    """A branch or a coupler."""

    id: str
    a: str
    b: str
    km: float
    switches: list[str]
    usable: bool

    def is_closed(self, open_set: Collection[str]) -> bool:
        return self.usable and not any(switch in open_set for switch in self.switches)


@dataclass
class Scene:
    network: Network | None = None
    site: Site | None = None
    before: RunFlowResponse | None = None  # the stored state's flow

    @cached_property
    def links(self) -> list[Link]:
        network = self.network or Network()
        found = {
            own.id: Link(
                own.id, own.from_bus, own.to_bus, own.length_km, [], not own.out_of_service
            )
            for own in network.lines
        }
        found |= {
            own.id: Link(own.id, own.hv_bus, own.lv_bus, 0, [], not own.out_of_service)
            for own in network.transformers
        }
        found |= {
            own.id: Link(own.id, own.from_bus, own.to_bus, 0, [], not own.out_of_service)
            for own in network.impedances
        }
        for switch in network.switches:
            if switch.branch:
                found[switch.branch].switches.append(switch.id)
        couplers = (own for own in network.switches if not own.branch)
        return [
            *found.values(),
            *(Link(own.id, own.bus, own.other_bus, 0, [own.id], True) for own in couplers),
        ]

    @cached_property
    def stored_open(self) -> set[str]:
        return {own.id for own in (self.network or Network()).switches if own.open}

    def feeding(self, open_set: Collection[str], unfed_too: bool = False) -> dict[str, Link | None]:
        """Each fed bus with the link that feeds it, depth first from the sources."""
        assert self.network
        at: dict[str, list[Link]] = {bus.id: [] for bus in self.network.buses}
        for link in self.links:
            if link.is_closed(open_set):
                at[link.a].append(link)
                at[link.b].append(link)
        sources = [own.bus for own in self.network.sources if not own.out_of_service]
        found: dict[str, Link | None] = {}
        roots = [*sources, *(at if unfed_too else ())]
        stack: list[tuple[str, Link | None]] = [(bus, None) for bus in reversed(roots)]
        while stack:
            bus, arrival = stack.pop()
            if bus not in found and not (arrival and bus in sources):
                found[bus] = arrival
                stack += [(far_end(link, bus), link) for link in at[bus][::-1]]
        return found

    @cached_property
    def has_coordinates(self) -> bool:
        buses = (self.network or Network()).buses
        placed = [(bus.x, bus.y) for bus in buses if bus.HasField("x") and bus.HasField("y")]
        return len(placed) > 0.8 * len(buses) and len(set(placed)) > 1

    @cached_property
    def places(self) -> dict[str, Place]:
        """The buses' own coordinates; or without them, the stored state as a tree."""
        assert self.network
        tree, places = self.feeding(self.stored_open, unfed_too=True), dict[str, Place]()
        if self.has_coordinates:
            places = {bus.id: (bus.x, bus.y) for bus in self.network.buses if bus.HasField("x")}
            fallback = next(iter(places.values()))
            for bus, link in reversed(tree.items()):
                if link and bus in places:
                    places.setdefault(far_end(link, bus), places[bus])
            for bus, link in tree.items():
                places.setdefault(bus, places[far_end(link, bus)] if link else fallback)
            return places
        row, previous = 0, None
        for bus, link in tree.items():
            parent = far_end(link, bus) if link else None
            row += parent is None or parent != previous
            places[bus], previous = (0 if parent is None else places[parent][0] + 1, -row), bus
        return places

    def points(self, result: Any) -> dict[str, Any]:
        return {own.id: own for own in [*(self.site or Site()).points, *result.added_junctions]}

    def ways(self, result: Any) -> list[list[Place]]:
        """The course of each planned line."""
        places = (
            {id_: (own.x, own.y) for id_, own in self.points(result).items()}
            if self.site
            else self.places
        )
        return [
            [places[own.from_id], *((p.x, p.y) for p in own.bends), places[own.to_id]]
            for own in result.lines
        ]


def far_end(link: Link, bus: str) -> str:
    return link.a if link.b == bus else link.b
