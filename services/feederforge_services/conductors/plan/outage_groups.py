"""Which outages can be solved in one power flow.

Substations are ideal sources, so nothing on one feeder changes another. Outages that touch no
common feeder therefore give the same figures together as each does alone.
"""

from collections.abc import Collection, Hashable, Iterable


def group_outages(feeders_touched: Iterable[Collection[Hashable]]) -> list[list[int]]:
    """Put each outage, by its number, into the first group that leaves its feeders untouched."""
    groups: list[list[int]] = []
    groups_touching: dict[Hashable, int] = {}  # for each feeder, with a bit for each group
    for outage, feeders in enumerate(feeders_touched):
        taken = 0
        for feeder in feeders:
            taken |= groups_touching.get(feeder, 0)
        first_free = ~taken & (taken + 1)  # the lowest bit that is not set
        for feeder in feeders:
            groups_touching[feeder] = groups_touching.get(feeder, 0) | first_free
        if first_free.bit_length() > len(groups):
            groups.append([])
        groups[first_free.bit_length() - 1].append(outage)
    return groups
