"""The ways in which one edge can be left open.

An open edge that has charging or magnetising current still draws it from an end that is closed.
So it matters whether the edge is open at its from end, at its to end, or at both. Which switches
open those ends matters only for the number of operations: even a rated switch's current is that at
the edge's ends.
"""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import NamedTuple

# A set of an edge's ends is an integer with these bits.
NO_END = 0
FROM_END = 1
TO_END = 2
BOTH_ENDS = FROM_END | TO_END

OpenSwitches = tuple[int, ...]  # positions among one edge's switches


class EdgeSwitch(NamedTuple):
    ends: int  # those that it opens
    is_open: bool  # as stored
    may_operate: bool
    is_manual: bool  # false unless manual operations have a cost


class _Way(NamedTuple):
    switches: OpenSwitches
    idle_ends: int  # those at which the edge draws nothing
    operations: int
    manual_operations: int

    def makes_needless(self, other: "_Way") -> bool:
        return (
            self.idle_ends == other.idle_ends
            and self.operations <= other.operations
            and self.manual_operations <= other.manual_operations
        )


@functools.lru_cache(maxsize=4096)  # a network has few kinds of edge
def ways_to_leave_open(
    switches: tuple[EdgeSwitch, ...], *, closed: bool, idle_ends: int, live_from: int = NO_END
) -> tuple[OpenSwitches, ...]:
    """List the sets of open switches that are worth telling apart, the stored one first.

    Any other set has the same power flow as one of these, and takes no fewer operations, nor fewer
    manual ones. Of equals, the one with the earlier switches is kept. `closed` is the edge's stored
    state, and at `idle_ends` it draws nothing whatever its switches do. If there are ends
    that it must stay `live_from`, one of them stays closed.
    """
    stored = tuple(position for position, switch in enumerate(switches) if switch.is_open)
    candidates = {
        candidate
        for ends in (FROM_END, TO_END, BOTH_ENDS)
        for candidate in _sets_that_open(switches, stored, ends)
    }
    if not closed:
        candidates.add(stored)
    if live_from:
        candidates = {each for each in candidates if live_from & ~_ends_of(switches, each)}

    ways: list[_Way] = []
    for candidate in sorted(candidates, key=lambda each: (each != stored, len(each), each)):
        operated = set(candidate) ^ set(stored)
        way = _Way(
            switches=candidate,
            idle_ends=idle_ends | _ends_of(switches, candidate),
            operations=len(operated),
            manual_operations=sum(switches[position].is_manual for position in operated),
        )
        if not any(earlier.makes_needless(way) for earlier in ways):
            ways = [earlier for earlier in ways if not way.makes_needless(earlier)]
            ways.append(way)
    return tuple(way.switches for way in ways)


def _sets_that_open(
    switches: tuple[EdgeSwitch, ...], stored: OpenSwitches, ends: int
) -> Iterator[OpenSwitches]:
    """Yield sets of switches that open exactly these ends. The cheapest are among them."""
    staying = [position for position in stored if not switches[position].ends & ~ends]
    if not all(switches[position].may_operate for position in stored if position not in staying):
        return
    first_of_kind: dict[EdgeSwitch, int] = {}
    for position, switch in enumerate(switches):
        if switch.may_operate and not switch.is_open:
            first_of_kind.setdefault(switch, position)
    for count in range(3):  # an edge has two ends, so a third switch adds nothing
        for opening in itertools.combinations(first_of_kind.values(), count):
            candidate = tuple(sorted([*staying, *opening]))
            if _ends_of(switches, candidate) == ends:
                yield candidate


def _ends_of(switches: tuple[EdgeSwitch, ...], opened: Iterable[int]) -> int:
    """Return the ends that are open while these of the switches are."""
    return functools.reduce(operator.or_, (switches[position].ends for position in opened), NO_END)
