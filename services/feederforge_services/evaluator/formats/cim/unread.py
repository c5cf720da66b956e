"""What the reader does not model: refused if it carries power, and else named."""

from feederforge_services.base.errors import InputError, listed
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import classes, converters, notes
from feederforge_services.evaluator.formats.cim.conversion import Conversion
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.evaluator.formats.cim.resources import Resource

KNOWN = {*classes.MODELLED, *classes.CONNECTORS, *classes.EARTHING}
NAMED_AT_MOST = 20


def refuse_tanks(model: Model) -> None:
    """Refuse a transformer that is described by its tanks and their test sheets."""
    for tank in model.all("TransformerTank"):
        tank.refuse(
            "cannot be modelled. Export its transformer as one three-phase unit, with "
            "PowerTransformerEnds."
        )


def refuse_unmodelled_equipment(conversion: Conversion) -> None:
    """Refuse equipment of any other class that is connected to the network."""
    model = conversion.model
    refused: dict[Resource, None] = {}
    for terminal in model.all("Terminal"):
        equipment = model.peek(terminal.text("ConductingEquipment"))
        if equipment is None:
            model.notes.add(
                notes.NOT_IN_EQUIPMENT, terminal.text("ConductingEquipment") or terminal.id
            )
        elif equipment.kind not in KNOWN and not converters.is_modelled(model, equipment):
            end = conversion.topology.end(terminal)
            if end and conversion.is_on(equipment, [end]):
                refused[equipment] = None
            else:
                model.note(notes.IDLE_AND_UNMODELLED, equipment)
    if refused:
        first = next(iter(refused))
        names = [
            f"{equipment.kind} {equipment.name or equipment.id}" for equipment in paced(refused)
        ]
        raise InputError(
            f"{first.document.name}: {listed(names)} cannot be modelled. Take it out of service, "
            "or replace it by an EquivalentInjection or an EquivalentBranch."
        )
    for connector in model.all(*classes.CONNECTORS):
        if len({end.bus.id for end in conversion.topology.placed_ends(connector)}) > 1:
            conversion.topology.note_broken(connector)


def note_unread_classes(model: Model) -> None:
    """List in one finding the classes, and the vendors' own attributes, that nothing has read."""
    kinds = sorted(set(model.kinds()) - model.kinds_read - classes.BOOKKEEPING)
    extensions = sorted(
        {name for document in model.documents for name in paced(document.extensions)}
    )
    unread = kinds + extensions
    if not unread:
        return
    note = Note("classes_not_read", f"These are not read: {listed(unread, NAMED_AT_MOST)}.")
    for name in paced(unread):
        model.notes.add(note, name)
