"""RunReliability on random networks: against the kernel, and against a fault-by-fault analysis."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import evaluator_pb2
from feederforge.v1 import network_pb2 as pb
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.reliability.report import run_reliability
from feederforge_services.evaluator.resources import ComputeResources
from tests.support import mixed, networks
from tests.support.fault_by_fault import FaultByFault

KINDS = [pb.DEVICE_NONE, pb.DEVICE_SWITCH, pb.DEVICE_BREAKER, pb.DEVICE_FUSE, pb.DEVICE_RECLOSER]
CHANCES = [[0.45, 0.35, 0.05, 0.1, 0.05], [0.1, 0.7, 0.05, 0.05, 0.1], [0.2, 0.2, 0.1, 0.25, 0.25]]


def branches_of(message):
    return [*message.lines, *message.transformers, *message.impedances]


def random_network(rng, with_devices=True):
    """Return a mixed network with reliability data, in a state that may have loops and islands."""
    size = {"stations": rng.integers(4, 12), "ties": rng.integers(1, 5)}
    message = mixed.MixedNetwork(rng, three_windings=True, **size).message
    toggled = rng.choice([0, 0, 0.15])
    for switch in message.switches:
        switch.open ^= bool(rng.random() < toggled)
        switch.ClearField("device")
    for load in message.loads:
        load.customers = rng.integers(0, 50)
    chances = CHANCES[rng.integers(len(CHANCES))]
    for branch in branches_of(message):
        branch.out_of_service = rng.random() < 0.03
        data = branch.reliability
        data.failures_per_year = rng.uniform(0, 0.3) * (rng.random() < 0.9)
        data.repair_hours = rng.uniform(1, 9)
        data.switching_hours = rng.uniform(0.1, 1.5)
        if with_devices:
            data.from_device, data.to_device = rng.choice(KINDS, 2, p=chances)
    for coupler in (switch for switch in message.switches if with_devices and not switch.branch):
        coupler.device = rng.choice([pb.DEVICE_SWITCH, pb.DEVICE_BREAKER, pb.DEVICE_RECLOSER])
    return message


def assert_equals_the_kernel(suite, network):
    result = suite.reliability(network)
    batch = suite.evaluate(network, [network.open_ids], load_points=True, solve_islanded=True)
    indices = (batch.saifi[0], batch.saidi[0], batch.ens_kwh[0])
    assert (result.saifi, result.saidi, result.ens_kwh) == pytest.approx(indices, rel=1e-9)
    position = {id_: number for number, id_ in enumerate(network.bus_ids)}
    buses = [position[point.id] for point in result.load_points]
    for figure in ("interruptions_per_year", "outage_hours_per_year"):
        found = [getattr(point, figure) for point in result.load_points]
        expected = getattr(batch, f"bus_{figure}")[0][buses]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", mixed.seeds(120))
def test_mixed_cases_without_options_give_the_kernels_figures(suite, seed):
    rng = np.random.default_rng(seed)
    message = random_network(rng, with_devices=seed % 4 > 0)
    message.buses[-1].out_of_service = seed % 7 == 0
    assert_equals_the_kernel(suite, ff.Network(message))


def test_one_long_feeder_gives_the_kernels_figures(suite):
    assert_equals_the_kernel(suite, networks.generated(5000, 5, feeder_buses=5000, chain=1))


def random_request(rng):
    message = random_network(rng)
    request = evaluator_pb2.RunReliabilityRequest(defaults={"live_ties_fail": rng.random() < 0.6})
    if rng.random() < 0.8:
        request.defaults.remote_switching_hours = rng.choice([0, 0.05, 0.6])
    if rng.random() < 0.5:
        request.defaults.temporary_failures_per_km_year = 0.2
    for branch in branches_of(message):
        if rng.random() < 0.4:
            branch.reliability.temporary_failures_per_year = rng.choice([0, 0.5, 1.3])
        if rng.random() < 0.3:
            buses = [bus.id for bus in message.buses if rng.random() < 0.5]
            request.limited_transfers.add(branch=branch.id, buses=buses)
    request.network.CopyFrom(message)
    return request


@pytest.mark.parametrize("seed", mixed.seeds(300))
def test_mixed_cases_with_every_option_match_a_fault_by_fault_analysis(seed):
    request = random_request(np.random.default_rng(seed))
    result = run_reliability(LoadedNetwork(request.network, ComputeResources(1, None)), request)
    oracle = FaultByFault(request)
    effects = {branch.id: oracle.effects(branch) for branch in oracle.branches}
    loads = [load for load in request.network.loads if load.bus in oracle.fed]
    customers = sum(load.customers for load in loads) or 1

    assert {point.id for point in result.load_points} == {
        load.bus for load in loads if load.customers or load.p_kw
    }
    for point in result.load_points:
        found = (
            point.interruptions_per_year,
            point.outage_hours_per_year,
            point.momentary_interruptions_per_year,
        )
        assert found == pytest.approx(sum(by_bus[point.id] for by_bus in effects.values()))

    parts = {}
    for id_, by_bus in effects.items():
        indices = sum((by_bus[load.bus] * load.customers for load in loads), np.zeros(3))
        energy = sum(by_bus[load.bus][1] * load.p_kw for load in loads)
        if any(by_bus[point.id].any() for point in result.load_points):
            parts[id_] = np.append(indices / customers, energy)
    assert {part.id for part in result.contributions} == set(parts)
    for part in result.contributions:
        found = (part.saifi, part.saidi, part.maifi, part.ens_kwh)
        assert found == pytest.approx(parts[part.id], abs=1e-9)
    found = (result.saifi, result.saidi, result.maifi, result.ens_kwh)
    assert found == pytest.approx(sum(parts.values(), np.zeros(4)), abs=1e-9)


@pytest.mark.parametrize("seed", mixed.seeds(60))
def test_mixed_cases_with_every_option_give_a_batch_the_same_indices(suite, seed):
    rng = np.random.default_rng(seed)
    request = random_request(rng)
    network = ff.Network(request.network)
    states = [[id_ for id_ in network.switch_ids if rng.random() < 0.15] for _ in range(3)]
    out = rng.choice(branches_of(network.message))
    batch = suite.evaluate(
        network,
        states,
        outages=[[], [], [out.id]],
        reliability=request.defaults,
        load_points=True,
        solve_islanded=True,
    )
    for row, state in enumerate(states):
        out.out_of_service |= row == 2
        alone = suite.reliability(ff.Network(network.message), state, defaults=request.defaults)
        found = (batch.saifi[row], batch.saidi[row], batch.ens_kwh[row])
        assert found == pytest.approx((alone.saifi, alone.saidi, alone.ens_kwh))
        hours = dict(zip(network.bus_ids, batch.bus_outage_hours_per_year[row], strict=True))
        for point in alone.load_points:
            assert hours[point.id] == pytest.approx(point.outage_hours_per_year)
