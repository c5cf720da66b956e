"""What a report needs beside the result: the inputs, and where to draw things."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from feederforge.report.names import Names
from feederforge.report.settings import Inputs, Settings
from feederforge.v1.evaluator_pb2 import RunFlowResponse
from feederforge.v1.network_pb2 import Network
from feederforge.v1.site_pb2 import Site

Place = tuple[float, float]

_LEAST_SHARE_PLACED = 0.8  # of the buses, for a network to be drawn at its own coordinates


class Link(NamedTuple):
    """A branch or a coupler, between the buses `a` and `b`."""

    id: str
    a: str
    b: str
    km: float
    switches: list[str]
    usable: bool  # in service

    def is_closed(self, open_set: Collection[str]) -> bool:
        return self.usable and not any(switch in open_set for switch in self.switches)


@dataclass
class Scene:
    """The network or the site that a result is for."""

    network: Network | None = None
    site: Site | None = None
    before: RunFlowResponse | None = None  # the stored state's flow
    after: RunFlowResponse | None = None  # the answer's, if its re-check shows another moment
    moment: str = ""  # the one that both show, in words
    inputs: Inputs = field(default_factory=Inputs)
    settings: Settings = field(default_factory=Settings)

    @cached_property
    def names(self) -> Names:
        """The elements' names. A planned network has none: it calls lines after their conductor."""
        return Names(None if self.site else self.network)

    @cached_property
    def links(self) -> list[Link]:
        """The network's branches with their switches, and then its couplers."""
        network = self.network or Network()
        switches_on: dict[str, list[str]] = defaultdict(list)
        couplers = []
        for switch in network.switches:
            if switch.branch:
                switches_on[switch.branch].append(switch.id)
            else:
                couplers.append(
                    Link(switch.id, switch.bus, switch.other_bus, 0, [switch.id], usable=True)
                )

        def link(branch: Any, a: str, b: str, km: float = 0) -> Link:
            return Link(branch.id, a, b, km, switches_on[branch.id], not branch.out_of_service)

        return [
            *(link(line, line.from_bus, line.to_bus, line.length_km) for line in network.lines),
            *(link(unit, unit.hv_bus, unit.lv_bus) for unit in network.transformers),
            *(link(branch, branch.from_bus, branch.to_bus) for branch in network.impedances),
            *couplers,
        ]

    @cached_property
    def stored_open(self) -> set[str]:
        return {switch.id for switch in (self.network or Network()).switches if switch.open}

    def feeding(self, open_set: Collection[str], unfed_too: bool = False) -> dict[str, Link | None]:
        """Return each fed bus with the link that feeds it, depth first from the sources.

        A source has no such link. With `unfed_too`, one bus of each unfed part stands for one.
        """
        assert self.network
        links_at: dict[str, list[Link]] = {bus.id: [] for bus in self.network.buses}
        for link in self.links:
            if link.is_closed(open_set):
                links_at[link.a].append(link)
                links_at[link.b].append(link)
        sources = [source.bus for source in self.network.sources if not source.out_of_service]
        roots = [*sources, *links_at] if unfed_too else sources
        tree: dict[str, Link | None] = {}
        stack: list[tuple[str, Link | None]] = [(bus, None) for bus in reversed(roots)]
        while stack:
            bus, arrival = stack.pop()
            if bus in tree or (arrival and bus in sources):
                continue
            tree[bus] = arrival
            stack += [(far_end(link, bus), link) for link in reversed(links_at[bus])]
        return tree

    @cached_property
    def has_coordinates(self) -> bool:
        """Whether most buses have coordinates, and not all the same."""
        buses = (self.network or Network()).buses
        placed = [(bus.x, bus.y) for bus in buses if bus.HasField("x") and bus.HasField("y")]
        return len(placed) > _LEAST_SHARE_PLACED * len(buses) and len(set(placed)) > 1

    @cached_property
    def places(self) -> dict[str, Place]:
        """Where to draw each bus: at its own coordinates, or else in the stored state's tree."""
        assert self.network
        tree = self.feeding(self.stored_open, unfed_too=True)
        if not self.has_coordinates:
            return _tree_places(tree)
        given = {bus.id: (bus.x, bus.y) for bus in self.network.buses if bus.HasField("x")}
        return _completed_places(given, tree)

    def points(self, result: Any) -> dict[str, Any]:
        """Return the site's points, and the junctions that a result adds, by their ids."""
        points = [*(self.site or Site()).points, *result.added_junctions]
        return {point.id: point for point in points}

    def _point_places(self, result: Any) -> dict[str, Place]:
        return {id_: (point.x, point.y) for id_, point in self.points(result).items()}

    def ways(self, result: Any) -> list[list[Place]]:
        """Return the course of each planned line."""
        places = self._point_places(result) if self.site else self.places
        return [
            [places[line.from_id], *((bend.x, bend.y) for bend in line.bends), places[line.to_id]]
            for line in result.lines
        ]


def far_end(link: Link, bus: str) -> str:
    return link.a if link.b == bus else link.b


def _completed_places(given: dict[str, Place], tree: dict[str, Link | None]) -> dict[str, Place]:
    """Put each bus that has no place at that of a bus which it feeds, or else which feeds it."""
    places = dict(given)
    anywhere = next(iter(given.values()))
    for bus, link in reversed(tree.items()):
        if link and bus in places:
            places.setdefault(far_end(link, bus), places[bus])
    for bus, link in tree.items():
        places.setdefault(bus, places[far_end(link, bus)] if link else anywhere)
    return places


def _tree_places(tree: dict[str, Link | None]) -> dict[str, Place]:
    """Lay a tree out from left to right. Each source and each side branch starts a new row."""
    places: dict[str, Place] = {}
    row = 0
    previous = None
    for bus, link in tree.items():
        parent = far_end(link, bus) if link else None
        if parent is None or parent != previous:
            row += 1
        column = 0 if parent is None else places[parent][0] + 1
        places[bus] = column, -row
        previous = bus
    return places
