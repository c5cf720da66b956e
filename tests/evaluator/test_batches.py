"""Candidates in bulk: statuses, snapshots, conductors, outages, and the stream's rules."""

import dataclasses

import grpc
import numpy as np
import pytest

import feederforge as ff
from feederforge.transport import channels, wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from feederforge_services.evaluator.cache import DIGEST_JOINT
from tests.support import networks, outcomes, pandapower_nets
from tests.support.candidates import random_states
from tests.support.networks import generated
from tests.support.operating import packed, series


def stream(suite, setup, *batches):
    """Send a setup, if there is one, and these batches down one stream. Return the replies."""
    requests = [] if setup is None else [pb.EvaluateRequest(setup=setup)]
    requests += [pb.EvaluateRequest(batch=batch) for batch in batches]
    with channels.open_channel(suite.target) as channel:
        return list(EvaluatorServiceStub(channel).Evaluate(iter(requests)))


def test_each_candidate_gets_its_own_status(suite, feeder33):
    states = {
        "33 34 35 36 37": outcomes.SOLVED,
        "33 34 35 36": outcomes.NOT_RADIAL,
        "17 33 34 35 36 37": outcomes.ISLANDED,
        "1 33 34 35 36": outcomes.ISLANDED,  # as many open as a radial state has
        "2 3 6 8 9": outcomes.NOT_CONVERGED,
        "7 9 14 32 37": outcomes.SOLVED,
    }
    batch = suite.evaluate(feeder33, [state.split() for state in states])
    assert list(batch.status) == list(states.values())
    assert list(np.isnan(batch.loss_kw)) == [False, False, True, True, True, False]
    assert batch.loss_kw[[0, 5]] == pytest.approx([202.677, 139.551], abs=1e-3)
    assert list(batch.unserved_kw[2:4]) == pytest.approx([90, 3715])


def test_an_empty_batch_gives_empty_results(suite, feeder33):
    assert len(suite.evaluate(feeder33, []).loss_kw) == 0


@pytest.mark.slow
def test_no_result_depends_on_batch_order_or_thread_count(suite, oberrhein):
    states = random_states(oberrhein, 3000, 4)
    states[::7, 0] = states[::7, 1]  # meshed ones in between
    order = np.random.default_rng(0).permutation(len(states))
    first = suite.evaluate(oberrhein, states, reliability=True)
    with ff.local(threads=1) as single:
        second = single.evaluate(oberrhein, states[order], reliability=True)
    assert {outcomes.SOLVED, outcomes.NOT_RADIAL} <= set(first.status)
    filled = [field.name for field in dataclasses.fields(first) if len(getattr(first, field.name))]
    assert {"status", "loss_kw", "min_voltage_pu", "saidi"} <= set(filled)
    for name in filled:
        assert getattr(first, name)[order].tobytes() == getattr(second, name).tobytes()


def test_solving_only_the_changed_feeders_equals_solving_all(suite):
    network = generated(600, 25, feeder_buses=40)
    states = random_states(network, 200, 3)
    limits = ff.Limits(min_voltage_pu=0.97)
    whole = suite.evaluate(network, states, details=True, limits=limits, reliability=True)
    toggled = [sorted(set(state.tolist()) ^ set(states[0].tolist())) for state in states]
    setup = pb.EvaluateSetup(
        network=network.message, limits=limits, reliability=ff.ReliabilityDefaults()
    )
    batch = pb.CandidateBatch(
        count=len(states),
        toggled=wire.pack_lists(toggled),
        base_open=wire.pack_positions(states[0]),
    )
    _ready, reply = stream(suite, setup, batch)
    rebased = wire.Batch.join([reply.results], len(states))
    for partial in (rebased, suite.evaluate(network, states, limits=limits, reliability=True)):
        for name in ("loss_kw", "min_voltage_pu", "violation_pu", "saifi", "saidi", "ens_kwh"):
            assert getattr(partial, name) == pytest.approx(getattr(whole, name), rel=1e-6, abs=1e-6)
    assert whole.violation_pu.max() > 0


def scaled(network, snapshot, bus_load_factors):
    """Return a network with a snapshot's factors built in. A bus's factor replaces the general one."""
    message = networks.edited(network)
    for load in message.loads:
        factor = bus_load_factors.get(load.bus, snapshot.load_factor)
        load.p_kw *= factor
        load.q_kvar *= factor
    for generator in message.generators:
        generator.p_kw *= snapshot.generation_factor
        generator.q_kvar *= snapshot.generation_factor
    for source in message.sources:
        source.voltage_pu = snapshot.source_voltage_pu
    return ff.Network(message)


@pytest.mark.parametrize("engine", ["sweep", "pandapower"])
def test_snapshots_equal_separately_scaled_networks(suite, engine):
    network = suite.load_network(pandapower_nets.random_net(6))
    snapshots = [
        ff.Snapshot(hours=10, load_factor=1.0, generation_factor=0.0, source_voltage_pu=1.02),
        ff.Snapshot(hours=30, load_factor=0.3, generation_factor=1.5, source_voltage_pu=0.99),
        ff.Snapshot(hours=0, load_factor=1.4, generation_factor=0.5, source_voltage_pu=1.0),
    ]
    bus = network.message.loads[3].bus
    bus_factors = np.array([2.0, 0.1, 3.0])
    profiles = ff.Profiles(snapshots=snapshots, buses=[bus], bus_load_factors=bus_factors.tobytes())
    flows = [
        suite.flow(scaled(network, snapshot, {bus: factor}))
        for snapshot, factor in zip(snapshots, bus_factors, strict=True)
    ]

    losses = [flow.loss_kw for flow in flows]
    together = suite.evaluate(network, profiles=profiles, engine=engine)
    assert together.loss_kw[0] == pytest.approx(np.average(losses, weights=[10, 30, 0]), rel=1e-6)
    assert together.min_voltage_pu[0] == pytest.approx(
        min(flow.min_voltage_pu for flow in flows), abs=1e-6
    )
    assert together.max_loading_percent[0] == pytest.approx(
        max(flow.max_loading_percent for flow in flows), rel=1e-5
    )
    each = suite.evaluate(network, snapshots=[2, 0, 1], profiles=profiles, engine=engine)
    assert each.loss_kw == pytest.approx([losses[2], losses[0], losses[1]], rel=1e-6)
    energy = suite.flow(network, profiles=profiles, engine=engine).energy_loss_kwh
    assert energy == pytest.approx(10 * losses[0] + 30 * losses[1], rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"details": True}, {"engine": "pandapower"}])
def test_a_candidate_can_bring_its_own_loads(suite, feeder33, options):
    factors = np.random.default_rng(0).uniform(-0.5, 1.5, (11, 33))
    rows = [ff.Snapshot(hours=1)] * len(factors)
    profiles = ff.Profiles(
        snapshots=rows, buses=feeder33.bus_ids, bus_load_factors=factors.tobytes()
    )
    expected = suite.evaluate(feeder33, snapshots=range(len(factors)), profiles=profiles)
    batch = suite.evaluate(feeder33, load_factors=factors, **options)
    assert batch.loss_kw == pytest.approx(expected.loss_kw)
    assert len(set(expected.loss_kw)) == len(factors)


def give_conductor(line, conductor):
    line.r_ohm = conductor.r_ohm_per_km * line.length_km
    line.x_ohm = conductor.x_ohm_per_km * line.length_km
    line.b_us = 2 * np.pi * 50 * conductor.c_nf_per_km * line.length_km / 1e3
    line.max_a = conductor.max_a


@pytest.mark.parametrize("options", [{}, {"details": True}, {"engine": "pandapower"}])
def test_conductors_and_outages_equal_the_edited_network(suite, options):
    network = ff.Network(networks.random_feeder(3, buses=12))
    rng = np.random.default_rng(0)
    catalogue = [
        ff.Conductor(id="thin", r_ohm_per_km=0.9, x_ohm_per_km=0.1, max_a=90),
        ff.Conductor(id="cable", r_ohm_per_km=0.1, x_ohm_per_km=0.12, c_nf_per_km=400, max_a=400),
    ]
    choices = []
    outages = []
    expected = []
    for _ in range(12):
        changed = networks.edited(network)
        choice = {}
        for position in rng.choice(len(changed.lines), 5, replace=False):
            conductor = catalogue[rng.integers(2)]
            give_conductor(changed.lines[position], conductor)
            choice[changed.lines[position].id] = conductor.id
        choices.append(choice)
        outages.append(rng.choice(len(changed.lines), rng.integers(2)).tolist())
        for position in outages[-1]:
            changed.lines[position].out_of_service = True
        expected.append(suite.flow(ff.Network(changed)))
    batch = suite.evaluate(
        network,
        conductors=choices,
        outages=outages,
        catalogue=catalogue,
        solve_islanded=True,
        **options,
    )
    assert batch.loss_kw == pytest.approx([flow.loss_kw for flow in expected], rel=1e-6)
    assert batch.max_loading_percent == pytest.approx(
        [flow.max_loading_percent for flow in expected], rel=1e-5
    )
    assert outcomes.ISLANDED in batch.status


def lists(values, lengths=()):
    return pb.PositionLists(
        values=wire.pack_positions(values), lengths=wire.pack_positions(lengths)
    )


@pytest.mark.parametrize(
    ("batch", "field"),
    [
        ({"open": lists([37, 0])}, "open.values"),
        ({"open": pb.PositionLists(values=b"abc")}, "open.values"),
        ({"open": lists([1, 2, 3])}, "open"),
        ({"toggled": lists([1, 2, 3], [1, 1])}, "toggled"),
        ({"toggled": lists([1], [2**32 - 1, 2])}, "toggled.lengths"),
        ({"outages": lists([0, 99])}, "outages"),
        ({"base_open": wire.pack_positions([37])}, "base_open"),
        ({"snapshots": wire.pack_positions([0, 1])}, "snapshots"),
        ({"snapshots": wire.pack_positions([0])}, "snapshots"),
        ({"sized_lines": lists([0, 1])}, "conductors"),
        ({"sized_lines": lists([0, 1]), "conductors": wire.pack_positions([0, 1])}, "conductors"),
        ({"sized_lines": lists([0, 1]), "conductors": wire.pack_positions([0, 0])}, "length_km"),
        ({"count": 2_000_000}, "count"),
        ({"bus_load_factors": bytes(8 * 33)}, "bus_load_factors"),
        ({"bus_load_factors": np.full(66, np.nan).tobytes()}, "bus_load_factors"),
    ],
)
def test_a_malformed_batch_is_refused_by_field(suite, feeder33, batch, field):
    setup = pb.EvaluateSetup(network=feeder33.message, conductors=[ff.Conductor(max_a=100)])
    with pytest.raises(grpc.RpcError) as caught:
        stream(suite, setup, pb.CandidateBatch(**{"count": 2} | batch))
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert field in caught.value.details()


def test_a_stream_must_start_with_a_setup(suite):
    with pytest.raises(grpc.RpcError, match="starts with one setup"):
        stream(suite, None, pb.CandidateBatch(count=1))


def test_a_network_is_named_by_digest_once_sent_and_resent_if_forgotten(suite, feeder33):
    (first,) = stream(suite, pb.EvaluateSetup(network=feeder33.message))
    by_digest = pb.EvaluateSetup(network_digest=first.ready.network_digest)
    _ready, reply = stream(suite, by_digest, pb.CandidateBatch(count=3))
    assert reply.results.count == 3
    with pytest.raises(grpc.RpcError) as caught:
        stream(suite, pb.EvaluateSetup(network_digest="forgotten"))
    assert caught.value.code() == grpc.StatusCode.NOT_FOUND
    network = ff.Network(feeder33.message)
    network.digest = "forgotten"
    assert suite.evaluate(network).loss_kw[0] == pytest.approx(202.677, abs=1e-3)


def test_ens_counts_the_loads_that_the_setup_gives(suite, feeder33):
    def ens_kwh(**fields):
        setup = pb.EvaluateSetup(network=feeder33.message, **fields)
        return np.frombuffer(stream(suite, setup, pb.CandidateBatch(count=1))[1].results.ens_kwh)[0]

    hours = sum(point.outage_hours_per_year for point in suite.reliability(feeder33).load_points)
    assert ens_kwh(reliability={}, ens_load_kw=packed(np.full(33, 2))) == pytest.approx(2 * hours)
    for load_kw, complaint in [([1], "33 buses need 264 bytes"), ([-1] * 33, "not negative")]:
        with pytest.raises(grpc.RpcError, match=complaint):
            ens_kwh(reliability={}, ens_load_kw=packed(load_kw))
    with pytest.raises(grpc.RpcError, match=r"needs `setup\.reliability`"):
        ens_kwh(ens_load_kw=packed(np.ones(33)))


def test_a_large_setup_is_named_by_digest_but_not_once_its_profiles_change(suite, feeder33):
    network = ff.Network(feeder33.message)
    year = ff.Profiles(series=series(50_000, load_factors=np.ones(50_000)))
    steps = np.arange(5000)
    for _ in range(2):
        loss_kw = suite.evaluate(network, snapshots=steps, profiles=year).loss_kw
        assert loss_kw == pytest.approx(202.677, abs=1e-3)
    by_digest = pb.EvaluateSetup(network_digest=network.known_setup.digest)
    last_step = pb.CandidateBatch(count=1, snapshots=wire.pack_positions([49_999]))
    assert stream(suite, by_digest, last_step)[1].results.count == 1
    by_digest.details = True
    with pytest.raises(grpc.RpcError, match="Set no other field"):
        stream(suite, by_digest)

    year.series.load_factors = packed(np.zeros(50_000))
    assert not suite.evaluate(network, snapshots=steps, profiles=year).loss_kw.any()

    network.digest = "forgotten"
    forgotten = f"forgotten{DIGEST_JOINT}setup"
    network.known_setup = dataclasses.replace(network.known_setup, digest=forgotten)
    assert not suite.evaluate(network, snapshots=steps, profiles=year).loss_kw.any()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (
            lambda message: setattr(message.lines[2], "r_ohm", np.nan),
            r'lines\[2\].r_ohm` \(id "l2"\): must be finite',
        ),
        (lambda message: setattr(message.buses[1], "nominal_kv", 0), r"buses\[1\].nominal_kv"),
        (lambda message: setattr(message.lines[2], "to_bus", "x"), '"l2" has to_bus "x"'),
        (
            lambda message: setattr(message.buses[2], "id", "b1"),
            'bus id "b1" is used more than once',
        ),
        (lambda message: setattr(message.switches[0], "bus", "b8"), "not an end of its branch"),
        (lambda message: message.ClearField("sources"), "no source"),
    ],
)
def test_a_bad_network_message_is_refused_by_field(suite, spoil, complaint):
    message = networks.random_feeder(0)
    spoil(message)
    with pytest.raises(ff.InputError, match=complaint):
        suite.reconfigure(ff.Network(message))


@pytest.mark.parametrize(
    "states", [[["nope"]], ["33"], np.array([[-1]]), np.array([[0.5]]), np.array([1, 2])]
)
def test_the_sdk_refuses_open_sets_that_it_cannot_place(suite, feeder33, states):
    with pytest.raises(ff.InputError, match="switch"):
        suite.evaluate(feeder33, states)
