"""Parses one RDF/XML file into descriptions of objects, a block at a time."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from lxml import etree

from feederforge.transport.names import plain_id
from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced, slices
from feederforge_services.tables import archives

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
RDF_RESOURCE = RDF + "resource"
STANDARD_NAMESPACES = ("iec.ch/TC57", "entsoe.eu", "ucaiug.")
PROFILES = {  # each with a word that its addresses have in every version; the first to fit counts
    "EQ_BD": "EquipmentBoundary",
    "TP_BD": "TopologyBoundary",
    "EQ": "Equipment",
    "SSH": "SteadyStateHypothesis",
}
XML_SUFFIXES = (".xml", ".rdf")
SEPARATOR = "\0"  # which XML cannot hold
BLOCK_BYTES = 2**16
MAX_OBJECT_BYTES = 16 * 2**20  # an object is held as a tree until its end tag
# An object takes some 500 bytes of memory, however short its XML. Real ones are far longer than this.
LEAST_BYTES_PER_OBJECT = 50
OBJECTS_OF_ANY_LENGTH = 10_000
MAX_OBJECTS = 3_000_000

_XML_START = re.compile(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]{0,4096}<")
_BEFORE_DECLARATION = re.compile(rb"(\xef\xbb\xbf)?\s{1,4096}(?=<\?xml)")


@dataclass(eq=False)
class Document:
    """A file, and what its header says that it holds."""

    name: str
    profiles: set[str] = field(default_factory=set)  # keys of PROFILES, or "other"
    extensions: set[str] = field(default_factory=set)  # vendors' own attributes

    @property
    def is_boundary(self) -> bool:
        return bool(self.profiles) and self.profiles <= {"EQ_BD", "TP_BD"}

    @property
    def is_ssh(self) -> bool:
        return "SSH" in self.profiles

    @property
    def is_ssh_alone(self) -> bool:
        return self.profiles == {"SSH"}


class Description(NamedTuple):
    """What one element of a file says of one object."""

    document: Document
    kind: str  # its class
    written_id: str
    is_definition: bool  # it has rdf:ID, and not rdf:about
    # By attribute, without its class. A reference is a plain id, and several values are joined
    # by SEPARATOR: a list for each would have the garbage collector take half of the time.
    values: dict[str, str]


class _Name(NamedTuple):
    text: str
    attribute: str
    is_standard: bool


def is_xml(file: File) -> bool:
    """Return whether a file is XML, or is named as if it were."""
    return file.name.lower().endswith(XML_SUFFIXES) or begins_like_xml(file)


def begins_like_xml(file: File) -> bool:
    return bool(_XML_START.match(file.content))


def parse(files: Sequence[File]) -> list[tuple[Document, list[Description]]]:
    """Return each file's header and its descriptions. XML that is not RDF has none."""
    size = sum(len(file.content) for file in paced(files))
    allowance = min(OBJECTS_OF_ANY_LENGTH + size // LEAST_BYTES_PER_OBJECT, MAX_OBJECTS)
    parsed = []
    for file in paced(files):
        document, descriptions = _parse_file(file, allowance)
        allowance -= len(descriptions)
        parsed.append((document, descriptions))
    return parsed


def _parse_file(file: File, allowance: int) -> tuple[Document, list[Description]]:
    document = Document(file.name)
    descriptions: list[Description] = []
    for element in _objects(file.name, file.content):
        kind = _name(element.tag).text
        if kind == "DifferenceModel":
            raise InputError(
                f"{file.name}: this is a difference model, which is not read. Apply it in the tool "
                "that it comes from, and export the full model."
            )
        if kind == "FullModel":
            for part in paced(element.iterchildren("{*}Model.profile")):
                document.profiles.add(_profile(part.text or ""))
        else:
            _describe(element, document, descriptions)
        if len(descriptions) > allowance:
            raise InputError(
                f"{file.name}: refused, because the files hold too many objects: over "
                f"{MAX_OBJECTS:,}, or over one for every {LEAST_BYTES_PER_OBJECT} bytes."
            )
    return document, descriptions


def _profile(address: str) -> str:
    return next((name for name, word in PROFILES.items() if word in address), "other")


def _objects(name: str, content: bytes) -> Iterator[Any]:
    """Yield each element under rdf:RDF once it is whole, and then free it."""
    archives.refuse_entities(name, content)
    if blank := _BEFORE_DECLARATION.match(content):
        content = content[blank.end() :]
    if not content.removeprefix(codecs.BOM_UTF8):
        raise InputError(f"{name}: the file is empty.")
    parser = etree.XMLPullParser(
        events=["start"],
        tag=RDF + "RDF",
        resolve_entities=False,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    root = None
    last_whole_at = 0
    for block in slices(len(content), BLOCK_BYTES):
        is_last = block.stop == len(content)
        if fault := _feed(parser, content[block], is_last):
            raise InputError(f"{name}, {fault}")
        if root is None:
            root = _root(name, parser)
        if root is not None:
            whole = slice(None if is_last else -1)
            if elements := root[whole]:
                last_whole_at = block.stop
                yield from paced(elements)
                elements.clear()  # lxml frees an element at once only if nothing refers to it
                del root[whole]
        if block.stop - last_whole_at > MAX_OBJECT_BYTES:
            raise InputError(
                f"{name}: refused, because one of its XML elements is over "
                f"{MAX_OBJECT_BYTES // 2**20} MiB long."
            )


def _root(name: str, parser: Any) -> Any:
    """Return the rdf:RDF element, or None if the parser has not come to it."""
    for _, element in parser.read_events():
        if element.getroottree().docinfo.doctype:  # in an encoding that hid it from the first look
            raise InputError(f"{name}: refused, because it declares XML entities or a DOCTYPE.")
        return element
    return None


def _feed(parser: Any, block: bytes, is_last: bool) -> str:
    """Parse a block. Return where and how the XML is at fault, or nothing if it is sound."""
    try:
        parser.feed(block)
        if is_last:
            parser.close()
    except etree.XMLSyntaxError as error:
        if error.code == etree.ErrorTypes.ERR_RESOURCE_LIMIT:
            cause = "refused, because its XML is nested too deeply or holds too long a text."
        elif error.code == etree.ErrorTypes.ERR_INVALID_ENCODING:
            cause = "the text is not in the encoding that the file declares. Save it as UTF-8."
        else:
            cause = "the XML is damaged or truncated. Export the CIM or CGMES file again."
        return f"line {max(error.lineno or 1, 1)}: {cause}"
    return ""


@lru_cache(4096)
def _name(tag: str) -> _Name:
    """Split a tag such as {namespace}ACLineSegment.r."""
    namespace, _, text = tag.rpartition("}")
    attribute = text.rpartition(".")[2].removeprefix("MemberOf_")  # as CIM14 names containers
    return _Name(text, attribute, any(known in namespace for known in STANDARD_NAMESPACES))


def _describe(element: Any, document: Document, descriptions: list[Description]) -> str:
    """Add an element's description and those nested in it, and return its plain id."""
    defined_id = element.get(RDF + "ID")
    written_id = defined_id or element.get(RDF + "about", "").removeprefix("#")
    kind = _name(element.tag).text
    values: dict[str, str] = {}
    repeated: dict[str, list[str]] = {}
    for part in paced(element):
        name = _name(part.tag)
        reference = part.get(RDF_RESOURCE)
        if reference is not None:
            value = plain_id(reference.strip())
        elif len(part):
            value = _describe_nested(part[0], document, descriptions)
        else:
            value = (part.text or "").strip()
        if not name.is_standard:
            if part.tag == RDF + "type":
                kind = value
            else:
                document.extensions.add(name.text)
        elif value and name.attribute in values:
            repeated.setdefault(name.attribute, [values[name.attribute]]).append(value)
        elif value:
            values[name.attribute] = value
    for attribute, several in repeated.items():
        values[attribute] = SEPARATOR.join(several)
    if not written_id:  # nothing can refer to it, but it may refer to others
        written_id = f"{document.name}, object {len(descriptions) + 1}"
    descriptions.append(Description(document, kind, written_id, bool(defined_id), values))
    return plain_id(written_id)


def _describe_nested(element: Any, document: Document, descriptions: list[Description]) -> str:
    """Describe an object that is written inside another. A compound, such as an address, is none."""
    if element.get(RDF + "ID") or element.get(RDF + "about"):
        return _describe(element, document, descriptions)
    return ""
