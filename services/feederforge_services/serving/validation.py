"""Applies the contract's protovalidate rules."""

from typing import Any

import protovalidate
from google.protobuf.message import Message

from feederforge_services.base.errors import BatchError, InputError, quoted
from feederforge_services.base.workers import Workers

# protovalidate cannot be interrupted, and takes about half a second for this many elements.
# A larger message is checked in a worker, which ends with the call.
MOST_ELEMENTS_HERE = 200_000
LONG_LIST = 8

_WORKERS = Workers(__name__, most=4, warm=False)


def validate(message: Message) -> None:
    """Raise InputError for the first broken rule, naming its field and the element's id."""
    if _count_elements(message) > MOST_ELEMENTS_HERE:
        _WORKERS.call("apply_rules", message)
    else:
        apply_rules(message)


def _count_elements(message: Message) -> int:
    """Count the messages within a message. Those of a long list are taken to hold no others."""
    count = 1
    for field in message.DESCRIPTOR.fields:
        if field.message_type is None:
            continue
        value = getattr(message, field.name)
        if field.is_repeated:
            count += len(value) if len(value) > LONG_LIST else sum(map(_count_elements, value))
        elif message.HasField(field.name):
            count += _count_elements(value)
    return count


def apply_rules(message: Message) -> None:
    """Like `validate`, but always in this process."""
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
    refusal = BatchError if path[:1] == ["batch"] else InputError
    raise refusal(f"`{'.'.join(path)}`{owner}: {violation.message}.")
