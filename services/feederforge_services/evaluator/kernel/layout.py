"""The arrays that the compiled code reads and writes.

An edge is a branch or a coupler. Arc `2 * edge + end` is that edge feeding the bus at that end:

    parent -- ideal ratio --+-- z --+-- child
                           far     near   (shunts)

A part is a set of feeders that can be solved alone, because only ideal sources join it to the
rest. A job is the parts that a candidate changes. A stub is a branch that is open at one end and
still charged; in a job, it feeds a node of its own, numbered after the buses.
"""

from typing import NamedTuple

from feederforge_services.base.arrays import Bytes, Complexes, Flags, Floats, Ints, Positions
from feederforge_services.network import limits

# Columns of Model.nodes. Powers are drawn. MIN_V is negative where voltage is not watched.
(
    NET_P, NET_Q, MIN_V, MAX_V,
    LOAD_P, LOAD_Q, GENERATION_P, GENERATION_Q, STORAGE_P, STORAGE_Q,
    SHUNT_P, SHUNT_Q, Z_SHARE_P, Z_SHARE_Q, I_SHARE_P, I_SHARE_Q,
    NODE_FIELDS,
) = range(17)  # fmt: skip

# Columns of Job.arcs. GAIN is the squared ratio, times the squared voltage of a parent that is a
# source. Shunts are the power drawn at 1 pu. NEAR_LOADING and FAR_LOADING turn a squared current
# into a squared loading in percent. The lanes read both tables four columns at a time.
(
    R, X, GAIN, _SPARE,
    NEAR_P, NEAR_Q, FAR_P, FAR_Q,
    NEAR_LOADING, FAR_LOADING, MAX_LOADING, COUNTS_LOSS,
    RATIO_REAL, RATIO_IMAG, NEAR_AMPERES, FAR_AMPERES,
    ARC_FIELDS,
) = range(17)  # fmt: skip

# Columns of a tally: the figures of a part or of a candidate. All from LOSS on add up.
(
    LOWEST_V, HIGHEST_V, HIGHEST_LOADING, LOSS, VIOLATION, FAILED, TOO_MESHED, LOOPS,
    CUT_OFF, UNSERVED_KW, UNFED, CUSTOMERS, INTERRUPTIONS, CUSTOMER_HOURS, ENERGY_KWH,
    TALLY_FIELDS,
) = range(16)  # fmt: skip

TOLERANCE_PU = 1e-8  # a sweep has converged when no voltage moves by more
COLLAPSED_PU = 0.1  # and has failed when one falls below this
MAX_PASSES = 300
SLACK_PU = limits.SLACK_PU

# Stands in for a zero impedance, so that a loop of such edges shares its current evenly.
LEAST_REACTANCE = 1e-11

# An edge's state has a bit for each end that is open.
CLOSED, FULLY_OPEN = 0, 3

# What a device does, in rising order.
NO_DEVICE, ISOLATES, PROTECTS = range(3)

FIGURES = (
    "loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent", "violation_pu",
    "unserved_kw", "saifi", "saidi", "ens_kwh",
)  # fmt: skip
BUS_FIGURES = ("bus_voltage_pu", "bus_angle_degree")
BRANCH_FIGURES = (
    "branch_p_kw", "branch_q_kvar", "branch_current_a", "branch_loading_percent", "branch_loss_kw",
)  # fmt: skip
LOAD_POINT_FIGURES = ("bus_interruptions_per_year", "bus_outage_hours_per_year")


class Model(NamedTuple):
    """What a stream's candidates share. It is never written to."""

    nodes: Floats  # (buses + 1, NODE_FIELDS); the last row serves stubs and padding
    source_voltage: Complexes  # (buses + 1,); 0 where there is no source
    is_source: Flags  # (buses + 1,)
    fed_as_stored: Flags  # (buses + 1,)
    demand_kw: Floats  # (buses + 1,)
    ends: Positions  # (edges, 2)
    charged: Flags  # has a shunt, so that it matters as a stub
    kept: Flags
    switch_edge: Positions
    switch_cuts: Bytes  # the bits of its edge's state that it sets
    switch_locked: Flags
    line_bases: Floats  # (lines, 2): km per base ohm, and km times base ohm
    conductors: Floats  # (conductors, 4): ohm and ohm and siemens per km, and amperes
    weights: Floats  # per snapshot; they sum to 1
    load_factors: Floats  # (snapshots, columns)
    load_column: Positions  # (buses + 1,)
    generation_factor: Floats
    source_level: Floats  # per snapshot: a factor on source_voltage
    source_tally: Floats  # (snapshots + 1, TALLY_FIELDS) of the source buses; last: all together
    profiled: bool
    shunted: bool  # at buses or on branches
    voltage_dependent: bool  # at buses
    current_loads: bool
    monotone: bool  # voltages can only fall from a flat start, so a collapse is final
    solve_flow: bool
    solve_islanded: bool


class Faults(NamedTuple):
    """Reliability data. The arrays are empty if `wanted` is false."""

    wanted: bool
    rates: Floats  # (edges, 3): per year; times switching hours; times the further repair hours
    devices: Bytes  # (edges, 2)
    weights: Floats  # (buses + 1, 2): customers and kW
    reshapes_zones: Flags  # switching this edge changes who waits for which repair


class Base(NamedTuple):
    """The state that candidates are compared with, solved part by part."""

    open: Flags
    open_list: Positions
    state: Bytes
    part_of_bus: Ints  # -1 for a source that separates parts, and for a dead bus
    part_of_edge: Ints  # -1 if it is fully open
    bus_starts: Ints
    buses: Positions  # part by part, without sources
    edge_starts: Ints
    edges: Positions  # part by part
    tally: Floats  # (parts, TALLY_FIELDS)
    waiting: Floats  # (edges + 1, 2): customer-hours and kWh spent waiting for its repair; the sum


class Lists(NamedTuple):
    """A list of positions for each candidate. `starts` is empty if there are none."""

    starts: Ints
    values: Positions


class Batch(NamedTuple):
    """Candidates, with every position in range."""

    switches: Lists
    whole_sets: bool  # `switches` are open sets; otherwise they differ from the base
    outages: Lists
    sized_lines: Lists
    conductors: Positions
    snapshots: Positions  # empty: all of them
    by_part: bool  # candidate i is part i of the base alone


class Results(NamedTuple):
    status: Bytes  # by topology alone; the loss is NaN if the flow was not solved
    too_meshed: Flags
    figures: Floats  # (FIGURES, candidates)
    buses: Floats  # (BUS_FIGURES, candidates or 0, buses)
    branches: Floats  # (BRANCH_FIGURES, candidates or 0, branches)
    load_points: Floats  # (LOAD_POINT_FIGURES, candidates or 0, buses)
