"""One object of a CIM model, and its attributes as checked values."""

import math
import re
from typing import NoReturn

from feederforge.transport.names import plain_id
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.cim.documents import (
    SEPARATOR,
    Description,
    Document,
)
from feederforge_services.tables.table import LARGEST

SMALLEST_POSITIVE = 1e-9  # so that no square or quotient leaves the range of a float
FLAGS = {"true": True, "1": True, "false": False, "0": False}

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_NOT_FINITE = re.compile(r"[+-]?(inf|infinity|nan)", re.IGNORECASE)


class Resource:
    """All that the files say of one object. The first description is the one that defines it."""

    __slots__ = ("descriptions", "id", "kind")

    def __init__(self, id_: str, description: Description) -> None:
        self.id = id_
        self.kind = description.kind
        self.descriptions = [description]

    @property
    def document(self) -> Document:
        return self.descriptions[0].document

    @property
    def written_id(self) -> str:
        return self.descriptions[0].written_id

    @property
    def name(self) -> str:
        return next(iter(self.texts("name")), "")

    @property
    def mrid(self) -> str:
        return plain_id(next(iter(self.texts("mRID")), "")) or self.id

    @property
    def label(self) -> str:
        """Its class and its name or id, for messages."""
        return f"{self.kind} {quoted(self.name or self.id)}"

    def texts(self, attribute: str) -> list[str]:
        """Return every value of an attribute that may have many."""
        values: list[str] = []
        for description in self.descriptions:
            if attribute in description.values:
                values += description.values[attribute].split(SEPARATOR)
        return values

    def text(self, attribute: str) -> str:
        """Return an attribute's one value, or ""."""
        value = ""
        for description in self.descriptions:
            if attribute in description.values:
                if value:
                    return self._settled(attribute)
                value = description.values[attribute]
        return self._settled(attribute) if SEPARATOR in value else value

    def _settled(self, attribute: str) -> str:
        """Return an attribute that is stated more than once. SSH overrides the other profiles."""
        value = ""
        stated_in = self.document
        for description in self.descriptions:
            if attribute not in description.values:
                continue
            document = description.document
            if value and document.is_ssh and not stated_in.is_ssh:
                value = ""
            for other in paced(description.values[attribute].split(SEPARATOR)):
                if value and other != value:
                    raise InputError(
                        f"{document.name}: {self.label} has {attribute} {quoted(other)}, but "
                        f"{quoted(value)} in {stated_in.name}. An id must stand for one object, "
                        "and a model can have only one SSH, TP and SV."
                    )
                value = other
                stated_in = document
        return value

    def add_reference(self, attribute: str, id_: str) -> None:
        """Add a reference that the files write from its other end."""
        values = self.descriptions[0].values
        stated = values.setdefault(attribute, id_)
        if stated != id_ and SEPARATOR not in stated:  # two are enough to be refused
            values[attribute] = stated + SEPARATOR + id_

    def word(self, attribute: str) -> str:
        """Return the member of an enumeration: "ABC" for PhaseCode.ABC."""
        return self.text(attribute).rpartition(".")[2]

    def flag(self, attribute: str, default: bool) -> bool:
        """Return a boolean attribute."""
        text = self.text(attribute).lower()
        if text and text not in FLAGS:
            self.refuse_value(attribute, "true or false")
        return FLAGS[text] if text else default

    def optional(self, *attributes: str) -> float | None:
        """Return the number in the first of these attributes that is stated, or None."""
        for attribute in attributes:
            if text := self.text(attribute):
                value = float(text) if _NUMBER.fullmatch(text) else math.inf
                if abs(value) > LARGEST:
                    self.refuse_value(attribute, "a number with a decimal point, of 1e15 at most")
                return value
        return None

    def number(self, attribute: str, default: float | None = None) -> float:
        """Return a number. Without a default, it must be stated."""
        value = self.optional(attribute)
        if value is not None:
            return value
        if default is None:
            self.refuse(f"has no {attribute}.")
        return default

    def positive(self, attribute: str) -> float:
        """Return a number that must be stated, and above zero."""
        value = self.number(attribute)
        if value < SMALLEST_POSITIVE:
            self.refuse_value(attribute, "above zero")
        return value

    def if_known(self, *attributes: str) -> float | None:
        """Return a number as `optional` does, but pass over a placeholder for "no limit"."""
        for attribute in attributes:
            text = self.text(attribute)
            if text and not _is_placeholder(text):
                return self.optional(attribute)
        return None

    def if_positive(self, *attributes: str) -> float | None:
        """Return a rating or a voltage, or None. Exporters write 0 for one that they do not know."""
        value = self.if_known(*attributes)
        return value if value is not None and value >= SMALLEST_POSITIVE else None

    def refuse_value(self, attribute: str, expected: str) -> NoReturn:
        """Refuse an attribute's value, in the file that states it."""
        value = self.text(attribute)
        self.refuse(f"has {attribute} {quoted(value)}, which must be {expected}.", attribute)

    def refuse(self, problem: str, attribute: str = "") -> NoReturn:
        """Refuse the object, in the file that states this attribute or else defines the object."""
        stating = [part.document for part in self.descriptions if attribute in part.values]
        document = stating[-1] if stating else self.document
        raise InputError(f"{document.name}: {self.label} {problem}")


def _is_placeholder(text: str) -> bool:
    """Return whether this is infinite, NaN, or as large as the largest float of some tool."""
    if _NUMBER.fullmatch(text):
        return abs(float(text)) > LARGEST
    return bool(_NOT_FINITE.fullmatch(text))
