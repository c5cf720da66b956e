"""Optimisation services for electricity distribution networks.

with feederforge.local() as suite:
    network = suite.load_network("feeder.json")
    print(suite.reconfigure(network).best.open)
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feederforge.errors import FeederforgeError, InputError, UnavailableError
    from feederforge.inputs import Network
    from feederforge.suite import Suite, connect, local
    from feederforge.v1.evaluator_pb2 import CandidateStatus, Conductor, Engine
    from feederforge.v1.network_pb2 import Limits, Profiles, ReliabilityDefaults, Snapshot
    from feederforge.v1.solve_pb2 import SolveStatus
    from feederforge.wire import Batch

__all__ = [
    "Batch", "CandidateStatus", "Conductor", "Engine", "FeederforgeError", "InputError", "Limits",
    "Network", "Profiles", "ReliabilityDefaults", "Snapshot", "SolveStatus", "Suite",
    "UnavailableError", "connect", "local",
]  # fmt: skip

_HOMES = ("errors", "inputs", "suite", "wire", "v1.evaluator_pb2", "v1.network_pb2", "v1.solve_pb2")


def __getattr__(name: str) -> Any:
    """Import on first use, so that the services can take the contract without the SDK."""
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
