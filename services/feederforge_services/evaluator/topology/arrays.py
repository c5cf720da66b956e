"""A network's graph, a base state and candidates, as the arrays that compiled code reads.

An edge is a branch or a coupler. Arc `2 * edge + end` is that edge feeding the bus at that end.

A part is a set of feeders that can be solved alone, because only ideal sources join it to the
rest. A stub is a branch that is open at one end and still charged. It feeds a node of its own,
numbered after the buses.
"""

from typing import NamedTuple

from feederforge_services.base.arrays import Bytes, Flags, Floats, Ints, Positions

# An edge's state has a bit for each end that is open.
CLOSED = 0
OPEN_AT_FROM = 1
OPEN_AT_TO = 2
FULLY_OPEN = 3

# Columns of a table of cuts, which count what keeps an edge open.
FROM_CUTS = 0
TO_CUTS = 1
LASTING_CUTS = 2  # those that no switching undoes


class Graph(NamedTuple):
    """What a session's candidates share. An array by bus has one more entry, for all stubs."""

    bus_count: int
    node_capacity: int  # room for every bus and stub, and for the markers that solvers add
    is_source: Flags
    fed_as_stored: Flags
    demand_kw: Floats
    ends: Positions  # (edges, 2)
    charged: Flags  # has a shunt, so that it matters as a stub
    kept: Flags  # stays closed, so that a loop of such edges does not count against radiality
    switch_edge: Positions
    switch_cuts: Bytes  # the bits of its edge's state that it sets
    switch_locked: Flags
    solve_islanded: bool


class BaseState(NamedTuple):
    """The state that candidates are compared with, and its figures part by part."""

    open: Flags
    open_list: Positions
    edge_state: Bytes
    part_of_bus: Ints  # -1 for a source that separates parts, and for a dead bus
    part_of_edge: Ints  # -1 if it is fully open
    bus_starts: Ints
    buses: Positions  # part by part, without sources
    edge_starts: Ints
    edges: Positions  # part by part
    tallies: Floats  # (parts, TALLY_COLUMNS)
    repair_waits: Floats  # (edges + 1, 2): customer-hours and kWh for each edge, then their sums


class Lists(NamedTuple):
    """A list of positions for each candidate. `starts` is empty if there are none."""

    starts: Ints
    values: Positions


class Changes(NamedTuple):
    """What the candidates of a batch change. Every position is in range."""

    switches: Lists
    whole_sets: bool  # `switches` are open sets; otherwise they differ from the base
    outages: Lists
    sized_lines: Lists
    conductors: Positions  # for each of sized_lines.values
    snapshots: Positions  # empty: all of them
    by_part: bool  # candidate i is part i of the base alone
