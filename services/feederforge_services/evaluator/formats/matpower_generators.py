"""Reads a MATPOWER case's generators, and finds its sources as MATPOWER's `bustypes` does."""

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.matpower_case import REFERENCE, VOLTAGE_CONTROLLED
from feederforge_services.tables.table import Table, rows_where


def read(network: Network, buses: Table, table: Table) -> list[Finding]:
    """Add the generators and the sources, and return warnings."""
    bus_ids = buses.texts("BUS_I")
    type_of = dict(paced(zip(bus_ids, buses.numbers("BUS_TYPE"), strict=True)))
    generator_buses = table.references("GEN_BUS", type_of, "mpc.bus")
    is_on = table.numbers("GEN_STATUS") > 0
    set_points = table.numbers("VG")

    held_voltage: dict[str, float] = {}  # by the last generator that is on at a bus
    for row in rows_where(is_on):
        if type_of[generator_buses[row]] in (VOLTAGE_CONTROLLED, REFERENCE):
            if set_points[row] <= 0:
                table.fail(row, f"VG is {set_points[row]:g}. It must be above 0.")
            held_voltage[generator_buses[row]] = set_points[row]

    references = [bus for bus in paced(bus_ids) if type_of[bus] == REFERENCE]
    held = [bus for bus in paced(bus_ids) if bus in held_voltage]
    feeding, warnings = _feeding_buses(buses.where, references, held, set(generator_buses))

    p_kw = table.numbers("PG") * 1e3
    q_kvar = table.numbers("QG") * 1e3
    for row in rows_where(is_on):
        bus = generator_buses[row]
        if bus not in feeding:
            network.generators.add(
                id=str(row + 1),
                bus=bus,
                p_kw=p_kw[row],
                q_kvar=q_kvar[row],
                voltage_pu=held_voltage.get(bus),
            )

    stored_voltages = buses.numbers("VM")
    angles = buses.numbers("VA")
    for row, bus in enumerate(paced(bus_ids)):
        if bus in feeding or type_of[bus] == REFERENCE:
            network.sources.add(
                id=bus,
                bus=bus,
                voltage_pu=held_voltage.get(bus, stored_voltages[row] or 1),
                angle_degree=angles[row],
                out_of_service=bus not in feeding,
            )
    return warnings + findings(
        "source_without_generator",
        "Reference bus {each} has no generator that is on. As in MATPOWER's bustypes, it feeds nothing.",
        (bus for bus in paced(references) if bus not in feeding),
    )


def _feeding_buses(
    where: str, references: list[str], held: list[str], with_generator: set[str]
) -> tuple[set[str], list[Finding]]:
    """Return the buses that are sources, and a warning if they had to be assumed.

    `held` are the buses whose voltage a generator holds, in the order of mpc.bus.
    """
    if feeding := set(references).intersection(held):
        return feeding, []
    if held:
        message = (
            "No reference bus has a generator that is on. As in MATPOWER, the first "
            "voltage-controlled bus, {ids}, is the source, and gives whatever power is needed."
        )
        return {held[0]}, findings("assumed_source", message, held[:1])
    if not references:
        raise InputError(f"{where}: no bus has BUS_TYPE 3, so the network has no source.")
    if not with_generator.isdisjoint(references):
        raise InputError(
            f"{where}: GEN_STATUS turns off every generator at a reference bus, so the network has "
            "no source."
        )
    message = "Reference bus {each} has no row in mpc.gen. It is taken as a source at its own VM."
    return set(references), findings("assumed_source", message, references)
