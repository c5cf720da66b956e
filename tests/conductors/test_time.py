"""Large plans and sizings near a deadline, tested by counting flows and with a clock of our own."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Limits
from feederforge_services.base.errors import InputError
from feederforge_services.conductors.plan import job, outage_checker
from feederforge_services.conductors.size import job as size_job
from feederforge_services.conductors.sizing import program
from feederforge_services.serving.evaluator_client import EvaluatorClient
from feederforge_services.solving.run import REPLY_SECONDS, Run
from tests.support import networks, plans
from tests.support.clocks import StillClock
from tests.support.large.plan import town
from tests.support.large.size import MANY_CABLES
from tests.support.outcomes import FEASIBLE, codes
from tests.support.peers import peers_of
from tests.support.sites import CABLES

LOADS = 2000


@pytest.fixture(scope="module")
def large_request():
    return pb.PlanRequest(
        site=town(LOADS).message, catalogue=CABLES, economics=plans.economics(), n_minus_1=True
    )


@pytest.fixture(scope="module")
def large_plan(suite, large_request):
    return plans.solve(suite, large_request, max_evaluations=1)


@pytest.fixture(scope="module")
def peers(suite):
    with peers_of(suite) as peers:
        yield peers


class CountingClient(EvaluatorClient):
    """Counts the flows that the reference engine is asked for. The compiled one solves them."""

    reference_flows = 0

    def reference_session(self, setup):
        session = self.session(setup)

        def evaluate(count, batch_of):
            self.reference_flows += count
            return session.evaluate(count, batch_of)

        return SimpleNamespace(evaluate=evaluate)


def check_outages(request, plan, peers, run):
    """Check a plan's outages anew. Return the result and the number of reference flows."""
    result = pb.PlanResult()
    result.CopyFrom(plan)
    result.ClearField("warnings")
    for outage in result.contingencies:
        outage.ClearField("min_voltage_pu")
    with CountingClient(peers, result.network) as client:
        result.warnings.extend(outage_checker.check_outages(request, result, client, run))
    return result, client.reference_flows


@pytest.mark.slow
def test_every_outage_of_a_large_plan_is_solved_but_pandapower_gets_only_the_time_limit(
    large_request, large_plan, peers
):
    result, flows = check_outages(large_request, large_plan, peers, Run(time_limit=3))
    assert len(result.contingencies) == LOADS
    assert all(outage.min_voltage_pu > 0 for outage in result.contingencies)
    assert 0 < flows * outage_checker.flow_seconds(LOADS, load_cases=1) <= 3
    assert "outages_not_rechecked" in codes(result)


@pytest.mark.slow
def test_near_the_deadline_the_recheck_ends_after_its_first_flows(large_request, large_plan, peers):
    clock = StillClock(seconds=REPLY_SECONDS)
    result, flows = check_outages(large_request, large_plan, peers, Run(clock=clock))
    seconds = flows * outage_checker.flow_seconds(LOADS, load_cases=1)
    assert 0 < seconds <= outage_checker.SECONDS_AT_ONCE
    assert "outages_not_rechecked" in codes(result)


def test_a_deadline_too_short_for_the_check_is_refused_before_any_search(
    large_request, peers, monkeypatch
):
    monkeypatch.setattr(job, "PlanningProblem", None)
    with pytest.raises(InputError, match=r"^deadline: making and checking a plan"):
        job.plan(large_request, peers, Run(clock=StillClock(seconds=0.2)), send=lambda _: None)


def test_a_sizing_is_refused_if_the_deadline_leaves_time_only_for_its_check(peers, monkeypatch):
    network = networks.generated(LOADS, ties=20).message
    request = pb.SizeRequest(network=network, catalogue=CABLES, economics=plans.economics())
    monkeypatch.setattr(size_job, "NetworkToSize", None)
    with pytest.raises(InputError, match=r"^deadline: sizing a network of 2000 buses"):
        size_job.size(request, peers, Run(clock=StillClock(seconds=1)), send=lambda _: None)


def test_a_large_catalogue_counts_toward_a_refusal(peers, monkeypatch):
    network = networks.generated(LOADS, ties=20).message
    request = pb.SizeRequest(network=network, catalogue=MANY_CABLES, economics=plans.economics())
    monkeypatch.setattr(size_job, "NetworkToSize", Mock(side_effect=NotImplementedError))
    with pytest.raises(NotImplementedError):
        size_job.size(request, peers, Run(clock=StillClock(seconds=3)), send=lambda _: None)
    request.rules.max_circuits = 8
    with pytest.raises(InputError, match=r"^deadline: sizing"):
        size_job.size(request, peers, Run(clock=StillClock(seconds=3)), send=lambda _: None)


def test_a_sizing_too_large_for_a_milp_is_still_within_limits(peers, monkeypatch):
    request = pb.SizeRequest(
        network=networks.generated(200, ties=2).message,
        catalogue=CABLES,
        economics=plans.economics(nominal_kv=20),
        limits=Limits(min_voltage_pu=0.99),
    )
    with_milp = size_job.size(request, peers, Run(), send=lambda _: None).summary
    monkeypatch.setattr(program, "MOST_VARIABLES", 0)
    monkeypatch.setattr(program, "_SizingProgram", None)
    without = size_job.size(request, peers, Run(), send=lambda _: None).summary
    assert without.status == FEASIBLE
    assert without.lower_bound <= with_milp.objective
    assert without.objective < 1.05 * with_milp.objective
