"""A network's figures in every one of its operating cases, however many those are."""

import numpy as np

from feederforge.transport import wire
from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.arrays import Floats
from feederforge_services.network.profile_messages import profiles_of
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.serving.evaluator_client import EvaluatorClient

DETAILS_AT_ONCE = 1_000_000  # buses times snapshots


def in_each_case(client: EvaluatorClient, limits: Limits, cases: Snapshots) -> wire.Batch:
    """Solve the client's network as it is stored, once in each case."""
    session = client.session(EvaluateSetup(limits=limits, profiles=profiles_of(cases)))
    by_case = session.by_snapshot(np.arange(len(cases)))
    session.close()
    return by_case


def highest_loadings(client: EvaluatorClient, cases: Snapshots) -> Floats:
    """Return each branch's highest loading in any case."""
    session = client.session(EvaluateSetup(profiles=profiles_of(cases), details=True))
    size = max(DETAILS_AT_ONCE // len(client.network.buses), 1)
    rows = np.arange(len(cases))
    by_run = [
        session.by_snapshot(rows[first : first + size]).branch_loading_percent.max(axis=0)
        for first in rows[::size]
    ]
    session.close()
    return np.max(by_run, axis=0)
