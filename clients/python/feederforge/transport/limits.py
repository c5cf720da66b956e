"""The rules for limits that the services apply, and that reports state."""

from feederforge.v1.network_pb2 import Limits

DEFAULT_MIN_VOLTAGE_PU = 0.9
DEFAULT_MAX_VOLTAGE_PU = 1.1
DEFAULT_MAX_LOADING_PERCENT = 100.0


def during_outage(normal: Limits | None, emergency: Limits | None) -> Limits:
    """Return the emergency limits, with the normal ones where those are unset."""
    merged = Limits()
    merged.MergeFrom(normal or Limits())
    merged.MergeFrom(emergency or Limits())
    return merged
