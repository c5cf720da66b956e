"""Trying again when a replica goes away."""

import threading

import grpc
import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport import streams


class ReplicaGoneError(grpc.RpcError):
    def code(self):
        return grpc.StatusCode.UNAVAILABLE


def test_a_call_is_tried_again_after_each_pause_and_then_fails(monkeypatch):
    monkeypatch.setattr(streams, "RETRY_PAUSES", (0.0, 0.001))
    events = []

    def attempt():
        events.append("try")
        raise ReplicaGoneError

    with pytest.raises(ReplicaGoneError):
        streams.persistently(attempt, lambda: events.append("loss"))
    assert events == ["try", "loss", "try", "loss", "try"]


def test_a_cancel_ends_the_pause_before_the_next_try(monkeypatch):
    monkeypatch.setattr(streams, "RETRY_PAUSES", (3600.0,))
    outer = ff.Cancellation()
    inner = ff.Cancellation()
    failed = threading.Event()
    events = []

    def attempt():
        events.append("try")
        raise ReplicaGoneError

    def call():
        try:
            with outer.covering(), inner.covering(), translated("a target"):
                streams.persistently(attempt, failed.set)
        except ff.CancelledError:
            events.append("cancelled")

    caller = threading.Thread(target=call, daemon=True)
    caller.start()
    failed.wait()
    outer.cancel()
    caller.join(60)
    assert events == ["try", "cancelled"]
