"""A network's balanced physics, as the arrays that compiled code reads."""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints, Positions
from feederforge_services.base.compiling import inlined, step
from feederforge_services.evaluator.engines.balanced import arc_columns

TOLERANCE_PU = 1e-8  # a sweep has converged when no voltage moves by more
MAX_PASSES = 300

# Stands in for a zero impedance, so that a loop of such edges shares its current evenly.
LEAST_REACTANCE = 1e-11


# A load, generator or battery: what it draws as stored, and where its factors start.
ELEMENT = np.dtype(
    [("p", float), ("q", float), ("p_offset", np.int64), ("q_offset", np.int64)], align=True
)


class SeriesModel(NamedTuple):
    """What only the package `series` solves: a shape for each element, and taps that move."""

    wanted: bool  # it then solves every flow; if false, the arrays are empty
    elements: np.ndarray  # of ELEMENT, bus by bus
    first_element: Ints  # per bus, and one more for the end
    factors: Floats  # column after column, each with an entry for every snapshot
    taps: np.ndarray  # of TAP
    tap_in_level: Flags  # (levels, taps)
    tap_of_edge: Ints  # -1 if it has none


class BalancedModel(NamedTuple):
    """What a session's candidates share. An array by bus has one more entry, for all stubs."""

    wanted: bool  # if false, no flow is solved, and the arrays may be empty
    nodes: Floats  # (buses + 1, node_columns.COUNT)
    arcs: Floats  # (2 * edges + 1, arc_columns); the last has no impedance, and pads lanes
    source_voltage: Complexes  # 0 where there is no source
    line_bases: Floats  # (lines, 3): km per base ohm, km times base ohm, and the derating
    conductors: Floats  # (conductors, 4): ohm and ohm and siemens per km, and amperes
    weights: Floats  # per snapshot; they sum to 1
    load_factors: Floats  # (snapshots, columns); with the next two, unused if `series` is wanted
    load_column: Positions  # per bus
    generation_factor: Floats  # per snapshot
    source_level: Floats  # per snapshot: a factor on source_voltage
    source_tallies: Floats  # of the source buses: a row for each snapshot, and one for all
    profiled: bool
    shunted: bool  # at buses or on branches
    voltage_dependent: bool  # at buses
    current_loads: bool
    rated_switches: bool  # the arcs then have the columns for those
    monotone: bool  # voltages can only fall from a flat start, so a collapse is final
    series: SeriesModel


@inlined
def arc_row(model: BalancedModel, arcs: Floats, conductor_of: Ints, arc: int, spare: int) -> int:
    """Return the row of `arcs` that describes an arc in the current candidate.

    `arcs` are one thread's: the model's, and then spare rows for lines with another conductor.
    """
    edge = arc >> 1
    if len(model.conductors) == 0 or conductor_of[edge] < 0:
        return arc
    row = len(model.arcs) + spare
    _write_resized(arcs, arc, row, model.line_bases[edge], model.conductors[conductor_of[edge]])
    return row


@step
def _write_resized(arcs: Floats, arc: int, row: int, bases: Floats, conductor: Floats) -> None:
    """Copy an arc into a spare row, as it is with this conductor. Its switches stay the same."""
    for column in range(arcs.shape[1]):
        arcs[row, column] = arcs[arc, column]
    resistance = conductor[0] * bases[0]
    reactance = conductor[1] * bases[0]
    half_charging = conductor[2] * bases[1] / 2
    max_a = conductor[3] * bases[2]
    resized = arcs[row]
    resized[arc_columns.R] = resistance
    resized[arc_columns.X] = reactance + LEAST_REACTANCE if resistance == 0 else reactance
    resized[arc_columns.NEAR_P] = 0.0
    resized[arc_columns.FAR_P] = 0.0
    resized[arc_columns.NEAR_Q] = -half_charging
    resized[arc_columns.FAR_Q] = -half_charging
    resized[arc_columns.NEAR_LOADING] = (100 * resized[arc_columns.NEAR_AMPERES] / max_a) ** 2
    resized[arc_columns.FAR_LOADING] = (100 * resized[arc_columns.FAR_AMPERES] / max_a) ** 2
