"""Networks by content hash, and their sessions by setup, with the least recently used dropped."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

from google.protobuf.message import Message

from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Network
from feederforge_services.base.errors import UnknownDigestError
from feederforge_services.evaluator.session import Case, Machine, Session
from feederforge_services.serving import metrics

Value = TypeVar("Value")

MAX_ENTRIES = 64
BYTES_PER_BUS = 4000  # a generous figure for a session's arrays, and again for each thread's


def _digest(message: Message) -> str:
    return hashlib.sha256(message.SerializeToString(deterministic=True)).hexdigest()


class _Recent(Generic[Value]):
    def __init__(self, kind: str, max_bytes: int) -> None:
        self._size = metrics.CACHE_BYTES.labels(kind)
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._max_bytes, self._lock = max_bytes, threading.Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Value, size: int) -> Value:
        """The newest entry stays, however large it is."""
        with self._lock:
            entries = self._entries
            entries[key] = value, size
            while len(entries) > 1 and (
                len(entries) > MAX_ENTRIES
                or sum(size for _, size in entries.values()) > self._max_bytes
            ):
                entries.popitem(last=False)
            self._size.set(sum(size for _, size in entries.values()))
        return value


class Cache:
    def __init__(self, machine: Machine, max_bytes: int) -> None:
        self._machine = machine
        self._cases = _Recent[Case]("networks", max_bytes // 4)
        self._sessions = _Recent[Session]("sessions", max_bytes - max_bytes // 4)

    def case(self, network: Network) -> tuple[str, Case]:
        digest = _digest(network)
        case = self._cases.get(digest)
        metrics.NETWORK_CACHE.labels("hit" if case else "miss").inc()
        if case is None:
            own = Network()
            own.CopyFrom(network)  # so that the rest of the request can be freed
            case = self._cases.put(digest, Case(own, self._machine), 10 * own.ByteSize())
        return digest, case

    def session(self, setup: EvaluateSetup) -> tuple[str, Session]:
        """The network's digest, and its session for this setup."""
        if setup.HasField("network"):
            digest, case = self.case(setup.network)
        elif known := self._cases.get(setup.network_digest):
            digest, case = setup.network_digest, known
            metrics.NETWORK_CACHE.labels("hit").inc()
        else:
            raise UnknownDigestError("setup.network_digest: it is not held here. Send the network.")
        setup.ClearField("base")
        key = digest, _digest(setup)
        session = self._sessions.get(key)
        if session is None:
            size = len(case.grid.buses.index) * BYTES_PER_BUS * (1 + self._machine.cores)
            session = self._sessions.put(key, Session(case, setup), size + 3 * setup.ByteSize())
        return digest, session
