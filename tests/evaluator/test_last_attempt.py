"""One state gets a last attempt at a solution, which the candidates of a search do not."""

import pytest

from feederforge.v1.evaluator_pb2 import ENGINE_PANDAPOWER, EvaluateSetup, RunFlowRequest
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.engines.pandapower import tasks
from feederforge_services.evaluator.flow import run_flow
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.evaluator.session import Session
from tests.support import rated


class InThisProcess:
    """Stands in for the workers."""

    def call(self, task, *arguments):
        return getattr(tasks, task)(*arguments)


def test_only_a_single_flow_is_solved_from_a_decoupled_start(monkeypatch):
    message = rated.ring()
    message.loads[0].const_z_p_percent = 100  # which the decoupled method leaves out
    network = LoadedNetwork(message, ComputeResources(1, InThisProcess()))
    request = RunFlowRequest(engine=ENGINE_PANDAPOWER)
    loss_kw = run_flow(network, request).loss_kw

    monkeypatch.setattr(tasks, "ATTEMPTS", [])  # as if all the usual ones had failed
    assert run_flow(network, request).loss_kw == pytest.approx(loss_kw, rel=1e-6)
    search = Session(network, EvaluateSetup(engine=ENGINE_PANDAPOWER))
    assert search.evaluate(one_state(network.grid.switches.open)).unsolved[0]
