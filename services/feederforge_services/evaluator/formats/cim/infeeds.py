"""Reads grid connections, synchronous machines, inverters and equivalent injections."""

import math
from collections import Counter, defaultdict
from typing import Any

from feederforge.v1.network_pb2 import Network, Source
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import notes, powers, signs, slack
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.lines import IMPEDANCE_BASE_KVA, impedance_base_ohm
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.slack import Infeed, Role
from feederforge_services.evaluator.formats.cim.topology import busbar_groups, islands

POWER_LIMITS = ("minP", "maxP", "minQ", "maxQ")
SAME_VOLTAGE_PU = 1e-3


def read(conversion: Conversion) -> list[tuple[Infeed, Source]]:
    """Add the sources, the generators and the storages, and return the sources.

    The branches and the loads come first.
    """
    infeeds = slack.infeeds_of(conversion)
    _switch_off_paired_boundary_injections(conversion, infeeds)
    is_output_positive = signs.is_output_positive(conversion, infeeds)
    group = busbar_groups(conversion.network)
    is_alone = sum(infeed.role.is_source for infeed in paced(infeeds)) == 1
    sources = []
    for infeed in paced(infeeds):
        if infeed.role.is_source:
            sources.append((infeed, _add_source(conversion, infeed, group, is_alone=is_alone)))
        else:
            _add_generator(conversion, infeed, group, is_output_positive=is_output_positive)
    return sources


def note_power_limits(conversion: Conversion, sources: list[tuple[Infeed, Source]]) -> None:
    """Name the sources whose power is limited. All that draws or feeds must be in the network."""
    limited = [
        (infeed, source)
        for infeed, source in paced(sources)
        if infeed.is_on
        and infeed.kind != slack.MACHINE
        and any(map(infeed.equipment.if_known, POWER_LIMITS))
    ]
    if not limited:
        return
    island = islands(conversion.network)
    demand_kw = _net_demand_kw(conversion.network, island)
    source_counts = Counter(island[source.bus] for infeed, source in paced(sources) if infeed.is_on)
    for infeed, source in paced(limited):
        label = island[source.bus]
        supplied = demand_kw[label] / conversion.units.kw
        is_broken = source_counts[label] == 1 and _is_outside_limits(infeed.equipment, supplied)
        conversion.note(notes.SOURCE_LIMIT_BROKEN if is_broken else notes.SOURCE_LIMITS, source)


def _net_demand_kw(network: Network, island: dict[str, int]) -> dict[int, float]:
    """Return what each island draws, without its losses."""
    demand_kw: dict[int, float] = defaultdict(float)
    drawing: list[Any] = [*network.loads, *network.storages, *network.shunts]
    for element in paced(drawing):
        if not element.out_of_service:
            demand_kw[island[element.bus]] += element.p_kw
    for generator in paced(network.generators):
        if not generator.out_of_service:
            demand_kw[island[generator.bus]] -= generator.p_kw
    return demand_kw


def _is_outside_limits(equipment: Resource, supplied: float) -> bool:
    least = equipment.if_known("minP")
    most = equipment.if_known("maxP")
    if not least and not most:
        return False
    return (least is not None and supplied < least) or (most is not None and supplied > most)


def _add_generator(
    conversion: Conversion, infeed: Infeed, group: dict[str, int], *, is_output_positive: bool
) -> None:
    network = conversion.network
    equipment = infeed.equipment
    power = powers.drawn(conversion, equipment, infeed.end)
    is_in_doubt = signs.is_in_doubt(conversion, infeed, power)
    is_flipped = is_in_doubt and is_output_positive
    drawn_kva = -power.kva if is_flipped else power.kva
    is_exchange = infeed.role is Role.EXCHANGE
    kva = drawn_kva if is_exchange else -drawn_kva
    element = conversion.add(
        network.storages if is_exchange else network.generators,
        slack.id_prefix(conversion.model, infeed),
        equipment,
        bus=infeed.end.bus.id,
        p_kw=kva.real,
        q_kvar=kva.imag,
        out_of_service=not infeed.is_on,
    )
    if is_exchange:
        element.fixed = not slack.is_battery(conversion.model, equipment)
    may_feed = is_in_doubt and signs.direction(conversion.model, equipment) != signs.DRAWS
    if is_flipped and kva:
        conversion.note(notes.OUTPUT_POSITIVE, element)
    elif may_feed and drawn_kva.real > 0:
        conversion.note(notes.TAKEN_AS_DRAWING, element)

    regulates = infeed.role is Role.REGULATING
    powers.note_origin(conversion, element, power, needs_q=not regulates)
    powers.note_phases(conversion, element, equipment, infeed.end)
    if regulates:
        element.voltage_pu = _held_voltage_pu(conversion, infeed, element, group)
        if infeed.is_on:
            conversion.note(notes.Q_LIMITS, element)
    else:
        conversion.note_frozen_control(equipment, "RegulatingControl", element)


def _add_source(
    conversion: Conversion, infeed: Infeed, group: dict[str, int], *, is_alone: bool
) -> Source:
    equipment = infeed.equipment
    source: Source = conversion.add(
        conversion.network.sources,
        slack.id_prefix(conversion.model, infeed),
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
        is_stated = infeed.role is Role.STATED_SOURCE
        conversion.note(notes.SLACK if is_stated else notes.SLACK_ASSUMED, source)
    if equipment.kind == "EnergySource":
        _put_behind_its_impedance(conversion, infeed, source)
    return source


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
    per_unit = ohm / impedance_base_ohm(bus.nominal_kv)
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
    target = None
    controlled = None
    if control := infeed.control.of_voltage:
        target = control.if_positive("targetValue")
        controlled = conversion.topology.end(conversion.model.follow(control, "Terminal"))
    elif infeed.equipment.flag("regulationStatus", default=False):
        target = infeed.equipment.if_positive("regulationTarget")
    remote_bus = (
        controlled.bus if controlled and group[controlled.bus.id] != group[bus.id] else None
    )

    solved_pu = state.voltage_pu(bus)
    if solved_pu and state.is_solved and state.gives_the_powers:
        # The machine may have been at its limit, and SV's powers fit only SV's voltage.
        target_bus = remote_bus or bus
        reached_pu = state.voltage_pu(target_bus) or 0
        if target and abs(state.per_unit(target, target_bus) - reached_pu) > SAME_VOLTAGE_PU:
            conversion.note(notes.TARGET_NOT_USED, element)
        return solved_pu
    if target and remote_bus:
        conversion.note(notes.REMOTE_CONTROL, element)
        return solved_pu or state.per_unit(target, remote_bus)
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
                conversion.model.note(notes.BOUNDARY_INJECTIONS, infeed.equipment)
