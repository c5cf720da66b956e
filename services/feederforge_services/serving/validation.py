"""Applies the contract's protovalidate rules."""

from typing import Any

import protovalidate
from google.protobuf.message import Message

from feederforge_services.base.errors import InputError, quoted


def validate(message: Message) -> None:
    """Raise InputError for the first broken rule, naming its field and the element's id."""
    violations = protovalidate.collect_violations(message, fail_fast=True)
    if not violations:
        return
    violation = violations[0].proto
    path = []
    owner = ""  # the innermost element on the path that has an id
    value: Any = message
    for element in violation.field.elements if violation.field else []:
        value = getattr(value, element.field_name, None)
        path.append(element.field_name)
        if element.subscript is not None:
            value = value[element.subscript.value]
            path[-1] += f"[{element.subscript.value}]"
            if getattr(value, "id", ""):
                owner = f" (id {quoted(value.id)})"
    raise InputError(f"`{'.'.join(path)}`{owner}: {violation.message}.")
