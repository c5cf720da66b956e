"""Which of a network's storages are batteries."""

from feederforge.v1.network_pb2 import Storage

_WARDS = ("ward:", "xward:")  # release 0.1.0 imported these without the field `fixed`


def is_battery(storage: Storage) -> bool:
    """Return whether a storage follows profiles, and is not a fixed exchange such as a ward."""
    return not storage.fixed and not storage.id.startswith(_WARDS)
