"""What a restoration claims, against brute force on networks that mix every feature."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport.channels import open_channel
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import Network
from tests.support import mixed, requests
from tests.support.operating import in_operation
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes
from tests.support.restorations import RestorationOracle

NOT_FOUND = ff.SolveStatus.SOLVE_STATUS_NOT_FOUND
MOST_FREE_SWITCHES = 13
MOST_FOR_THE_REFERENCE = 6  # it takes a thousand times as long for each state


@pytest.fixture(scope="module")
def restore(suite):
    """Solves a whole request, since the SDK has no argument for `quick`."""

    def restore(request):
        with translated(suite.target):
            return requests.call(channel, "ReconfigurationService.Restore", request)

    with open_channel(suite.target) as channel:
        yield restore


def mixed_request(suite, seed):
    rng = np.random.default_rng(seed)
    network = mixed.MixedNetwork(rng, ties=rng.integers(2, 4), three_windings=True).message
    request = pb.RestoreRequest(network=network, planned=rng.random() < 0.3)
    request.quick = rng.random() < 0.6
    most_free = MOST_FREE_SWITCHES
    if rng.random() < 0.1 and network.lines:
        request.network.lines[rng.integers(len(network.lines))].r_ohm *= -0.3
    if rng.random() < 0.04:
        request.network.generators.add(id="controlled", bus="b3", p_kw=200, voltage_pu=1.0)
        most_free = MOST_FOR_THE_REFERENCE

    if most_free == MOST_FREE_SWITCHES and (
        shapes := in_operation(request.network, seed, counts=[1, 5, 40, 70])
    ):
        request.profiles.CopyFrom(shapes)

    branches = [each.id for each in [*network.lines, *network.transformers]]
    if rng.random() < 0.08 and most_free == MOST_FREE_SWITCHES:
        request.every_fault = True
    else:
        near_a_source = branches[:3] * 4
        elements = [*near_a_source, *branches, *(bus.id for bus in network.buses)]
        request.faults.extend(rng.choice(elements, rng.choice([1, 1, 1, 1, 2])))

    switches = rng.permutation([switch.id for switch in network.switches])
    request.rules.locked.extend(switches[most_free - (rng.random() < 0.2) :])
    request.rules.remote_only = rng.random() < 0.15
    if rng.random() < 0.2:
        request.rules.max_operations = rng.integers(0, 5)
    if rng.random() < 0.4:
        request.load_factor = rng.choice([0, 0.3, rng.uniform(0.5, 2), 1.5, 2])
    # Limits close to the stored state's voltages let small things decide, such as an open end.
    stored = suite.flow(ff.Network(request.network), profiles=request.profiles)
    lowest = stored.min_voltage_pu or 0.95  # if it has no solution
    highest = stored.max_voltage_pu or 1.05
    request.limits.min_voltage_pu = lowest - rng.choice([0.002, 0.01, 0.05])
    request.limits.max_voltage_pu = highest + rng.choice([0.0005, 0.003, 0.05])
    if rng.random() < 0.3:
        request.emergency_limits.max_loading_percent = rng.uniform(100, 140)
    if rng.random() < 0.25:
        request.options.budget.max_evaluations = rng.integers(1, 8)
    return request


def check_claims(suite, oracle, status, answer):
    """Assert that an answer keeps the rules and earns its status. Return the true optimum too."""
    allowed = oracle.allowed_states()
    optimum = oracle.optimum(suite, allowed)
    assert answer in allowed and oracle.has_few_enough_operations(answer)
    assert status in (OPTIMAL, FEASIBLE, NOT_FOUND)
    is_within_limits = oracle.violations(suite, [answer])[0] == 0
    assert is_within_limits == (status != NOT_FOUND)
    if status == OPTIMAL:
        found = (oracle.dark_kw(allowed[answer]), oracle.operations(answer))
        assert found == pytest.approx(optimum)
    reachable = set().union(*allowed.values())
    return allowed[answer], reachable, optimum


def check_audit(suite, request, result):
    stored = {switch.id for switch in request.network.switches if switch.open}
    for outcome in result.audit:
        answer = frozenset((stored | set(outcome.to_open)) - set(outcome.to_close))
        oracle = RestorationOracle(request, [outcome.id], answer)
        fed, reachable, _ = check_claims(suite, oracle, outcome.status, answer)
        assert outcome.unserved_kw == pytest.approx(oracle.dark_kw(fed, weighted=False))
        assert outcome.unreachable_kw == pytest.approx(oracle.dark_kw(reachable, weighted=False))
    statuses = {outcome.status for outcome in result.audit}
    is_complete = "audit_incomplete" not in codes(result)
    assert (result.summary.status == NOT_FOUND) == (NOT_FOUND in statuses)
    assert (result.summary.status == OPTIMAL) == (statuses == {OPTIMAL} and is_complete)
    assert is_complete or result.summary.stop_reason == "max_evaluations"
    assert result.unserved_kw == max(outcome.unserved_kw for outcome in result.audit)


def check_switching(oracle, result):
    """Assert that the order leads to the answer, and that each step says what it leaves dark."""
    state = set(oracle.stored)
    for step in result.switching:
        assert (step.action == pb.SWITCH_ACTION_OPEN) == (step.id not in state)
        state ^= {step.id}
        fed = oracle.fed(state, oracle.sources)
        assert oracle.healthy <= fed
        if step.HasField("loss_kw"):
            assert step.unserved_kw == pytest.approx(oracle.dark_kw(fed, weighted=False))
    assert state == set(result.best.open)


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=55))
def test_mixed_cases_claim_nothing_false(suite, restore, seed, record_property):
    request = mixed_request(suite, seed)
    result = restore(request)
    summary = result.summary
    record_property("status", ff.SolveStatus.Name(summary.status))
    record_property("stopped", result.HasField("stopped_by"))
    assert "false_bound" not in codes(result)

    status = summary.status
    if request.every_fault:
        check_audit(suite, request, result)
        (status,) = [each.status for each in result.audit if each.id == result.faults[0]]
    answer = frozenset(result.best.open)
    oracle = RestorationOracle(request, result.faults, answer)
    fed, reachable, optimum = check_claims(suite, oracle, status, answer)

    assert summary.objective == pytest.approx(oracle.dark_kw(fed))
    named = oracle.fed_as_stored - {bus.id for bus in request.network.buses if bus.internal}
    assert set(result.dark_buses) == named - fed
    assert set(result.unreachable_buses) == named - reachable
    for claim in [summary, *summary.history]:
        assert optimum is None or claim.lower_bound <= optimum.dark_kw + 1e-3
    if not request.quick:
        check_switching(oracle, result)

    # A search that was free to finish proves its answer, unless the result says why it cannot.
    if summary.status == FEASIBLE:
        reasons = {"not_exhausted", "tap_hunting"} & codes(result)
        assert summary.stop_reason == "max_evaluations" or reasons


def test_an_audit_proves_nothing_for_a_fault_after_which_the_engines_differ(suite):
    """pandapower gives both halves of a busbar one load model, once the coupler joins them."""
    message = Network(
        buses=[{"id": id_, "nominal_kv": 10} for id_ in "sabc"], sources=[{"bus": "s"}]
    )
    for bus in "abc":
        message.lines.add(id=f"to {bus}", from_bus="s", to_bus=bus, r_ohm=2, x_ohm=1)
        message.switches.add(id=f"{bus} near", branch=f"to {bus}", bus="s")
        message.switches.add(id=f"{bus} far", branch=f"to {bus}", bus=bus)
        message.loads.add(bus=bus, p_kw=1000, const_z_p_percent=100 if bus == "a" else 0)
    message.switches.add(id="coupler", bus="a", other_bus="b", open=True)
    result = suite.restore(ff.Network(message), every_fault=True)
    statuses = {outcome.id: outcome.status for outcome in result.audit}
    assert statuses == {"to a": FEASIBLE, "to b": FEASIBLE, "to c": OPTIMAL}
    (warning,) = [each for each in result.warnings if each.code == "engines_differ"]
    assert warning.ids == ["to a", "to b"]
    assert result.summary.status == FEASIBLE and not result.summary.HasField("lower_bound")
