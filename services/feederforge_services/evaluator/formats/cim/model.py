"""The objects of all the files together, and the references between them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import itemgetter

from feederforge.transport.names import plain_id
from feederforge.v1.files_pb2 import File
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim import documents, notes
from feederforge_services.evaluator.formats.cim.documents import Description, Document
from feederforge_services.evaluator.formats.cim.notes import Note, Notes
from feederforge_services.evaluator.formats.cim.resources import Resource

MAX_DESCRIPTIONS = 100  # of one object; each profile has one at most
# A file may describe an object under one of these classes, which are above its own.
GENERAL_CLASSES = {
    "Description",
    "IdentifiedObject",
    "PowerSystemResource",
    "Equipment",
    "ConductingEquipment",
    "EnergyConsumer",
    "Switch",
}
# A reference may be written from either of its ends. For each class and attribute on the left,
# the reader looks at the attribute on the right, of the object that is referred to.
INVERSES = {
    ("TopologicalNode", "Terminal"): "TopologicalNode",
    ("TopologicalNode", "ConnectivityNodes"): "TopologicalNode",
    ("TopologicalNode", "Terminals"): "TopologicalNode",
    ("Terminal", "SvPowerFlow"): "Terminal",
    ("TopologicalNode", "SvVoltage"): "TopologicalNode",
    ("ConnectivityNode", "Terminals"): "ConnectivityNode",
    ("BaseVoltage", "ConductingEquipment"): "BaseVoltage",
    ("PowerTransformer", "PowerTransformerEnd"): "PowerTransformer",
    ("PowerTransformerEnd", "RatioTapChanger"): "TransformerEnd",
    ("PowerTransformerEnd", "PhaseTapChanger"): "TransformerEnd",
    ("GeneratingUnit", "RotatingMachine"): "GeneratingUnit",
    ("RegulatingControl", "RegulatingCondEq"): "RegulatingControl",
    ("PowerElectronicsConnection", "PowerElectronicsUnit"): "PowerElectronicsConnection",
    ("OperationalLimitSet", "OperationalLimitValue"): "OperationalLimitSet",
}


class Model:
    """Finds objects by id, class or reference, and keeps track of the classes that are read.

    Whatever returns an object counts its class as read, except `peek` and `peek_at_all`.
    """

    def __init__(self, files: Sequence[File]) -> None:
        self.notes = Notes()
        self.documents: list[Document] = []
        self.kinds_read: set[str] = set()
        self._by_id: dict[str, Resource] = {}
        self._by_kind: dict[str, list[Resource]] = defaultdict(list)
        self._referrers: dict[tuple[str, ...], dict[str, list[Resource]]] = {}

        parsed = documents.parse(files)
        for document, descriptions in sorted(parsed, key=lambda pair: _precedence(pair[0])):
            checkpoint()
            self.documents.append(document)
            if not descriptions and not document.profiles:
                self.notes.add(notes.FILE_NOT_READ, document.name)
            for description in paced(descriptions):
                self._add(description)
        self._sort_by_kind()
        self._add_inverse_references()
        # By the headers. A file without one may have set points all the same.
        self.has_ssh = any(document.is_ssh for document in self.documents)
        self.is_cgmes = any(document.profiles for document in self.documents)

    def note(self, note: Note, resource: Resource) -> None:
        """Tell the user something about an object in the files, by its name and mRID."""
        self.notes.add(note, resource.mrid, resource.name)

    def count(self, kind: str) -> int:
        """Return how many objects a class has, without counting it as read."""
        return len(self._by_kind.get(kind, ()))

    def kinds(self) -> list[str]:
        """Return the classes that the files hold."""
        return list(self._by_kind)

    def peek(self, id_: str) -> Resource | None:
        """Return the object with this id, without counting its class as read."""
        return self._by_id.get(id_)

    def peek_at_all(self) -> Iterator[Resource]:
        """Yield every object, without counting its class as read."""
        return paced(self._by_id.values())

    def all(self, *kinds: str) -> Iterator[Resource]:
        """Yield the objects of these classes: class by class, in the order of the files."""
        self.kinds_read.update(kinds)
        for kind in kinds:
            yield from paced(self._by_kind.get(kind, ()))

    def all_by_id(self, *kinds: str) -> Iterator[Resource]:
        """Yield the objects of these classes, sorted together by their ids as written."""
        keyed = [(resource.written_id, resource) for resource in self.all(*kinds)]
        keyed.sort(key=itemgetter(0))
        for _, resource in paced(keyed):
            yield resource

    def follow(self, resource: Resource | None, attribute: str) -> Resource | None:
        """Return the object that an attribute refers to, if any. A dangling reference is noted."""
        id_ = resource.text(attribute) if resource else ""
        if resource is None or not id_:
            return None
        target = self._by_id.get(id_)
        if target is None:
            self.notes.add(notes.DANGLING, resource.mrid, f"{attribute} of {resource.name or id_}")
            return None
        self.kinds_read.add(target.kind)
        return target

    def require(self, resource: Resource, attribute: str, advice: str = "") -> Resource:
        """Return the object that an attribute must refer to."""
        id_ = resource.text(attribute)
        if not id_:
            resource.refuse(f"has no {attribute}.")
        if id_ not in self._by_id:
            problem = f"has {attribute} {quoted(id_)}, which none of the files defines. {advice}"
            resource.refuse(problem.strip(), attribute)
        target = self._by_id[id_]
        self.kinds_read.add(target.kind)
        return target

    def referring(self, target: Resource, attribute: str, *kinds: str) -> list[Resource]:
        """Return the objects of these classes whose attribute refers to the target."""
        key = (attribute, *kinds)
        if key not in self._referrers:
            self._referrers[key] = self._index(attribute, kinds)
        return self._referrers[key].get(target.id, [])

    def _index(self, attribute: str, kinds: Sequence[str]) -> dict[str, list[Resource]]:
        referrers = defaultdict(list)
        for resource in self.all(*kinds):
            if target := self.follow(resource, attribute):
                referrers[target.id].append(resource)
        return referrers

    def _add(self, description: Description) -> None:
        id_ = plain_id(description.written_id)
        resource = self._by_id.get(id_)
        if resource is None:
            self._by_id[id_] = Resource(id_, description)
            return
        first = resource.descriptions[0]
        are_definitions = first.is_definition and description.is_definition
        kinds = {resource.kind, description.kind} - GENERAL_CLASSES
        is_defined_twice = are_definitions and len(kinds) > 1
        if is_defined_twice or len(resource.descriptions) == MAX_DESCRIPTIONS:
            raise InputError(
                f"{description.document.name}: {description.kind} has the id {quoted(id_)}, which "
                f"{resource.label} in {first.document.name} has already."
            )
        is_more_exact = resource.kind in GENERAL_CLASSES and description.kind not in GENERAL_CLASSES
        if is_more_exact or (description.is_definition and not first.is_definition):
            resource.kind = description.kind
        resource.descriptions.append(description)

    def _sort_by_kind(self) -> None:
        for resource in self.peek_at_all():
            if resource.document.is_ssh_alone and not resource.descriptions[0].is_definition:
                self.notes.add(notes.NOT_IN_EQUIPMENT, resource.mrid)
            else:
                self._by_kind[resource.kind].append(resource)

    def _add_inverse_references(self) -> None:
        for (kind, attribute), inverse in INVERSES.items():
            for resource in paced(self._by_kind.get(kind, ())):
                self._refer_back(resource, attribute, inverse)
        for resource in self.peek_at_all():
            if (resource.kind, "Terminals") not in INVERSES:
                self._refer_back(resource, "Terminals", "ConductingEquipment")

    def _refer_back(self, resource: Resource, attribute: str, inverse: str) -> None:
        if ids := resource.texts(attribute):
            for id_ in paced(ids):
                if target := self._by_id.get(id_):
                    target.add_reference(inverse, resource.id)


def _precedence(document: Document) -> tuple[bool, bool, bool]:
    """Order the files so that an object is met first where it is defined."""
    defines_equipment = bool(document.profiles & {"EQ", "EQ_BD"}) or not document.profiles
    return not defines_equipment, document.is_ssh_alone, document.is_boundary
