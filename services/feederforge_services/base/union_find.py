"""Disjoint sets for compiled code. Each member points to another, and a set's root to itself."""

from feederforge_services.base.arrays import Ints
from feederforge_services.base.compiling import inlined


@inlined
def find_root(parents: Ints, member: int) -> int:
    """Return the member that stands for a member's set, and shorten the way to it."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member
