"""Reads the converters of DC links, each as the power that it exchanges with its AC bus."""

from feederforge_services.evaluator.formats.cim import classes, notes, powers
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.resources import Resource


def is_modelled(model: Model, equipment: Resource) -> bool:
    """Return whether this is a converter on a DC link whose power the files state."""
    is_converter = equipment.kind in classes.CONVERTERS
    return is_converter and bool(equipment.text("p")) and model.count("DCLineSegment") > 0


def read(conversion: Conversion) -> None:
    """Add each converter: as a generator if it holds its bus's voltage, or else as an exchange."""
    network = conversion.network
    for converter in conversion.model.all(*classes.CONVERTERS):
        if not is_modelled(conversion.model, converter):
            continue
        end = powers.single_end(conversion, converter)
        if end is None:
            continue
        kva = powers.drawn(conversion, converter, end).kva
        fields = {"bus": end.bus.id, "out_of_service": not conversion.is_on(converter, [end])}
        target = converter.if_positive("targetUpcc")
        if target and converter.word("qPccControl") in ("", "voltagePcc"):
            element = conversion.add(network.generators, "converter", converter, **fields)
            element.p_kw = -kva.real
            element.voltage_pu = conversion.state.per_unit(target, end.bus)
        else:
            element = conversion.add(network.storages, "converter", converter, fixed=True, **fields)
            element.p_kw = kva.real
            element.q_kvar = kva.imag
        conversion.note(notes.DC_LINK, element)
