"""Lines and switches between buses of different nominal voltages, such as 380 and 400 kV.

In a Network such a branch acts as an ideal transformer at the buses' ratio. A real one keeps the
kV the same. So the buses that lines and switches join get one base, and all that is stated for them
keeps its value in kV. An ideal transformer without impedance would let each keep its own base, but
Newton-Raphson does not converge across one from a flat start.
"""

from collections import Counter, defaultdict
from typing import Any

from feederforge.transport.limits import DEFAULT_MAX_VOLTAGE_PU, DEFAULT_MIN_VOLTAGE_PU
from feederforge.v1.network_pb2 import Bus, Line
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.evaluator.formats.cim.topology import bus_labels

SAME_LEVEL_RATIO = 1.15  # nominal voltages that are further apart are two levels
ROUNDING = 1e-6  # of the series admittance


def common_bases(conversion: Conversion) -> dict[str, float]:
    """Return the new base in kV of each bus that needs one: the commonest on its level."""
    network = conversion.network
    links = _links_within_levels(conversion)
    if not conversion.model.notes.has(notes.SAME_LEVEL):
        return {}
    level = bus_labels(network, links)
    counts: dict[int, Counter[float]] = defaultdict(Counter)
    for bus in paced(network.buses):
        counts[level[bus.id]][bus.nominal_kv] += 1
    base_kv = {
        label: max((count, kv) for kv, count in of_level.items())[1]
        for label, of_level in paced(counts.items())
    }
    return {
        bus.id: base_kv[level[bus.id]]
        for bus in paced(network.buses)
        if bus.nominal_kv != base_kv[level[bus.id]]
    }


def rebase(conversion: Conversion, bases_kv: dict[str, float]) -> None:
    """Put buses on these bases, with all that is per unit of them. load_response does the loads."""
    if not bases_kv:
        return
    network = conversion.network
    voltages = conversion.state.voltages
    scale = {}  # on a voltage in per unit
    for bus in paced(network.buses):
        if bus.id in bases_kv:
            scale[bus.id] = bus.nominal_kv / bases_kv[bus.id]
            _rebase_bus(conversion, bus, bases_kv[bus.id])
            if voltage := voltages.get(bus.id):
                voltages[bus.id] = voltage._replace(pu=voltage.pu * scale[bus.id])
    holders: list[Any] = [*network.sources, *network.generators]
    for holder in paced(holders):
        if holder.voltage_pu:
            holder.voltage_pu *= scale.get(holder.bus, 1)
    for unit in paced(network.transformers):
        if unit.tap_changer.HasField("control"):
            control = unit.tap_changer.control
            control.set_point_pu *= scale.get(control.bus, 1)
            control.band_pu *= scale.get(control.bus, 1)
    for shunt in paced(network.shunts):
        shunt.p_kw /= scale.get(shunt.bus, 1) ** 2
        shunt.q_kvar /= scale.get(shunt.bus, 1) ** 2
    for impedance in paced(network.impedances):
        impedance.base_kva /= scale.get(impedance.from_bus, 1) ** 2


def _rebase_bus(conversion: Conversion, bus: Bus, base_kv: float) -> None:
    if not bus.internal:
        scale = bus.nominal_kv / base_kv
        bus.min_voltage_pu = (bus.min_voltage_pu or DEFAULT_MIN_VOLTAGE_PU) * scale
        bus.max_voltage_pu = (bus.max_voltage_pu or DEFAULT_MAX_VOLTAGE_PU) * scale
        message = (
            f"Bus {{each}} has a nominal {bus.nominal_kv:g} kV, but lines or switches join it to "
            f"buses of {base_kv:g} kV. Its per-unit figures refer to {base_kv:g} kV, and so do limits "
            "in a request. Its own limits and set points are kept in kV."
        )
        conversion.note(Note("common_base", message), bus)
    bus.nominal_kv = base_kv


def _links_within_levels(conversion: Conversion) -> list[tuple[str, str]]:
    """Return the ends of all that keeps the kV the same, and name all that joins two voltages."""
    network = conversion.network
    kv = {bus.id: bus.nominal_kv for bus in paced(network.buses)}
    branches: list[Any] = [*network.lines, *network.impedances]
    elements = [(branch, branch.from_bus, branch.to_bus) for branch in paced(branches)]
    elements += [
        (switch, switch.bus, switch.other_bus)
        for switch in paced(network.switches)
        if switch.other_bus
    ]
    links = []
    for element, near, far in paced(elements):
        ratio = kv[far] / kv[near]
        if ratio == 1:
            links.append((near, far))
        elif isinstance(element, Line) and _unfold_ratio(element, ratio):
            conversion.note(notes.RATIO_IN_SHUNT, element)
        elif max(ratio, 1 / ratio) > SAME_LEVEL_RATIO:
            conversion.note(notes.TWO_LEVELS, element)
        else:
            conversion.note(notes.SAME_LEVEL, element)
            links.append((near, far))
    return links


def _unfold_ratio(line: Line, ratio: float) -> bool:
    """Restore a line whose figures hold an ideal ratio, and return whether it is one.

    PowSyBl writes a per-unit line between two levels as a pi section in ohms, with the admittance
    y and the unequal shunts y (ratio - 1) and y (1 / ratio - 1). CIM keeps only the shunts' sum.
    That is inductive, which no real line's is.
    """
    ohm = complex(line.r_ohm, line.x_ohm)
    if line.b_us >= 0 or abs(ohm) < ROUNDING:
        return False
    series_us = 1e6 / ohm
    rest_us = complex(line.g_us, line.b_us) - series_us * (ratio + 1 / ratio - 2)
    if rest_us.imag < -ROUNDING * abs(series_us):
        return False
    own_us = rest_us * 2 / (1 + ratio**-2)  # its halves were referred to a level each
    line.r_ohm /= ratio
    line.x_ohm /= ratio
    line.g_us = max(own_us.real, 0)
    line.b_us = max(own_us.imag, 0)
    return True
