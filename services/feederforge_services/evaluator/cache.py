"""Networks by content hash, and their sessions by setup, with the least recently used dropped."""

import hashlib
import threading
from collections.abc import Hashable
from typing import Generic, TypeVar

from cachetools import LRUCache

from feederforge.v1.evaluator_pb2 import EvaluateSetup, Ready
from feederforge.v1.network_pb2 import Network
from feederforge_services.base.errors import InputError, UnknownDigestError
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.evaluator.session import Session
from feederforge_services.network.shared_grids import digest_of, network_in_use
from feederforge_services.serving import metrics

Value = TypeVar("Value")

MAX_ENTRIES = 64
BYTES_PER_BUS = 4000  # a generous figure for a session's arrays, and again for each thread's
BYTES_PER_NETWORK_BYTE = 10  # in memory, for each byte of the message
BYTES_PER_SETUP_BYTE = 3  # its factors, the kernel's copy, and arrays for each snapshot
NAMED_SETUP_BYTES = 2**20  # a smaller setup is cheaper to send again than to risk a miss for
DIGEST_JOINT = "+"  # in a setup's digest, between the hash of its network and its own


class _Shelf(Generic[Value]):
    """At most MAX_ENTRIES values within a size. The newest stays, however large it is."""

    def __init__(self, kind: str, max_bytes: int) -> None:
        self._entries: LRUCache[Hashable, tuple[Value, int]] = LRUCache(
            max_bytes, getsizeof=lambda entry: min(entry[1], max_bytes)
        )
        self._lock = threading.Lock()
        self._gauge = metrics.CACHE_BYTES.labels(kind)

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            return self._entries[key][0] if key in self._entries else None

    def put(self, key: Hashable, value: Value, size: int) -> None:
        with self._lock:
            self._entries[key] = value, size
            if len(self._entries) > MAX_ENTRIES:
                self._entries.popitem()
            self._gauge.set(self._entries.currsize)


class Cache:
    """What this replica has built for earlier calls."""

    def __init__(self, resources: ComputeResources, max_bytes: int) -> None:
        self._resources = resources
        self._networks = _Shelf[LoadedNetwork]("networks", max_bytes // 4)
        self._sessions = _Shelf[Session]("sessions", max_bytes - max_bytes // 4)

    def network(self, message: Network) -> LoadedNetwork:
        """Return the loaded network for a message."""
        return self._load(digest_of(message), message)

    def session(self, setup: EvaluateSetup) -> tuple[Ready, Session]:
        """Return the answer to a setup, and its session."""
        if DIGEST_JOINT in setup.network_digest:
            return self._known_session(setup)
        if setup.HasField("network"):
            digest = digest_of(setup.network)
            network = self._load(digest, setup.network)
        else:
            digest = setup.network_digest
            network = self._known(digest)
        setup.ClearField("base")
        content = setup.SerializeToString(deterministic=True)
        key = digest + DIGEST_JOINT + hashlib.sha256(content).hexdigest()
        session = self._sessions.get(key)
        if session is None:
            session = Session(network, setup)
            copies = 1 + self._resources.threads.count
            size = len(network.grid.buses.index) * BYTES_PER_BUS * copies
            self._sessions.put(key, session, size + BYTES_PER_SETUP_BYTE * len(content))
        return session.ready(digest, key if len(content) >= NAMED_SETUP_BYTES else ""), session

    def _known_session(self, setup: EvaluateSetup) -> tuple[Ready, Session]:
        key = setup.network_digest
        if len(setup.ListFields()) > 1:
            raise InputError("`setup.network_digest` stands for a whole setup. Set no other field.")
        session = self._sessions.get(key)
        if session is None:
            raise UnknownDigestError("`setup.network_digest` is not held here. Send the setup.")
        metrics.NETWORK_CACHE.labels("hit").inc()
        return session.ready(key.partition(DIGEST_JOINT)[0], key), session

    def _load(self, digest: str, message: Network) -> LoadedNetwork:
        network = self._networks.get(digest)
        metrics.NETWORK_CACHE.labels("hit" if network else "miss").inc()
        if network is None:
            network = LoadedNetwork(message, self._resources, digest)
            self._networks.put(digest, network, BYTES_PER_NETWORK_BYTE * message.ByteSize())
        return network

    def _known(self, digest: str) -> LoadedNetwork:
        network = self._networks.get(digest)
        if network is None:
            if message := network_in_use(digest):
                return self._load(digest, message)
            raise UnknownDigestError("`setup.network_digest` is not held here. Send the network.")
        metrics.NETWORK_CACHE.labels("hit").inc()
        return network
