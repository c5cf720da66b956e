"""Which feeder each bus is on. A feeder is known by the line at which it leaves its busbar."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from feederforge.report.scene import Link, Scene, far_end

LOW_VOLTAGE_KV = 1.0


class Feeders:
    """Finds the feeders of a network's states.

    A busbar is all that a source, or a substation's transformer, reaches without a line. Feeders
    are those of one voltage level, and a grid below it belongs to the feeder that supplies it. The
    level is the lowest at which a switch in `switched` sits, or else the lowest that has lines
    and is not low voltage.
    """

    def __init__(self, scene: Scene, switched: Collection[str] = ()) -> None:
        assert scene.network
        self._scene = scene
        self._kv = {bus.id: bus.nominal_kv for bus in scene.network.buses}
        self._lines = {
            line.id
            for line in scene.network.lines
            if self._kv[line.from_bus] == self._kv[line.to_bus]  # others stand for transformers
        }
        self._level_kv = self._choose_level(switched)
        self._lines -= self._common_trunk()

    def of_buses(self, open_set: Collection[str]) -> dict[str, str]:
        """Return each fed bus's feeder in a state. That of a busbar is empty."""
        feeder_of: dict[str, str] = {}
        for bus, link in self._scene.feeding(open_set).items():
            if link is None:
                feeder_of[bus] = ""
                continue
            parent = far_end(link, bus)
            if self._level_kv <= self._kv[bus] < self._kv[parent]:
                feeder_of[bus] = ""
            elif not feeder_of[parent] and link.id in self._lines:
                feeder_of[bus] = link.id
            else:
                feeder_of[bus] = feeder_of[parent]
        return feeder_of

    def _choose_level(self, switched: Collection[str]) -> float:
        links = self._scene.links
        levels = [
            min(self._kv[link.a], self._kv[link.b])
            for link in links
            if any(switch in switched for switch in link.switches)
        ]
        if not levels:
            of_lines = (self._kv[link.a] for link in links if link.id in self._lines)
            levels = [kv for kv in of_lines if kv > LOW_VOLTAGE_KV]
        return min(levels, default=0)

    def _common_trunk(self) -> set[str]:
        """Return the lines up to the first fork, if the whole network hangs on one line.

        They count as busbar, since a single colour would not show what moves.
        """
        feeder_of = self.of_buses(self._scene.stored_open)
        busbars = {bus for bus, feeder in feeder_of.items() if not feeder}
        links_at: dict[str, list[Link]] = defaultdict(list)
        heads = []
        for link in self._scene.links:
            links_at[link.a].append(link)
            links_at[link.b].append(link)
            if link.id in self._lines and (link.a in busbars) != (link.b in busbars):
                heads.append(link)
        if len(heads) != 1:
            return set()

        bus = heads[0].a if heads[0].a in busbars else heads[0].b
        onward = heads
        trunk: set[str] = set()
        while len(onward) == 1:
            trunk.add(onward[0].id)
            bus = far_end(onward[0], bus)
            onward = [link for link in links_at[bus] if link.id not in trunk]
        return trunk if onward else set()


def colour_numbers(
    links: Iterable[Link], states: list[dict[str, str]], colours: int
) -> dict[str, int]:
    """Give each feeder of these states one of so many colours, the same in all of them.

    If the colours must repeat, feeders that a tie joins get different ones where that can be done.
    """
    neighbours: dict[str, set[str]] = {
        feeder: set() for state in states for feeder in state.values() if feeder
    }
    for link in links:
        ends = {state.get(bus, "") for state in states for bus in (link.a, link.b)} - {""}
        for feeder in ends:
            neighbours[feeder] |= ends
    numbers: dict[str, int] = {}
    for position, (feeder, others) in enumerate(neighbours.items()):
        taken = {numbers[other] for other in others if other in numbers}
        in_turn = [(position + step) % colours for step in range(colours)]
        numbers[feeder] = next((number for number in in_turn if number not in taken), in_turn[0])
    return numbers
