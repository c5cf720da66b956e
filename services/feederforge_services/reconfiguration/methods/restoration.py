"""A best-first search for the switching that brings back the most load.

A plan is the set of edges that change state. It grows by three moves: close an edge to a dark
area; open one to shed load that was dark; or close one and open another on its loop. None undoes
an earlier change, and every radial plan can be reached that way, so an exhausted search is a proof.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from feederforge_services.base.arrays import Floats

Plan = frozenset[int]
Evaluate = Callable[[Sequence[Plan]], tuple[Floats, Floats]]  # violation (inf: unsolved), loss

# Effort is counted in nominal seconds, not by the clock, so that the answer is repeatable.
SECONDS_PER_BATCH = 0.001
SECONDS_PER_PLAN = 4e-6
SECONDS_PER_EXPANDED_BLOCK = 1e-6


@dataclass(frozen=True)
class Area:
    """Blocks are what no switch divides. Block 0 holds the sources."""

    ends: list[tuple[int, int]]
    closed: list[bool]
    operations: list[int]  # to change each edge
    manual: list[int]  # those of them that need a crew
    weight: list[float]  # per block: its priority-weighted load, if it is dark at the start
    healthy: list[bool]  # fed at the start, and so never shed
    max_operations: int


class Node(NamedTuple):
    plan: Plan
    weight: float  # brought back
    operations: int
    violation: float = 0.0
    loss: float = 0.0


@dataclass
class Outcome:
    """Kept up to date, so that it stands if the search is stopped."""

    best: Node = field(default_factory=lambda: Node(Plan(), 0.0, 0))
    attempts: dict[float, Node] = field(default_factory=dict)  # by weight: the least violating
    proven: bool = False

    @property
    def nearest_miss(self) -> Node | None:
        """The least violating plan among those that bring back more than the best."""
        more = [node for weight, node in self.attempts.items() if weight > self.best.weight]
        return min(more, key=lambda node: (node.violation, node.weight), default=None)


class Search:
    def __init__(self, area: Area, evaluate: Evaluate, seconds_per_plan: float) -> None:
        self._area, self._evaluate, self._seconds_per_plan = area, evaluate, seconds_per_plan
        self._edges: list[list[tuple[int, int]]] = [[] for _ in area.weight]
        for edge, (a, b) in enumerate(area.ends):
            self._edges[a].append((b, edge))
            self._edges[b].append((a, edge))
        self.reachable = set(self._walk(0, lambda _: True)[0])
        # Weights are whole numbers, so that equal sums are equal whatever their order.
        self._unit = sum(area.weight) / 2**40 or 1.0
        self._weight = [float(round(weight / self._unit)) for weight in area.weight]
        self._full = sum(self._weight[block] for block in self.reachable)
        self._seconds = 0.0
        self.outcome = Outcome()

    def weighted_kw(self, node: Node) -> float:
        return node.weight * self._unit

    def run(self, most_seconds: float, improved: Callable[[Node], None]) -> None:
        outcome = self.outcome
        (outcome.best,) = self._judge([outcome.best])
        tolerated = outcome.best.violation * (1 + 1e-6)  # what the fault alone has caused
        seen, expanded, width = {Plan()}, set(), 1
        orders: list[Callable[[Node], tuple[float, ...]]] = [
            lambda n: (n.operations, -n.weight, n.violation),
            lambda n: (-n.weight, n.violation, n.operations),
            lambda n: (n.violation > tolerated, -n.weight, n.operations, n.loss),
            lambda n: (n.violation - n.weight / (self._full or 1) + 0.01 * n.operations,),
        ]
        queues: list[list[tuple[tuple[float, ...], int, Node]]] = [
            [((), 0, outcome.best)] for _ in orders
        ]
        number = 0
        while self._seconds < most_seconds:
            parents: list[Any] = []
            for queue in queues:
                wanted = len(parents) + width
                while queue and len(parents) < wanted:
                    node = heapq.heappop(queue)[2]
                    if (
                        node.plan not in expanded
                        and node.operations < self._operations_worth_trying(node)
                    ):
                        expanded.add(node.plan)
                        parents.append(node)
            if not parents:
                outcome.proven = True
                return
            fresh = []
            for parent in parents:
                for child in self._children(parent):
                    if child.plan not in seen:
                        seen.add(child.plan)
                        fresh.append(child)
            self._seconds += len(parents) * len(self._weight) * SECONDS_PER_EXPANDED_BLOCK
            width = 2 * width if len(fresh) < 500 else max(width // 2, 1)
            before = outcome.best
            for node in self._judge(fresh):
                number += 1
                for queue, order in zip(queues, orders, strict=True):
                    heapq.heappush(queue, (order(node), number, node))
                self._record(node, tolerated)
            if outcome.best is not before:
                improved(outcome.best)

    def _operations_worth_trying(self, node: Node) -> int:
        """Once all that can be reached is back, only a plan with fewer operations can win."""
        best = self.outcome.best
        if best.weight == self._full and best.violation == 0:
            return best.operations - 1
        return self._area.max_operations

    def _rank(self, node: Node) -> tuple[float, ...]:
        manual = sum(self._area.manual[edge] for edge in node.plan)
        return -node.weight, node.violation > 0, node.operations, manual, node.violation, node.loss

    def _record(self, node: Node, tolerated: float) -> None:
        outcome = self.outcome
        if node.violation <= tolerated and node.violation < float("inf"):
            if node.weight >= outcome.best.weight and self._rank(node) < self._rank(outcome.best):
                outcome.best = node
        elif node.violation <= outcome.attempts.get(node.weight, node).violation:
            outcome.attempts[node.weight] = node

    def _judge(self, nodes: list[Node]) -> list[Node]:
        if not nodes:
            return []
        self._seconds += SECONDS_PER_BATCH + len(nodes) * (
            SECONDS_PER_PLAN + self._seconds_per_plan
        )
        violations, losses = self._evaluate([node.plan for node in nodes])
        figures = zip(nodes, violations.tolist(), losses.tolist(), strict=False)
        return [Node(*node[:3], violation, loss) for node, violation, loss in figures]

    def _walk(
        self, start: int, conducts: Callable[[int], bool]
    ) -> tuple[list[int], dict[int, tuple[int, int]]]:
        """The blocks reached, parents first, and each one's parent and the edge to it."""
        order, above = [start], {start: (start, -1)}
        for block in order:
            for other, edge in self._edges[block]:
                if other not in above and conducts(edge):
                    above[other] = block, edge
                    order.append(other)
        return order, above

    def _children(self, node: Node) -> Iterator[Node]:
        area, plan = self._area, node.plan
        limit = min(self._operations_worth_trying(node) + 1, area.max_operations)

        def conducts(edge: int) -> bool:
            return area.closed[edge] != (edge in plan)

        def child(weight: float, *edges: int) -> Iterator[Node]:
            operations = node.operations + sum(area.operations[edge] for edge in edges)
            if operations <= limit and plan.isdisjoint(edges):
                yield Node(plan.union(edges), weight, operations)

        order, above = self._walk(0, conducts)
        below = {block: self._weight[block] for block in order}
        needed = {block: area.healthy[block] or above[block][1] in plan for block in order}
        for block in order[:0:-1]:
            parent, edge = above[block]
            below[parent] += below[block]
            needed[parent] |= needed[block]
            if not needed[block]:
                yield from child(node.weight - below[block], edge)

        depth = {0: 0}
        for block in order[1:]:
            depth[block] = depth[above[block][0]] + 1
        for tie, (a, b) in enumerate(area.ends):
            if area.closed[tie] or tie in plan or not (a in above or b in above):
                continue
            if a not in above or b not in above:
                picked_up = self._walk(b if a in above else a, conducts)[0]
                yield from child(node.weight + sum(self._weight[block] for block in picked_up), tie)
                continue
            while a != b:
                a, b = (a, b) if depth[a] >= depth[b] else (b, a)
                a, edge = above[a]
                yield from child(node.weight, tie, edge)
