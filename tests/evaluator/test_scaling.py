"""Factors on single elements, tolerated violations and the currents at the ends of branches."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport import wire
from feederforge.transport.channels import open_channel
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import evaluator_pb2 as pb
from tests.support import mixed, networks
from tests.support.operating import in_operation

KINDS = ("loads", "generators", "storages")


def evaluate(suite, network, setup, *batches):
    with (
        open_channel(suite.target) as channel,
        translated(suite.target),
        EvaluatorStreams(channel, network, setup) as streams,
    ):
        return wire.Batch.join(streams.run(batches), sum(batch.count for batch in batches))


def scaled(positions, factors):
    return pb.ScaledElements(
        positions=wire.pack_positions(positions), factors=np.array(factors, "<f8").tobytes()
    )


@pytest.mark.parametrize("engine", [pb.ENGINE_SWEEP, pb.ENGINE_PANDAPOWER])
@pytest.mark.parametrize("seed", range(6))
def test_scaled_elements_are_solved_as_if_they_were_stored_so(suite, seed, engine):
    rng = np.random.default_rng(seed)
    network = mixed.MixedNetwork(rng).message
    profiles = in_operation(network, seed, counts=[1, 3])
    edited = networks.edited(ff.Network(network))
    scaling = {}
    for kind in KINDS:
        factors = rng.choice([0, 0.5, 1.3], len(getattr(network, kind)))
        scaling[kind] = scaled(range(len(factors)), factors)
        for element, factor in zip(getattr(edited, kind), factors, strict=True):
            element.p_kw *= factor
            element.q_kvar *= factor
    setup = pb.EvaluateSetup(engine=engine, profiles=profiles, solve_islanded=True)
    plain = pb.CandidateBatch(count=1)
    found = evaluate(
        suite, network, setup, plain, pb.CandidateBatch(count=1, scaling=scaling), plain
    )
    expected = evaluate(suite, edited, setup, plain)
    assert found.loss_kw[1] == pytest.approx(expected.loss_kw[0], rel=1e-6)
    assert found.loss_kw[0] == found.loss_kw[2] != pytest.approx(found.loss_kw[1])


@pytest.mark.parametrize("engine", [pb.ENGINE_SWEEP, pb.ENGINE_PANDAPOWER])
def test_a_tolerated_violation_moves_that_limit_alone(suite, feeder33, engine):
    message = networks.edited(feeder33)
    message.lines[0].max_a = message.switches[1].max_a = 150
    limits = ff.Limits(min_voltage_pu=0.915)
    broken = suite.flow(ff.Network(message), limits=limits).violations
    assert {(each.kind, each.on_switch) for each in broken} >= {(3, True), (3, False), (1, False)}
    for kept in broken:
        tolerated = [each for each in broken if each != kept]
        setup = pb.EvaluateSetup(engine=engine, limits=limits, tolerated=tolerated)
        excess = abs(kept.value - kept.limit) * (0.01 if kept.kind == 3 else 1)
        found = evaluate(suite, message, setup, pb.CandidateBatch(count=1))
        assert found.violation_pu[0] == pytest.approx(excess, abs=1e-5)


def test_both_engines_give_the_same_end_currents(suite):
    network = mixed.MixedNetwork(np.random.default_rng(3)).message
    sweep, reference = (
        evaluate(
            suite,
            network,
            pb.EvaluateSetup(engine=engine, details=True, end_currents=True),
            pb.CandidateBatch(count=1),
        )
        for engine in (pb.ENGINE_SWEEP, pb.ENGINE_PANDAPOWER)
    )
    assert sweep.branch_end_current_a == pytest.approx(reference.branch_end_current_a, abs=1e-3)
    larger = sweep.branch_end_current_a.reshape(-1, 2).max(axis=1)[: sweep.branch_current_a.size]
    assert larger == pytest.approx(sweep.branch_current_a[0]) and larger.any()


@pytest.mark.parametrize(
    ("setup", "loads", "complaint"),
    [
        ({}, scaled([99], [1]), "99 is out of range"),
        ({}, scaled([1], [-1]), "not negative"),
        ({}, scaled([1, 2], [1]), "a float64 factor for each"),
        ({"end_currents": True}, None, "needs `setup.details`"),
        ({"tolerated": [{"id": "nope", "kind": 1, "value": 0.8}]}, None, 'no bus "nope"'),
        ({"tolerated": [{"id": "1", "value": 0.8}]}, None, "needs a kind"),
    ],
)
def test_bad_factors_and_tolerances_are_refused(suite, feeder33, setup, loads, complaint):
    batch = pb.CandidateBatch(count=1, scaling={"loads": loads})
    with pytest.raises(ff.InputError, match=complaint):
        evaluate(suite, feeder33.message, pb.EvaluateSetup(**setup), batch)
