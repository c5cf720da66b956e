"""What the headers of a profiles table may name: shapes, buses and single elements."""

import re
from collections import defaultdict
from typing import NamedTuple

from feederforge.transport.names import Names
from feederforge.v1.files_pb2 import ImportProfilesRequest
from feederforge_services.base.ids import Index
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.profiles.followers import Follower, followers_of

_WITH_SUFFIX = re.compile(r"(?s)(?P<stem>.*[^ _])[ _](?P<suffix>[pq](load)?)", re.IGNORECASE)


class Part(NamedTuple):
    """A way to take a header: as a name, or as a name with a suffix such as "_q"."""

    stem: str
    suffix: str  # "", "p", "q", "pload" or "qload"


def parts_of(header: str) -> list[Part]:
    """Return the ways to take a header. The whole of it comes first."""
    parts = [Part(header, "")]
    if found := _WITH_SUFFIX.fullmatch(header):
        parts.append(Part(found["stem"], found["suffix"].lower()))
    return parts


class BusHeaders:
    """The headers that name a bus: its id in any letter case, 3 for bus:3, its name or its mRID."""

    def __init__(self, request: ImportProfilesRequest) -> None:
        buses = request.network.buses
        ids = [bus.id for bus in paced(buses)] or request.bus_ids
        self._by_spelling = {id_.lower(): id_ for id_ in paced(sorted(ids))}
        self._by_spelling |= {id_: id_ for id_ in paced(ids)}
        named = [bus for bus in paced(buses) if bus.name or bus.mrid]
        self._named = Index.of("bus", named or request.named_buses)

    def __contains__(self, header: object) -> bool:
        return bool(self._by_id(str(header)) or self._named.matches(str(header)))

    def bus(self, header: str, where: str) -> str | None:
        """Return the id of a header's bus. A name that several buses share is refused."""
        if id_ := self._by_id(header):
            return id_
        positions = self._named.lookup(header, where)
        return self._named.ids[positions[0]] if positions else None

    def _by_id(self, header: str) -> str | None:
        plain = re.sub(r"[\s-]+", "_", header.lower())
        spellings = (header, header.lower(), plain, f"bus:{plain}")
        return next(filter(None, map(self._by_spelling.get, spellings)), None)


class NetworkHeaders:
    """The headers that mean something in a network, and so are no synonym of a column."""

    def __init__(self, request: ImportProfilesRequest) -> None:
        self.buses = BusHeaders(request)
        self.followers = followers_of(request.network)
        self._shapes: dict[str, dict[str, None]] = defaultdict(dict)  # by their loose spelling
        self._by_id: dict[str, list[Follower]] = defaultdict(list)  # in lower case
        for follower in paced(self.followers):
            self._by_id[follower.element.id.lower()].append(follower)
            if name := follower.element.profile:
                self._shapes[_loosely(name)][name] = None
        self._names = Names([follower.element for follower in paced(self.followers)])

    def __contains__(self, header: object) -> bool:
        stems = [part.stem for part in parts_of(str(header))]
        names_element = any(":" in stem and stem.lower() in self._by_id for stem in stems)
        return header in self.buses or names_element or any(map(self.shapes, stems))

    def shapes(self, text: str) -> list[str]:
        """Return the elements' `profile` names that a text spells, but for case and spaces."""
        return list(self._shapes.get(_loosely(text), ()))

    def element(self, text: str) -> Follower | None:
        """Return the one load, generator or storage that has this id, or else this name or mRID."""
        found = self._by_id.get(text.lower())
        found = found or [self.followers[position] for position in self._names.matches(text)]
        return found[0] if len(found) == 1 else None


def _loosely(name: str) -> str:
    return "".join(name.casefold().split())
