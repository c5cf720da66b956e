"""What a restoration claims, against brute force on networks that mix every feature."""

import copy

import numpy as np
import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport.channels import open_channel
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import (
    DEVICE_DISCONNECTOR,
    ELEMENT_KIND_GENERATOR,
    Network,
)
from tests.support import mixed, requests
from tests.support.operating import in_operation
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes
from tests.support.restorations import PROTECTIVE, UNIT_KINDS, Connections, RestorationOracle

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

    for switch in request.network.switches:
        if switch.device != DEVICE_DISCONNECTOR and rng.random() < 0.15:
            switch.device = rng.choice(PROTECTIVE)
    request.generation_rides_through = rng.random() < 0.25
    request.strict_limits = rng.random() < 0.15
    if rng.random() < 0.3:
        request.cold_load_factor = rng.uniform(1, 1.8)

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
    # Some are broken already.
    stored = suite.flow(ff.Network(request.network), profiles=request.profiles)
    lowest = stored.min_voltage_pu or 0.95  # if it has no solution
    highest = stored.max_voltage_pu or 1.05
    request.limits.min_voltage_pu = lowest - rng.choice([-0.003, 0.002, 0.01, 0.05])
    request.limits.max_voltage_pu = highest + rng.choice([-0.001, 0.0005, 0.003, 0.05])
    request.limits.min_voltage_pu = min(
        request.limits.min_voltage_pu, request.limits.max_voltage_pu - 1e-4
    )
    if rng.random() < 0.3:
        request.emergency_limits.max_loading_percent = rng.uniform(100, 140)
    if rng.random() < 0.25 and most_free == MOST_FREE_SWITCHES:
        add_standing_fault(suite, request, rng.choice(branches))
    if rng.random() < 0.25:
        request.options.budget.max_evaluations = rng.integers(1, 8)
    return request


def add_standing_fault(suite, request, fault):
    """Have the network carry an earlier fault, unless that takes its last source or every line."""
    network = ff.Network(request.network)
    earlier = suite.restore(network, [fault], locked=request.rules.locked, limits=request.limits)
    if earlier.best.HasField("loss_kw") and earlier.best.loss_kw > 0:
        request.network.CopyFrom(ff.after(network, earlier).message)
        for unit in request.network.generators[::2]:
            request.network.standing_faults.curtailed.add(
                kind=ELEMENT_KIND_GENERATOR, id=unit.id, p_kw=0.4 * abs(unit.p_kw)
            )


def as_live_state(request):
    """The same request from the state in which the protection has opened, if anything trips."""
    oracle = Connections(request.network)
    locked = {*request.rules.locked, *request.network.standing_faults.held_switches}
    locked |= {switch.id for switch in request.network.switches if switch.locked}
    tripped = oracle.tripping(request.faults, locked)
    still_fed = oracle.joined_to(request.faults, oracle.stored | tripped)
    if request.planned or any(("bus", bus) in still_fed for bus in oracle.all_sources):
        return request
    live = copy.deepcopy(request)
    live.tripped.extend(tripped)
    for switch in live.network.switches:
        switch.open |= switch.id in tripped
    return live


def stated_shares(oracle, result):
    """The result's curtailment, as shares of what an earlier restoration has left each unit."""
    shares = {(UNIT_KINDS[unit.kind], unit.id): unit.share for unit in result.curtailment}

    def share_of(kind, unit):
        if (kind, unit.id) not in shares:
            return 1
        return shares[kind, unit.id] / oracle.standing_share(kind, unit)

    return share_of


def check_claims(suite, oracle, status, answer, curtails):
    """Assert that an answer keeps the rules, and is best if it says so. Return the optimum too."""
    allowed = oracle.allowed_states()
    optimum = oracle.optimum(suite, allowed)
    assert answer in allowed and oracle.has_few_enough_operations(answer)
    assert status in (OPTIMAL, FEASIBLE, NOT_FOUND)
    if status == OPTIMAL:
        assert oracle.dark_kw(allowed[answer]) == pytest.approx(optimum.dark_kw)
        if not oracle.lone:  # else a plan that interrupts nobody goes before a simpler one
            assert (curtails, oracle.operations(answer)) == optimum[1:]
    reachable = set().union(*allowed.values())
    return allowed[answer], reachable, optimum


def check_nobody_is_dark_needlessly(suite, oracle, answer):
    """Assert that an answer outside the limits could not feed more, and break none of them further."""
    allowed = oracle.allowed_states()
    fuller = [
        state
        for state, fed in allowed.items()
        if oracle.dark_kw(fed) < oracle.dark_kw(allowed[answer]) - 1e-6
        and oracle.has_few_enough_operations(state)
    ]
    assert not (fuller and oracle.no_worse_than(suite, answer, fuller).any())


def check_audit(suite, request, result):
    stored = {switch.id for switch in request.network.switches if switch.open}
    for outcome in result.audit:
        answer = frozenset((stored | set(outcome.to_open)) - set(outcome.to_close))
        oracle = RestorationOracle(request, [outcome.id], answer)
        fed, reachable, _ = check_claims(suite, oracle, outcome.status, answer, curtails=False)
        holds = oracle.within_limits(suite, [answer], lambda kind, unit: 1)[0]
        assert outcome.within_limits == (outcome.status != NOT_FOUND) <= holds
        assert outcome.within_limits == holds or oracle.lone
        assert outcome.passes <= (holds and not oracle.dark_kw(fed, weighted=False))
        assert outcome.unserved_kw == pytest.approx(oracle.dark_kw(fed, weighted=False))
        assert outcome.unreachable_kw == pytest.approx(oracle.dark_kw(reachable, weighted=False))
    statuses = {outcome.status for outcome in result.audit}
    assert (result.summary.status == NOT_FOUND) == (NOT_FOUND in statuses)
    assert (result.summary.status == OPTIMAL) == (statuses == {OPTIMAL} and not result.not_reached)
    assert not result.not_reached or result.summary.stop_reason == "max_evaluations"
    assert result.unserved_kw == max(outcome.unserved_kw for outcome in result.audit)


def follow(oracle, steps, state, sources):
    """Yield each step with the state after it, and assert that it may be made."""
    for number, step in enumerate(steps, start=1):
        assert step.number == number
        assert (step.action == pb.SWITCH_ACTION_OPEN) == (step.id not in state)
        needs_source_off = any("its source off" in flag.message for flag in step.flags)
        if step.id in oracle.disconnectors and not (step.isolates or needs_source_off):
            assert not oracle.carries_load(step.id, state, sources)
        state = state ^ {step.id}
        yield step, state


def check_switching(oracle, result):
    """Assert that the order is safe and leads to the answer. Return the buses that it interrupts."""
    state = oracle.start
    sources = oracle.all_sources if oracle.request.planned else oracle.sources
    fed = oracle.fed(state, sources) - oracle.went_dead
    in_the_end = oracle.fed(set(result.best.open), sources)
    interrupted = set()
    for step, state in follow(oracle, result.switching, oracle.start, sources):
        assert step.id not in oracle.locked
        at_fault = {id_ for kind, id_ in oracle.joined_to(oracle.faults, state) if kind == "bus"}
        fed_before, fed = fed, oracle.fed(state, sources)
        if not oracle.request.planned:
            assert step.isolates or not at_fault & fed
            fed -= at_fault
        lost = (fed_before - fed) & in_the_end
        interrupted |= lost
        if lost & oracle.has_power and oracle.sources:
            assert "interruption" in {flag.code for flag in step.flags}
        assert step.unserved_kw == pytest.approx(oracle.dark_kw(fed, weighted=False))
    assert state == set(result.best.open)
    return interrupted


def check_way_back(oracle, result):
    sources = {source.bus for source in oracle.network.sources}
    states = [set(result.best.open)]
    states += [state for _, state in follow(oracle, result.way_back, states[0], sources)]
    assert states[-1] == oracle.normal == set(result.normal_state.open) or "no_way_back" in codes(
        result
    )


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=55))
def test_mixed_cases_claim_nothing_false(suite, restore, seed, record_property):
    request = mixed_request(suite, seed)
    result = restore(as_live_state(request) if seed % 3 == 0 and request.faults else request)
    summary = result.summary
    record_property("status", ff.SolveStatus.Name(summary.status))
    assert "false_bound" not in codes(result)

    status = summary.status
    if request.every_fault:
        check_audit(suite, request, result)
        status = FEASIBLE if result.best.within_limits else NOT_FOUND
    answer = frozenset(result.best.open)
    oracle = RestorationOracle(request, request.faults or result.faults[:1], answer)
    if set(result.tripped) != oracle.tripped:
        assert oracle.tripped < set(result.tripped) <= oracle.start
        pytest.skip("A fault lies behind an open breaker, so the network reads as a live state.")
    fed, reachable, optimum = check_claims(suite, oracle, status, answer, bool(result.curtailment))

    assert summary.objective == pytest.approx(oracle.dark_kw(fed))
    named = oracle.normally_fed - {bus.id for bus in request.network.buses if bus.internal}
    assert set(result.dark_buses) == named - fed
    assert set(result.unreachable_buses) == named - reachable
    for claim in [summary, *summary.history]:
        assert optimum is None or claim.lower_bound <= optimum.dark_kw + 1e-3
    if not request.quick:
        interrupted = check_switching(oracle, result)
        check_way_back(oracle, result)
        holds = oracle.within_limits(suite, [answer], stated_shares(oracle, result), interrupted)[0]
        assert holds == (status != NOT_FOUND)
    elif not oracle.lone:
        assert oracle.within_limits(suite, [answer], stated_shares(oracle, result))[0] == (
            status != NOT_FOUND
        )

    is_whole = summary.stop_reason == "finished" and not (oracle.lone or result.curtailment)
    if status == NOT_FOUND and is_whole and result.best.HasField("loss_kw"):
        check_nobody_is_dark_needlessly(suite, oracle, answer)

    # A search that was free to finish proves its answer, unless the result says why it cannot.
    if summary.status == FEASIBLE:
        reasons = {"not_exhausted", "tap_hunting", "engines_differ"} & codes(result)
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
