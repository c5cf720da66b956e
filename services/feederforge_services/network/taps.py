"""The tap changers that a network's controls move, as an array that every engine reads."""

from dataclasses import dataclass

import numpy as np

from feederforge.v1.network_pb2 import Network, TapChanger, TapControl, Transformer
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced

HV_END = 0
LV_END = 1
SET_POINT_MARGIN_PU = 0.001  # beyond half a step on each side, so that some position is in the band
LEAST_MOVES = 30  # that a control may make in one level, as in pandapower

# A control measures at one end of a branch: its own transformer, or another winding of it.
TAP = np.dtype(
    [
        ("edge", np.int64),
        ("tapped_end", np.int64),
        ("step", complex),  # what one position adds to the winding's factor
        ("neutral", float),
        ("lowest", float),  # position
        ("highest", float),
        ("start", float),
        ("stored_factor", complex),  # that the transformer's pi model includes
        ("measured_edge", np.int64),
        ("measured_end", np.int64),
        ("compensation", complex),  # per unit
        ("set_point", float),
        ("min_voltage", float),  # of the band
        ("max_voltage", float),
        ("raising", float),  # 1 if a higher position raises that voltage, and else -1
        ("positions_per_pu", float),  # of a continuous control; 0 for one that steps
        ("rank", np.int64),
        ("most_moves", np.int64),
    ],
    align=True,
)


@dataclass(frozen=True)
class ControlledTaps:
    """An entry for each controlled transformer, in the network's order."""

    table: np.ndarray  # of TAP
    in_level: Flags  # (levels, taps), from the lowest level

    def __len__(self) -> int:
        return len(self.table)


@dataclass(frozen=True)
class Windings:
    """Where a network's transformers are in its grid."""

    first_edge: int
    ends: Ints  # (transformers, 2) bus positions
    bus_ids: list[str]
    kv: Floats  # per bus
    internal: Flags  # per bus


def tap_factor(changer: TapChanger, position: float) -> complex:
    """Return the factor on a winding's voltage at a position."""
    return 1 + (position - changer.neutral_position) * _step(changer)


def stored_factor(changer: TapChanger) -> complex:
    """Return the factor that a transformer's own figures include."""
    return 1 if changer.ignored else tap_factor(changer, changer.position)


def assumed_band_pu(changer: TapChanger) -> float:
    """Return the width of a band in which some position lies: a little more than one step."""
    return abs(changer.step_percent) / 100 + 2 * SET_POINT_MARGIN_PU


def controlled_taps(network: Network, windings: Windings) -> ControlledTaps:
    """Return the taps that move: none, unless the network's controls are on."""
    controls = network.controls
    has_set_point = controls.HasField("tap_set_point_pu")
    controlled = {}
    if controls.enabled or has_set_point:
        for number, unit in enumerate(paced(network.transformers)):
            changer = unit.tap_changer
            if changer.HasField("control"):
                controlled[number] = changer.control
            elif has_set_point and changer.min_position < changer.max_position:
                controlled[number] = TapControl(
                    bus=_lowest_voltage_terminal(number, windings),
                    set_point_pu=controls.tap_set_point_pu,
                    band_pu=assumed_band_pu(changer),
                )

    table = np.zeros(len(controlled), TAP)
    for row, (number, control) in enumerate(paced(controlled.items())):
        _describe_changer(table[row], network.transformers[number], windings.first_edge + number)
        _describe_control(table[row], network, number, control, windings)
    own_levels = [set(control.levels) or {0} for control in controlled.values()]
    levels = sorted(set().union(*own_levels))
    in_level = np.array([[level in own for own in own_levels] for level in levels], bool)
    return ControlledTaps(table, in_level.reshape(len(levels), len(controlled)))


def _step(changer: TapChanger) -> complex:
    return complex(changer.step_percent / 100 * np.exp(1j * np.radians(changer.step_degree)))


def _describe_changer(tap: np.void, unit: Transformer, edge: int) -> None:
    changer = unit.tap_changer
    where = f"transformers: the tap changer of {quoted(unit.id)}"
    if abs(changer.step_percent) < 1e-9:
        raise InputError(f"{where} has no step_percent.")
    if changer.min_position > changer.max_position:
        raise InputError(f"{where} has a min_position above its max_position.")
    positions = (changer.min_position, changer.max_position, changer.position)
    if min(tap_factor(changer, position).real for position in positions) <= 0:
        raise InputError(f"{where} leaves its winding no voltage at some position.")
    tap["edge"] = edge
    tap["tapped_end"] = LV_END if changer.on_lv_side else HV_END
    tap["step"] = _step(changer)
    tap["neutral"] = changer.neutral_position
    tap["lowest"] = changer.min_position
    tap["highest"] = changer.max_position
    tap["start"] = changer.position
    tap["stored_factor"] = stored_factor(changer)
    tap["most_moves"] = max(LEAST_MOVES, 2 * (changer.max_position - changer.min_position))


def _describe_control(
    tap: np.void, network: Network, number: int, control: TapControl, windings: Windings
) -> None:
    unit = network.transformers[number]
    measured, end = _measured_terminal(number, control.bus or unit.lv_bus, unit.id, windings)
    kv = windings.kv[windings.ends[measured]]
    tap["measured_edge"] = windings.first_edge + measured
    tap["measured_end"] = end
    ohms = complex(control.compensation_r_ohm, control.compensation_x_ohm)
    tap["compensation"] = ohms / kv[end] ** 2
    tap["rank"] = control.rank

    more_turns_raise = measured == number and end == tap["tapped_end"]
    higher_has_more_turns = tap["step"].real >= 0
    tap["raising"] = 1 if more_turns_raise == higher_has_more_turns else -1

    set_point = control.set_point_pu
    tap["set_point"] = set_point
    tap["min_voltage"] = set_point - control.band_pu / 2
    tap["max_voltage"] = set_point + control.band_pu / 2
    if not control.continuous:
        return
    # pandapower takes the tolerance as a share of the voltage, and not of the set point.
    tolerance = min(control.band_pu / 2 / set_point, 0.5)
    tap["min_voltage"] = set_point / (1 + tolerance)
    tap["max_voltage"] = set_point / (1 - tolerance)
    measured_unit = network.transformers[measured]
    nominal_ratio = measured_unit.hv_kv / kv[HV_END] / (measured_unit.lv_kv / kv[LV_END])
    tap["positions_per_pu"] = nominal_ratio / abs(tap["step"])
    if control.unbounded:
        tap["lowest"] = -np.inf
        tap["highest"] = np.inf


def _windings_with(number: int, windings: Windings) -> list[int]:
    """Return a transformer, and then the others at its star point if it is a winding."""
    star_points = [bus for bus in windings.ends[number] if windings.internal[bus]]
    if not star_points:
        return [number]
    at_star_point = np.flatnonzero(np.isin(windings.ends, star_points).any(axis=1)).tolist()
    return [number, *(other for other in at_star_point if other != number)]


def _lowest_voltage_terminal(number: int, windings: Windings) -> str:
    """Return the id of a transformer's low-voltage bus, looking beyond a star point."""
    bus = windings.ends[number, LV_END]
    if windings.internal[bus]:
        terminals = windings.ends[_windings_with(number, windings), LV_END]
        bus = min(terminals, key=lambda each: (windings.internal[each], windings.kv[each]))
    return windings.bus_ids[bus]


def _measured_terminal(number: int, bus: str, id_: str, windings: Windings) -> tuple[int, int]:
    """Return the transformer and its end at which a control finds its bus."""
    for winding in _windings_with(number, windings):
        for end in (LV_END, HV_END):
            if windings.bus_ids[windings.ends[winding, end]] == bus:
                return winding, end
    raise InputError(
        f"transformers: the tap control of {quoted(id_)} holds bus {quoted(bus)}, which is not one "
        "of its terminals."
    )
