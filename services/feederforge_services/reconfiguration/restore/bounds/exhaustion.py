"""Moves that reach every plan worth having, so that a search which exhausts them is a proof.

A plan grows by three moves, and none undoes an earlier one: close a tie to dark blocks; close a tie
and open a link on its loop; or open a link to shed blocks that were dark.

Take any plan that keeps the rules, without its changes among blocks that stay dark, which do nothing.
Close its ties, from the sources outwards. Each picks up dark blocks or closes a loop, and as the plan
is radial, it opens a link on that loop. The links that it has yet to open then shed what it leaves
dark. So the moves reach it, through plans with no more operations, whether or not those keep the limits.
Nothing is assumed about the power flow, except that ideal sources shield the area from the rest of the
network. Elements that only pandapower reads, such as a DC line, may reach past a source.

Those moves open each link at one switch, and leave the other open edges alone. An edge with charging
or magnetising current draws it from whichever end is closed, so `with_other_open_ends` completes them.
"""

from collections.abc import Iterator

from feederforge_services.network.features import NetworkFeature
from feederforge_services.reconfiguration.restore.area import SOURCES, Area, AssessedPlan
from feederforge_services.reconfiguration.restore.features import RestoreFeature
from feederforge_services.solving.bound import Bound

# It proves the fewest operations too. It needs an area that is not narrowed.
EXHAUSTED_SEARCH = Bound(
    "the search of every plan",
    holds_for=frozenset(
        {
            NetworkFeature.GENERATION,
            NetworkFeature.STORAGE,
            NetworkFeature.SHUNTS,
            NetworkFeature.CHARGING,
            NetworkFeature.TRANSFORMERS,
            NetworkFeature.IMPEDANCES,
            NetworkFeature.COUPLERS,
            NetworkFeature.ONE_ENDED_SWITCHES,
            NetworkFeature.RATED_SWITCHES,
            NetworkFeature.SEVERAL_SOURCES,
            NetworkFeature.CLOSED_LOOPS,
            NetworkFeature.NEGATIVE_RESISTANCE,
            NetworkFeature.NEGATIVE_REACTANCE,
            NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
            NetworkFeature.SNAPSHOTS,
            NetworkFeature.TAP_CONTROL,
            NetworkFeature.REFERENCE_ONLY,
            RestoreFeature.SEVERAL_FAULTS,
            RestoreFeature.PLANNED,
            RestoreFeature.PRIORITIES,
            RestoreFeature.LOAD_FACTOR,
            RestoreFeature.EMERGENCY_LIMITS,
            RestoreFeature.HELD_SWITCHES,
            RestoreFeature.REMOTE_ONLY,
            RestoreFeature.MAX_OPERATIONS,
            RestoreFeature.STANDING_FAULTS,
            RestoreFeature.COLD_LOAD,
            RestoreFeature.RIDE_THROUGH,
            RestoreFeature.STRICT_LIMITS,
        }
    ),
)

_Tree = dict[int, tuple[int, int]]
_Move = tuple[tuple[int, ...], int]  # the links that it switches, and the weight that it gains


def one_move_on(area: Area, parent: AssessedPlan, most_operations: int) -> Iterator[AssessedPlan]:
    """Yield the plans that are one move on from a plan of plain changes."""
    fed = area.tree_from(SOURCES, parent.plan)
    for moves in (_sheddings, _closings):
        for links, gain in moves(area, parent, fed):
            operations = parent.operations
            for link in links:
                operations += area.changes[link].operations
            if operations <= most_operations and parent.plan.isdisjoint(links):
                yield AssessedPlan(parent.plan.union(links), parent.weight + gain, operations)


def _sheddings(area: Area, parent: AssessedPlan, fed: _Tree) -> Iterator[_Move]:
    """Yield the openings that cut off neither a healthy block nor a tie that the plan closes."""
    weight_beyond = {block: area.weight[block] for block in fed}
    needed = {block: area.healthy[block] or link in parent.plan for block, (_, link) in fed.items()}
    for block, (above, link) in reversed(fed.items()):
        if block == SOURCES:
            continue
        weight_beyond[above] += weight_beyond[block]
        if needed[block]:
            needed[above] = True
        else:
            yield (link,), -weight_beyond[block]


def _closings(area: Area, parent: AssessedPlan, fed: _Tree) -> Iterator[_Move]:
    """Yield each tie that picks up dark blocks, and each other one with each link on its loop."""
    depth: dict[int, int] = {}
    for block, (above, _) in fed.items():
        depth[block] = depth.get(above, -1) + 1
    island_weight: dict[int, int] = {}  # by block, for the dark islands seen so far

    for tie, ((first, second), closed) in enumerate(area.links):
        if closed or tie in parent.plan:
            continue
        if first in fed and second in fed:
            while first != second:
                if depth[first] < depth[second]:
                    first, second = second, first
                first, link = fed[first]
                yield (tie, link), 0
        elif first in fed or second in fed:
            dark = second if first in fed else first
            if dark not in island_weight:
                island = area.tree_from(dark, parent.plan)
                island_weight |= dict.fromkeys(island, sum(area.weight[each] for each in island))
            yield (tie,), island_weight[dark]


def with_other_open_ends(
    area: Area, plain: AssessedPlan, most_operations: int
) -> Iterator[AssessedPlan]:
    """Yield the plans that connect the same blocks as a plain one, but leave other ends open.

    None of them takes fewer operations than the plain one.
    """
    fed = area.tree_from(SOURCES, plain.plan)
    choices = []  # for each open edge at a fed block: the change to replace, if any, and the others
    for blocks, link, changes in area.open_ends:
        is_open = link is None or area.links[link].closed == (link in plain.plan)
        if is_open and (blocks[0] in fed or blocks[1] in fed):
            choices.append((plain.plan & {link}, changes))

    unfinished = [(plain, 0)]  # each with the first of the choices that it has yet to make
    while unfinished:
        parent, first = unfinished.pop()
        for position in range(first, len(choices)):
            replaced, changes = choices[position]
            for change in changes:
                plan = (parent.plan - replaced) | {change}
                operations = sum(area.changes[each].operations for each in plan)
                if operations <= most_operations:
                    assessed = AssessedPlan(plan, plain.weight, operations)
                    unfinished.append((assessed, position + 1))
                    yield assessed
