"""Reads grid connections, synchronous machines, inverters and equivalent injections."""

import math
from collections import defaultdict
from typing import Any

from feederforge.v1.network_pb2 import Source
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes, powers, slack
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.lines import IMPEDANCE_BASE_KVA
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.slack import Infeed
from feederforge_services.evaluator.formats.cim.topology import busbar_groups

FIXED_EXCHANGES = ("ward", "storage")  # which profiles do not scale
GENERATING = ("SynchronousMachine", "PowerElectronicsConnection")


def read(conversion: Conversion) -> None:
    """Add the sources, the generators and the storages. The branches and loads come first."""
    infeeds = slack.infeeds_of(conversion)
    _switch_off_paired_boundary_injections(conversion, infeeds)
    is_output_positive = _is_output_positive(conversion, infeeds)
    group = busbar_groups(conversion.network)
    source_count = sum(infeed.is_source for infeed in paced(infeeds))
    for infeed in paced(infeeds):
        if infeed.is_source:
            _add_source(conversion, infeed, group, is_alone=source_count == 1)
            continue
        power = powers.drawn(conversion, infeed.equipment, infeed.end)
        if is_output_positive and power.origin is None and infeed.equipment.kind in GENERATING:
            power = power._replace(kva=-power.kva)
        _add_generator(conversion, infeed, power, group)


def _add_generator(
    conversion: Conversion, infeed: Infeed, power: powers.Power, group: dict[str, int]
) -> None:
    network = conversion.network
    is_exchange = infeed.table in FIXED_EXCHANGES
    kva = power.kva if is_exchange else -power.kva
    element = conversion.add(
        network.storages if is_exchange else network.generators,
        infeed.table,
        infeed.equipment,
        bus=infeed.end.bus.id,
        p_kw=kva.real,
        q_kvar=kva.imag,
        out_of_service=not infeed.is_on,
    )
    powers.note_origin(conversion, element, power, needs_q=not infeed.holds_voltage)
    powers.note_phases(conversion, element, infeed.equipment, infeed.end)
    if infeed.holds_voltage:
        element.voltage_pu = _held_voltage_pu(conversion, infeed, element, group)
        if infeed.is_on:
            conversion.note(notes.Q_LIMITS, element)
    else:
        conversion.note_frozen_control(infeed.equipment, "RegulatingControl", element)


def _add_source(
    conversion: Conversion, infeed: Infeed, group: dict[str, int], *, is_alone: bool
) -> None:
    equipment = infeed.equipment
    source = conversion.add(
        conversion.network.sources,
        infeed.table,
        equipment,
        bus=infeed.end.bus.id,
        out_of_service=not infeed.is_on,
    )
    source.voltage_pu = _held_voltage_pu(conversion, infeed, source, group)
    if equipment.text("voltageAngle"):
        source.angle_degree = math.degrees(equipment.number("voltageAngle"))
    elif equipment.kind == slack.GRID or not is_alone:
        source.angle_degree = conversion.state.angle_degree(infeed.end.bus)
    if infeed.is_on:
        conversion.note(notes.SLACK_ASSUMED if infeed.is_assumed_source else notes.SLACK, source)
    if equipment.kind == "EnergySource":
        _put_behind_its_impedance(conversion, infeed, source)


def _put_behind_its_impedance(conversion: Conversion, infeed: Infeed, source: Source) -> None:
    """Model an EnergySource's r and x. In CGMES they are only for short-circuit studies."""
    ohm = complex(infeed.equipment.number("r", 0), infeed.equipment.number("x", 0))
    if not ohm:
        return
    if conversion.model.is_cgmes or not infeed.equipment.if_positive("voltageMagnitude"):
        conversion.note(notes.SOURCE_IMPEDANCE, source)
        return
    bus = infeed.end.bus
    source.bus = f"{source.id}:grid"
    conversion.network.buses.add(id=source.bus, nominal_kv=bus.nominal_kv, internal=True)
    per_unit = ohm / (bus.nominal_kv**2 * 1e3 / IMPEDANCE_BASE_KVA)
    conversion.network.impedances.add(
        id=source.id,
        from_bus=source.bus,
        to_bus=bus.id,
        base_kva=IMPEDANCE_BASE_KVA,
        r_pu=per_unit.real,
        x_pu=per_unit.imag,
        out_of_service=source.out_of_service,
    )


def _held_voltage_pu(
    conversion: Conversion, infeed: Infeed, element: Any, group: dict[str, int]
) -> float:
    """Return the voltage that an infeed holds: its set point, or else its bus's in SV, or 1."""
    state = conversion.state
    bus = infeed.end.bus
    if set_point := infeed.equipment.if_positive("voltageMagnitude"):
        return state.per_unit(set_point, bus)
    solved_pu = state.voltage_pu(bus)
    if solved_pu and state.is_solved and not conversion.model.has_ssh:
        return solved_pu  # the powers are SV's too, and a machine may have been at its limit

    target = infeed.equipment.if_positive("regulationTarget") if infeed.holds_voltage else None
    controlled = None
    if infeed.control:
        target = infeed.control.if_positive("targetValue")
        controlled = conversion.topology.end(conversion.model.follow(infeed.control, "Terminal"))
    if target and controlled and group[controlled.bus.id] != group[bus.id]:
        conversion.note(notes.REMOTE_CONTROL, element)
        return solved_pu or state.per_unit(target, controlled.bus)
    if target:
        return state.per_unit(target, bus)
    if solved_pu is None:
        conversion.note(notes.VOLTAGE_ASSUMED, element)
    return solved_pu or 1.0


def _switch_off_paired_boundary_injections(conversion: Conversion, infeeds: list[Infeed]) -> None:
    """Switch off the equivalents at each boundary node where the models of both sides meet."""
    injections_at = defaultdict(list)
    for infeed in paced(infeeds):
        node = conversion.topology.nodes.of_terminal[infeed.end.terminal]
        if infeed.equipment.kind == "EquivalentInjection" and node.document.is_boundary:
            injections_at[node].append(infeed)
    for injections in paced(injections_at.values()):
        if len(injections) > 1:
            for infeed in paced(injections):
                infeed.is_on = False
                equipment = infeed.equipment
                conversion.model.notes.add(
                    notes.BOUNDARY_INJECTIONS, equipment.mrid, equipment.name
                )


def _is_output_positive(conversion: Conversion, infeeds: list[Infeed]) -> bool:
    """Return whether the model states generation as positive, as exports from OpenDSS do.

    CIM counts power into the equipment as positive, and CGMES is taken to keep to that.
    """
    if conversion.model.is_cgmes:
        return False
    output_kw = 0.0
    for infeed in paced(infeeds):
        if infeed.equipment.kind in GENERATING:
            power = powers.drawn(conversion, infeed.equipment, infeed.end)
            if power.origin is None:
                output_kw += power.kva.real * _direction(conversion, infeed.equipment)
    if output_kw > 0:
        conversion.model.notes.add(notes.GENERATOR_SIGNS)
    return output_kw > 0


def _direction(conversion: Conversion, equipment: Resource) -> int:
    """Return 1 for what is said to feed in, -1 for what is said to draw, and else 0."""
    if equipment.kind == "SynchronousMachine":
        mode = equipment.word("operatingMode") or equipment.word("type")
        return {"": 1, "generator": 1, "motor": -1}.get(mode, 0)
    units = conversion.model.referring(equipment, equipment.kind, *classes.INVERTER_UNITS)
    for unit in paced(units):
        if unit.kind == "BatteryUnit":
            return {"discharging": 1, "charging": -1}.get(unit.word("batteryState"), 0)
    return 1
