"""An order as bare operations, before they are described and solved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from feederforge.v1.network_pb2 import Finding


@dataclass(frozen=True)
class Loop:
    """A loop that one operation closes, and that another may open again."""

    parallels: Finding | None  # if it runs through two substations or transformers


@dataclass(frozen=True)
class Operation:
    """A switch to open if it is closed, and to close if it is open."""

    switch: int
    transfer: int = 0  # its number; 0 for one that isolates a fault
    loop: Loop | None = None  # that it closes or opens. Nobody's supply then changes.
    why_interrupted: str = ""  # a sentence, in case that it takes the supply from anyone

    @property
    def isolates(self) -> bool:
        return not self.transfer


def numbered(transfers: Sequence[Sequence[Operation]], first: int = 1) -> list[Operation]:
    """Join transfers into one order, in which each operation has its transfer's number."""
    return [
        replace(operation, transfer=number)
        for number, transfer in enumerate(transfers, start=first)
        for operation in transfer
    ]


def undone(operations: Sequence[Operation]) -> list[Operation]:
    """Return the order that leads back through the same states."""
    last = max((operation.transfer for operation in operations), default=0)
    return [replace(each, transfer=last + 1 - each.transfer) for each in reversed(operations)]
