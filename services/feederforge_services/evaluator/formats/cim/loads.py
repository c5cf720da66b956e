"""Reads consumers and asynchronous machines."""

from typing import NamedTuple

from feederforge.v1.network_pb2 import Load
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, notes, powers
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.topology import End


class Consumer(NamedTuple):
    """A load, and what it was read from."""

    load: Load
    equipment: Resource
    end: End
    power: powers.Power


def read_consumers(conversion: Conversion) -> list[Consumer]:
    """Add the consumers, as constant power."""
    consumers = []
    for equipment in conversion.model.all(*classes.CONSUMERS):
        end = powers.single_end(conversion, equipment)
        if end is None:
            conversion.next_id("load")
            continue
        power = powers.drawn(conversion, equipment, end)
        if equipment.number("customerCount", 0) < 0:
            equipment.refuse_value("customerCount", "zero or more")
        load = conversion.add(
            conversion.network.loads,
            "load",
            equipment,
            bus=end.bus.id,
            p_kw=power.kva.real,
            q_kvar=power.kva.imag,
            customers=equipment.optional("customerCount"),
            out_of_service=not conversion.is_on(equipment, [end]),
        )
        powers.note_origin(conversion, load, power)
        powers.note_phases(conversion, load, equipment, end)
        consumers.append(Consumer(load, equipment, end, power))

    origins = {consumer.power.origin for consumer in paced(consumers)}
    if origins == {notes.POWER_MISSING}:
        consumers[0].equipment.refuse(
            "has no power, and nor has any other load. Add the SSH profile, or SV with its "
            "SvPowerFlows."
        )
    return consumers


def read_asynchronous_machines(conversion: Conversion) -> None:
    """Add each asynchronous machine: as a load, or as a generator if it feeds in."""
    network = conversion.network
    for machine in conversion.model.all("AsynchronousMachine"):
        end = powers.single_end(conversion, machine)
        if end is None:
            conversion.next_id("motor")
            continue
        power = powers.drawn(conversion, machine, end)
        generates = power.kva.real < 0
        kva = -power.kva if generates else power.kva
        element = conversion.add(
            network.generators if generates else network.loads,
            "motor",
            machine,
            bus=end.bus.id,
            p_kw=kva.real,
            q_kvar=kva.imag,
            out_of_service=not conversion.is_on(machine, [end]),
        )
        powers.note_origin(conversion, element, power)


def read_state_injections(conversion: Conversion) -> None:
    """Add the power that SV has at a node without any equipment, unless there are set points."""
    model = conversion.model
    if conversion.state.has_set_points or not model.count("SvInjection"):
        return
    topology = conversion.topology
    bus_of = {
        topology.nodes.topological.get(node): bus for node, bus in paced(topology.buses.items())
    }
    for injection in model.all("SvInjection"):
        bus = bus_of.get(model.follow(injection, "TopologicalNode") or injection)
        p = injection.optional("pInjection", "pNetInjection") or 0
        q = injection.optional("qInjection", "qNetInjection") or 0
        if bus is None:
            topology.note_broken(injection)
        elif p or q:
            exchange = conversion.add(
                conversion.network.storages,
                "injection",
                injection,
                bus=bus.id,
                p_kw=-p * conversion.units.kw,
                q_kvar=-q * conversion.units.kw,
                fixed=True,
            )
            conversion.note(notes.POWER_FROM_SV, exchange)
