"""Compares the network as read with the voltages that its own SV profile holds."""

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import newton, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

AGREES_WITHIN_PU = 1e-3
ROUNDING_PU = 1e-4  # what SV's digits and its tool's tolerance can account for
REFUSED_FROM_PU = 1e-2  # if the powers are SV's own
# A factorisation cannot be interrupted, so its size is limited.
MAX_BUSES = 200_000
MAX_LOOPS = 2_000


def compare(conversion: Conversion) -> None:
    """Tell the user if the voltages differ. Refuse an SV that is far off even at its own powers."""
    network = conversion.network
    model = conversion.model
    grid = Grid.of(network)
    stated = np.full(len(network.buses), np.nan)
    for id_, voltage in paced(conversion.state.voltages.items()):
        stated[grid.buses.index.position[id_]] = voltage.pu
    held = np.zeros(len(network.buses))
    for generator in paced(network.generators):
        if generator.voltage_pu and not generator.out_of_service:
            held[grid.buses.index.position[generator.bus]] = generator.voltage_pu

    rests_on_sv = conversion.state.gives_the_powers and model.notes.has(notes.POWER_FROM_SV)
    is_result = (stated > 0) & (held == 0) & ~grid.buses.is_source
    if not is_result.any() and not conversion.state.is_solved:
        if rests_on_sv and (stated == 0).any():
            model.notes.add(notes.SV_NOT_SOLVED)
        return
    if len(stated) > MAX_BUSES or _loop_count(grid) > MAX_LOOPS:
        model.notes.add(notes.SV_NOT_COMPARED)
        return

    solved = newton.voltages(grid, held, np.nan_to_num(stated))
    if solved is None:
        model.notes.add(notes.SV_WITHOUT_SOLUTION)
        return
    if rests_on_sv and model.notes.has(notes.FREQUENCY):
        solved = _with_charging_that_fits(conversion, held, stated, solved)
    _report(conversion, stated, solved, may_refuse=rests_on_sv and conversion.state.is_solved)


def _with_charging_that_fits(
    conversion: Conversion, held: Floats, stated: Floats, solved: Floats
) -> Floats:
    """Take the lines' charging to 60 Hz if that explains SV. Return the voltages as they then are.

    NEPLAN works out bch from the capacitance at 50 Hz, even for a network that it solves at 60 Hz.
    """
    difference_pu = _differences(solved, stated).max()
    if difference_pu <= ROUNDING_PU:
        return solved
    trial = Network()
    trial.CopyFrom(conversion.network)
    _take_to_60_hz(trial)
    at_60_hz = newton.voltages(Grid.of(trial), held, np.nan_to_num(stated))
    if at_60_hz is None or _differences(at_60_hz, stated).max() > min(
        difference_pu / 10, ROUNDING_PU
    ):
        return solved
    _take_to_60_hz(conversion.network)
    conversion.model.notes.remove(notes.FREQUENCY)
    conversion.model.notes.add(notes.CHARGING_AT_60_HZ)
    return at_60_hz


def _take_to_60_hz(network: Network) -> None:
    network.frequency_hz = 60
    for line in paced(network.lines):
        line.b_us *= 60 / 50


def _differences(solved: Floats, stated: Floats) -> Floats:
    return np.nan_to_num(abs(solved - stated))


def _report(conversion: Conversion, stated: Floats, solved: Floats, *, may_refuse: bool) -> None:
    differences = _differences(solved, stated)
    worst = int(differences.argmax())
    if differences[worst] <= AGREES_WITHIN_PU:
        return
    buses = conversion.network.buses
    fact = (
        f"SV has {stated[worst]:.4f} pu at bus {quoted(buses[worst].name or buses[worst].id)}, "
        f"but the network as read gives {solved[worst]:.4f} pu."
    )
    is_live_in_both = (solved > 0) & (stated > 0)
    if may_refuse and differences[is_live_in_both].max(initial=0) > REFUSED_FROM_PU:
        raise InputError(
            f"{fact} So SV is no solution of this equipment, and its powers cannot be trusted. "
            "Run a power flow and export all the profiles again, or add SSH."
        )
    advice = "SV may be of another state, or rest on something that another finding names."
    note = Note("sv_mismatch", f"{fact} {advice}")
    for position in paced(np.flatnonzero(differences > AGREES_WITHIN_PU).tolist()):
        conversion.model.notes.add(note, buses[position].id)


def _loop_count(grid: Grid) -> int:
    ends = grid.edges.ends[topology.closed_edges(grid, grid.switches.open)]
    bus_count = len(grid.buses.index)
    island_count = int(topology.components(bus_count, ends).max()) + 1
    return len(ends) - bus_count + island_count
