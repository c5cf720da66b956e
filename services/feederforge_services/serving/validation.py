"""Applies the contract's protovalidate rules."""

import copy
import threading
from typing import Any

import protovalidate
from cachetools import LRUCache
from google.protobuf.message import Message

from feederforge.v1.network_pb2 import Bus, Network
from feederforge_services.base.errors import BatchError, InputError, quoted
from feederforge_services.base.workers import Workers
from feederforge_services.network.shared_grids import digest_of

# protovalidate cannot be interrupted, and takes about half a second for this many elements.
# A larger message is checked in a worker, which ends with the call.
MOST_ELEMENTS_HERE = 200_000
LONG_LIST = 8

_WORKERS = Workers(__name__, most=4, warm=False)

# A solve sends its network on several times, and a caller may send the same one again.
REMEMBERED_FROM_BUSES = 100
_VALID_NETWORKS: LRUCache[str, bool] = LRUCache(256)  # by digest
_LOCK = threading.Lock()


def validate(message: Message) -> None:
    """Raise InputError for the first broken rule, naming its field and the element's id."""
    network = _network_in(message)
    digest = ""
    if network is not None and len(network.buses) >= REMEMBERED_FROM_BUSES:
        digest = digest_of(network)
        if _was_valid(digest):
            message = _with_least_network(message)
    if _count_elements(message) > MOST_ELEMENTS_HERE:
        _WORKERS.call("apply_rules", message)
    else:
        apply_rules(message)
    if digest:
        with _LOCK:
            _VALID_NETWORKS[digest] = True


def _network_in(message: Any) -> Network | None:
    """Return the network of a request, or of the request or setup that it wraps."""
    for field, value in message.ListFields():
        if isinstance(value, Network):
            return value
        if field.name in ("request", "setup"):
            return _network_in(value)
    return None


def _was_valid(digest: str) -> bool:
    with _LOCK:
        return _VALID_NETWORKS.get(digest, False)


def _with_least_network(message: Message) -> Message:
    """Return a copy in which one bus stands for the network."""
    copied = copy.deepcopy(message)
    network = _network_in(copied)
    assert network is not None
    network.CopyFrom(Network(buses=[Bus(id="1", nominal_kv=1)]))
    return copied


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
