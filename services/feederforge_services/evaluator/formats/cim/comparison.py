"""Compares the network as read with the voltages that its own SV profile holds."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import newton, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

AGREES_WITHIN_PU = 1e-3
REFUSED_FROM_PU = 1e-2  # if the powers are SV's own
# A factorisation cannot be interrupted. Within these sizes it takes about a second at most.
MAX_BUSES = 200_000
MAX_LOOPS = 3_000


def compare(conversion: Conversion) -> None:
    """Tell the user if the voltages differ. Refuse an SV that is far off even at its own powers."""
    network = conversion.network
    grid = Grid.of(network)
    stated = np.full(len(network.buses), np.nan)
    for id_, voltage in paced(conversion.state.voltages.items()):
        stated[grid.buses.index.position[id_]] = voltage.pu
    held = np.zeros(len(network.buses))
    for generator in paced(network.generators):
        if generator.voltage_pu and not generator.out_of_service:
            held[grid.buses.index.position[generator.bus]] = generator.voltage_pu

    model_notes = conversion.model.notes
    has_powers_from_sv = bool(model_notes.ids(notes.POWER_FROM_SV))
    is_result = (stated > 0) & (held == 0) & ~grid.buses.is_source
    if not is_result.any():
        if has_powers_from_sv and (stated == 0).any():
            model_notes.add(notes.SV_NOT_SOLVED)
        return
    if len(stated) > MAX_BUSES or _loop_count(grid) > MAX_LOOPS:
        model_notes.add(notes.SV_NOT_COMPARED)
        return

    solved = newton.voltages(grid, held, np.nan_to_num(stated))
    if solved is None:
        message = "SV holds voltages, but no power flow of the network as read was found near them."
        model_notes.add(Note("sv_mismatch", message))
        return
    differences = np.nan_to_num(abs(solved - stated))
    if differences.max() <= AGREES_WITHIN_PU:
        return
    worst = _worst_difference(conversion, stated, solved, int(differences.argmax()))
    is_live_in_both = (solved > 0) & (stated > 0)
    is_far_off = differences[is_live_in_both].max(initial=0) > REFUSED_FROM_PU
    if (
        is_far_off
        and has_powers_from_sv
        and not conversion.model.has_ssh
        and conversion.state.is_solved
    ):
        raise InputError(
            f"{worst} So SV is no solution of this equipment, and its powers cannot be trusted. "
            "Run a power flow and export all the profiles again, or add SSH."
        )
    note = Note(
        "sv_mismatch",
        f"{worst} SV may be of another state, or rest on something that another finding names.",
    )
    for position in paced(np.flatnonzero(differences > AGREES_WITHIN_PU).tolist()):
        model_notes.add(note, network.buses[position].id)


def _worst_difference(conversion: Conversion, stated: Floats, solved: Floats, position: int) -> str:
    bus = conversion.network.buses[position]
    return (
        f"SV has {stated[position]:.4f} pu at bus {quoted(bus.name or bus.id)}, but the network as "
        f"read gives {solved[position]:.4f} pu."
    )


def _loop_count(grid: Grid) -> int:
    ends = grid.edges.ends[topology.closed_edges(grid, grid.switches.open)]
    bus_count = len(grid.buses.index)
    island_count = int(topology.components(bus_count, ends).max()) + 1
    return len(ends) - bus_count + island_count
