"""Optimisation services for electricity distribution networks.

with feederforge.local() as suite:
    network = suite.load_network("feeder.json")
    print(suite.reconfigure(network).best.open)
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    from feederforge.v1.network_pb2 import Snapshot as Snapshot
    from feederforge.v1.site_pb2 import ConductorType as ConductorType
    from feederforge.v1.solve_pb2 import SolveStatus as SolveStatus

_HOMES = {
    "applying": "apply",
    "transport.cancellation": "Cancellation",
    "transport.channels": "Credentials",
    "errors": "FeederforgeError InputError UnavailableError AuthenticationError BusyError "
    "TooLargeError CancelledError DeadlineError",
    "inputs": "Catalogue Network Site Works",
    "suite": "Suite connect local",
    "tables": "frames",
    "v1.conductors_pb2": "ConductorRules Economics",
    "v1.evaluator_pb2": "CandidateStatus Conductor Engine",
    "v1.layout_pb2": "Electrical",
    "v1.maintenance_pb2": "CostWeights",
    "v1.network_pb2": "Limits Profiles ReliabilityDefaults Snapshot",
    "v1.site_pb2": "ConductorType",
    "v1.solve_pb2": "SolveStatus",
    "transport.wire": "Batch",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> Any:
        """Import on first use, so that the services can take the contract without the SDK."""
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
