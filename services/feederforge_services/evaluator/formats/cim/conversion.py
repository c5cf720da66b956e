"""What the readers of each kind of equipment share."""

from collections import Counter
from typing import Any

from feederforge.v1.network_pb2 import Controls, Network
from feederforge_services.evaluator.formats.cim import notes
from feederforge_services.evaluator.formats.cim.limits import Limits
from feederforge_services.evaluator.formats.cim.model import Model
from feederforge_services.evaluator.formats.cim.notes import Note
from feederforge_services.evaluator.formats.cim.resources import Resource
from feederforge_services.evaluator.formats.cim.state import State
from feederforge_services.evaluator.formats.cim.topology import End, Topology


class Conversion:
    """A model, and the network that is being built from it. It starts with the buses."""

    def __init__(self, model: Model, controls: Controls) -> None:
        self.model = model
        self.controls = controls
        self.fixed_taps: dict[str, None] = {}  # the transformers whose tap no control can move
        self.network = Network()
        self.topology = Topology(model, self.network)
        self.units = self.topology.units
        self.state = State(model, self.units, self.topology)
        self.limits = Limits(model, self.units, self.topology)
        self._counts: Counter[str] = Counter()

    def next_id(self, table: str) -> str:
        """Return the next id of the form "line:12"."""
        self._counts[table] += 1
        return f"{table}:{self._counts[table] - 1}"

    def add(self, elements: Any, table: str, equipment: Resource, **fields: Any) -> Any:
        """Add an element to one of the network's lists, with the next id of its table."""
        id_ = self.next_id(table)
        return elements.add(id=id_, name=equipment.name, mrid=equipment.mrid, **fields)

    def note(self, note: Note, element: Any) -> None:
        """Tell the user something about an element of the network."""
        self.model.notes.add(note, element.id, element.name)

    def is_on(self, equipment: Resource, ends: list[End]) -> bool:
        """Return whether equipment is in service, and connected at all these ends."""
        return all(end.is_connected for end in ends) and self.state.in_service(equipment)

    def note_frozen_control(self, owner: Resource, attribute: str, element: Any) -> None:
        """Tell the user if a control that is switched on is not run."""
        control = self.model.follow(owner, attribute)
        if control and control.flag("enabled", True) and owner.flag("controlEnabled", True):
            self.note(notes.CONTROLS_FROZEN, element)
