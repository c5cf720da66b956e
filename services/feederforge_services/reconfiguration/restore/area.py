"""What a search sees of an outage: blocks of buses, the links between them, and plans."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

SOURCES = 0  # the block that holds the sources

SwitchingPlan = frozenset[int]  # positions in Area.changes


class EdgeChange(NamedTuple):
    """One way to switch an edge. A plan has at most one change for each edge."""

    edge: int  # in the grid
    switches: tuple[int, ...]  # to operate
    operations: int  # how many of them count: all but tripped devices
    manual: int  # how many of them need a crew
    interrupts: bool  # others lose supply for a moment, so that a disconnector is off load
    link: int | None  # the link that it opens or closes; none if the edge is open and stays so


class Link(NamedTuple):
    """An edge that can be opened if it is closed, or closed if it is open."""

    blocks: tuple[int, int]
    closed: bool  # once the fault is isolated


class OpenEnds(NamedTuple):
    """The other ends at which an edge with charging or magnetising current can be left open."""

    blocks: tuple[int, int]
    link: int | None  # none if the edge cannot be closed
    changes: list[int]


class AssessedPlan(NamedTuple):
    """A plan that keeps the switching rules, with what it gains and takes."""

    plan: SwitchingPlan
    weight: int  # of the load that it brings back
    operations: int


@dataclass(frozen=True)
class Area:
    """The choices that an outage leaves. A block is a group of buses that no link divides.

    The first changes are the plain ones: change i opens or closes link i, with as few operations as
    that takes. Weights are kW times priority, in whole units, so that equal sums compare as equal.
    """

    links: list[Link]
    changes: list[EdgeChange]
    open_ends: list[OpenEnds]
    weight: list[int]  # of each block's dark load
    healthy: list[bool]  # whether each block is fed once the fault is isolated
    dark_weight: int  # of all that is dark once the fault is isolated, the faulted zone included
    kw_per_weight: float
    max_operations: int
    narrowed: bool  # whether some switching was left out

    @cached_property
    def reclosings(self) -> SwitchingPlan:
        """The links that have only a tripped device to close, which counts as no operation."""
        return frozenset(
            link for link in range(len(self.links)) if not self.changes[link].operations
        )

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int, bool]]]:
        neighbours: list[list[tuple[int, int, bool]]] = [[] for _ in self.weight]
        for link, ((first, second), closed) in enumerate(self.links):
            neighbours[first].append((second, link, closed))
            neighbours[second].append((first, link, closed))
        return neighbours

    def tree_from(self, start: int, switched: frozenset[int]) -> dict[int, tuple[int, int]]:
        """Return the blocks that are connected to one, once these links are opened or closed.

        Each maps to its parent and the link to it. Parents come first.
        """
        order = [start]
        tree = {start: (start, -1)}
        neighbours = self._neighbours
        for block in order:
            for other, link, closed in neighbours[block]:
                if other not in tree and closed != (link in switched):
                    tree[other] = block, link
                    order.append(other)
        return tree

    def assess(self, plan: SwitchingPlan) -> AssessedPlan | None:
        """Work out what a plan brings back. Return nothing if it breaks a switching rule."""
        changes = [self.changes[change] for change in plan]
        operations = sum(change.operations for change in changes)
        one_for_each_edge = len({change.edge for change in changes}) == len(changes)
        if operations > self.max_operations or not one_for_each_edge:
            return None
        switched = frozenset(change.link for change in changes if change.link is not None)
        fed = self.tree_from(SOURCES, switched)
        live_links = sum(
            link.closed != (number in switched) and link.blocks[0] in fed
            for number, link in enumerate(self.links)
        )
        is_radial = live_links == len(fed) - 1
        if not is_radial or sum(self.healthy[block] for block in fed) < sum(self.healthy):
            return None
        return AssessedPlan(plan, sum(self.weight[block] for block in fed), operations)

    def dark_kw(self, weight: int) -> float:
        """Return the objective of a plan that brings back this much."""
        return (self.dark_weight - weight) * self.kw_per_weight

    def switches_of(self, plan: SwitchingPlan) -> list[int]:
        """Return the switches that a plan operates."""
        return [switch for change in plan for switch in self.changes[change].switches]
