"""The names that a network gives its elements."""

from collections.abc import Iterable
from typing import Any

from feederforge.v1.network_pb2 import Network


def _by_id(elements: Iterable[Any]) -> dict[str, str]:
    """Return the names that say more than their element's id."""
    return {
        element.id: element.name for element in elements if element.name not in ("", element.id)
    }


def _with_id(names: dict[str, str], id_: str) -> str:
    return f"{names[id_]} ({id_})" if id_ in names else id_


class Names:
    """Writes an element as "name (id)", or as its id if it has no name."""

    def __init__(self, network: Network | None = None) -> None:
        network = network or Network()
        self.buses = _by_id(network.buses)
        self.branches = _by_id([*network.lines, *network.transformers, *network.impedances])
        self.switches = _by_id(network.switches)

    def bus(self, id_: str) -> str:
        return _with_id(self.buses, id_)

    def branch(self, id_: str) -> str:
        return _with_id(self.branches, id_)

    def fault(self, id_: str) -> str:
        """Name a branch, or else a bus."""
        return self.branch(id_) if id_ in self.branches else self.bus(id_)

    def switch(self, id_: str) -> str:
        return _with_id(self.switches, id_)


NO_NAMES = Names()
