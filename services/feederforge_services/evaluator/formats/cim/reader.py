"""Reads the files of a CIM model, step by step.

Ids have the form "line:12", and are numbered as pandapower's CGMES converter numbers them, so
that what users have saved keeps its meaning. docs/cim.md has the rules.
"""

from collections.abc import Sequence

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Controls, Finding, Network
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import tap_changers
from feederforge_services.evaluator.formats.cim import (
    busbars,
    comparison,
    converters,
    documents,
    earthing,
    infeeds,
    lines,
    load_response,
    loads,
    mixed_voltages,
    notes,
    phases,
    positions,
    shunts,
    switches,
    transformers,
    unread,
)
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.network.grid import DEFAULT_FREQUENCY_HZ
from feederforge_services.tables import archives


def is_cim(files: Sequence[File]) -> bool:
    """Return whether these files are to be read as CIM: whether any of them is XML."""
    return any(map(documents.is_xml, paced(files)))


def read(where: str, files: Sequence[File], controls: Controls) -> tuple[Network, list[Finding]]:
    """Return the network, and findings on all that was assumed or left out."""
    model = _model(where, files)
    phases.refuse_unbalanced_branches(model)
    unread.refuse_tanks(model)
    conversion = Conversion(model, controls)
    if not conversion.topology.nodes.of_terminal:
        raise InputError(
            f"{where}: no terminal is at a node. Add the TP profile, or export the "
            "ConnectivityNodes with the equipment."
        )
    unread.refuse_unmodelled_equipment(conversion)

    busbars.read(conversion)
    open_ends = lines.read_lines(conversion)
    lines.read_impedances(conversion)
    transformers.read(conversion)
    switches.read(conversion, open_ends)
    consumers = loads.read_consumers(conversion)
    loads.read_asynchronous_machines(conversion)
    shunts.read(conversion)
    sources = infeeds.read(conversion)
    converters.read(conversion)
    _refuse_if_without_source(where, conversion)
    loads.read_state_injections(conversion)
    infeeds.note_power_limits(conversion, sources)
    bases_kv = mixed_voltages.common_bases(conversion)
    load_response.apply(conversion, consumers, bases_kv)
    earthing.read(conversion)
    conversion.limits.set_voltage_bands()
    conversion.limits.note_those_not_kept()
    positions.read(conversion)
    mixed_voltages.rebase(conversion, bases_kv)
    _set_frequency(conversion)
    unread.note_unread_classes(model)

    if conversion.state.voltages:
        try:
            comparison.compare(conversion)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    fixed_taps = tap_changers.uncontrollable(controls, conversion.fixed_taps)
    return conversion.network, model.notes.findings() + fixed_taps


def _model(where: str, files: Sequence[File]) -> Model:
    for file in paced(files):
        if archives.is_archive(file) and file.name.lower().endswith(".zip"):
            raise InputError(f"{file.name}: this archive is nested too deeply. Unpack it.")
    model = Model([file for file in paced(files) if documents.is_xml(file)])
    if not model.kinds() and not model.is_cgmes:
        raise InputError(f"{where}: this is not a network. It is XML, but holds no CIM objects.")
    if not any(terminal.text("ConductingEquipment") for terminal in model.all("Terminal")):
        raise InputError(
            f"{where}: there is no equipment with terminals. Add the EQ profile, and give all the "
            "files of the model together: as a folder, or as an archive."
        )
    return model


def _refuse_if_without_source(where: str, conversion: Conversion) -> None:
    if all(source.out_of_service for source in paced(conversion.network.sources)):
        raise InputError(
            f"{where}: the network has no source in service. Connect an ExternalNetworkInjection "
            "or an EnergySource where it is fed, or give a SynchronousMachine referencePriority 1."
        )


def _set_frequency(conversion: Conversion) -> None:
    model = conversion.model
    stated = (base.if_positive("frequency") for base in model.all("BaseFrequency"))
    frequency_hz = next(filter(None, stated), None)
    if frequency_hz is None:
        model.notes.add(notes.FREQUENCY)
    conversion.network.frequency_hz = frequency_hz or DEFAULT_FREQUENCY_HZ
