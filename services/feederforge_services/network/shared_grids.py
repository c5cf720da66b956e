"""One Grid for each network that this process is at work on, whichever of its services needs it."""

import hashlib
import threading
from weakref import WeakValueDictionary

from google.protobuf.message import Message

from feederforge.v1.network_pb2 import Network
from feederforge_services.network.grid import Grid


def digest_of(message: Message) -> str:
    """Hash a message's content."""
    return hashlib.sha256(message.SerializeToString(deterministic=True)).hexdigest()


class SharedGrid:
    """A network's own copy, and its grid. It is shared for as long as anyone holds it."""

    def __init__(self, network: Network, digest: str) -> None:
        self.digest = digest
        self.message = Network()
        self.message.CopyFrom(network)  # so that the rest of its request can be freed
        self._grid: Grid | None = None
        self._building = threading.Lock()

    @property
    def grid(self) -> Grid:
        with self._building:
            if self._grid is None:
                self._grid = Grid.of(self.message)
            return self._grid


_IN_USE: WeakValueDictionary[str, SharedGrid] = WeakValueDictionary()
_LOCK = threading.Lock()


def network_in_use(digest: str) -> Network | None:
    """Return the network with this digest, if a service of this process is at work on it."""
    with _LOCK:
        shared = _IN_USE.get(digest)
    return shared.message if shared else None


def shared_grid(network: Network, digest: str = "") -> SharedGrid:
    """Return what is shared of a network. `digest` is its `digest_of`, if that is known."""
    key = digest or digest_of(network)
    with _LOCK:
        shared = _IN_USE.get(key)
        if shared is None:
            shared = _IN_USE[key] = SharedGrid(network, key)
        return shared
