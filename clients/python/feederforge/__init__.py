"""Optimisation services for electricity distribution networks.

with feederforge.local() as suite:
    network = suite.load_network("feeder.json")
    print(suite.reconfigure(network).best.open)
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from feederforge.applying import after as after
    from feederforge.applying import apply as apply
    from feederforge.errors import *  # noqa: F403
    from feederforge.inputs import Catalogue as Catalogue
    from feederforge.inputs import Network as Network
    from feederforge.inputs import Site as Site
    from feederforge.inputs import Works as Works
    from feederforge.suite import Suite as Suite
    from feederforge.suite import connect as connect
    from feederforge.suite import local as local
    from feederforge.tables import frames as frames
    from feederforge.transport.cancellation import Cancellation as Cancellation
    from feederforge.transport.channels import Credentials as Credentials
    from feederforge.transport.wire import Batch as Batch
    from feederforge.v1.conductors_pb2 import ConductorRules as ConductorRules
    from feederforge.v1.conductors_pb2 import Economics as Economics
    from feederforge.v1.evaluator_pb2 import CandidateStatus as CandidateStatus
    from feederforge.v1.evaluator_pb2 import Conductor as Conductor
    from feederforge.v1.evaluator_pb2 import Engine as Engine
    from feederforge.v1.layout_pb2 import Electrical as Electrical
    from feederforge.v1.maintenance_pb2 import CostWeights as CostWeights
    from feederforge.v1.network_pb2 import Limits as Limits
    from feederforge.v1.network_pb2 import Profiles as Profiles
    from feederforge.v1.network_pb2 import ReliabilityDefaults as ReliabilityDefaults
    from feederforge.v1.network_pb2 import Series as Series
    from feederforge.v1.network_pb2 import Shape as Shape
    from feederforge.v1.network_pb2 import Snapshot as Snapshot
    from feederforge.v1.site_pb2 import ConductorType as ConductorType
    from feederforge.v1.solve_pb2 import SolveStatus as SolveStatus

# The names above, by the module that holds them.
_EXPORTS = {
    "applying": ["after", "apply"],
    "errors": [
        "AuthenticationError",
        "BusyError",
        "CancelledError",
        "DeadlineError",
        "FeederforgeError",
        "InputError",
        "TooLargeError",
        "UnavailableError",
    ],
    "inputs": ["Catalogue", "Network", "Site", "Works"],
    "suite": ["Suite", "connect", "local"],
    "tables": ["frames"],
    "transport.cancellation": ["Cancellation"],
    "transport.channels": ["Credentials"],
    "transport.wire": ["Batch"],
    "v1.conductors_pb2": ["ConductorRules", "Economics"],
    "v1.evaluator_pb2": ["CandidateStatus", "Conductor", "Engine"],
    "v1.layout_pb2": ["Electrical"],
    "v1.maintenance_pb2": ["CostWeights"],
    "v1.network_pb2": ["Limits", "Profiles", "ReliabilityDefaults", "Series", "Shape", "Snapshot"],
    "v1.site_pb2": ["ConductorType"],
    "v1.solve_pb2": ["SolveStatus"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
# Programs reach these as attributes too, as in `feederforge.wire.pack_lists`.
_TRANSPORT_ALIASES = ("cancellation", "channels", "csv_text", "streams", "wire")

if not TYPE_CHECKING:
    __all__ = sorted(_MODULE_OF)

    def __getattr__(name: str) -> Any:
        """Import on first use, so that the services can take the contract without the SDK."""
        if name in _MODULE_OF:
            return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        if name in _TRANSPORT_ALIASES:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
