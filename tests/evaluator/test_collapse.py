"""A flow is solved only at a voltage at which the network can run."""

import pytest

import feederforge as ff
from feederforge.v1 import network_pb2 as pb
from tests.support import outcomes

BASE_OHM = 100  # at 10 kV and 1 MVA


def weak_link(z_pu, circuits=1):
    """A source, and the bus "far" behind this impedance in all."""
    message = pb.Network()
    message.buses.add(id="source", nominal_kv=10)
    message.buses.add(id="far", nominal_kv=10)
    message.sources.add(bus="source")
    ohm = z_pu * BASE_OHM * circuits
    for number in range(circuits):
        message.lines.add(
            id=f"link{number}", from_bus="source", to_bus="far", r_ohm=ohm.real, x_ohm=ohm.imag
        )
    return message


def add_impedance_load(message, bus, power_pu):
    message.loads.add(
        bus=bus,
        p_kw=1000 * power_pu.real,
        q_kvar=1000 * power_pu.imag,
        const_z_p_percent=100,
        const_z_q_percent=100,
    )


@pytest.mark.parametrize("circuits", [1, 2], ids=["radial", "meshed"])
@pytest.mark.parametrize("power_pu", [3 + 4j, 5 + 10j, 14 + 0j, 8 + 25j])
def test_a_heavy_impedance_load_divides_the_voltage(suite, power_pu, circuits):
    z_pu = 0.01 + 0.1j
    message = weak_link(z_pu, circuits)
    add_impedance_load(message, "far", power_pu)
    network = ff.Network(message)
    divided = pytest.approx(1 / abs(1 + z_pu * power_pu.conjugate()), abs=1e-6)
    assert suite.evaluate(network).min_voltage_pu[0] == divided
    assert suite.flow(network).min_voltage_pu == divided

    reference = suite.flow(network, engine="pandapower")
    assert reference.status == outcomes.NOT_CONVERGED or reference.min_voltage_pu == divided


@pytest.mark.parametrize("engine", ["auto", "sweep", "pandapower"])
def test_a_short_circuit_has_no_solution(suite, engine):
    message = weak_link(0.01 + 0.1j)
    add_impedance_load(message, "far", 20 + 200j)
    flow = suite.flow(ff.Network(message), engine=engine)
    assert flow.status == outcomes.NOT_CONVERGED
    assert not flow.HasField("min_voltage_pu")


def test_a_large_load_that_is_met_locally_behind_a_weak_link_is_solved(suite):
    # The generator meets the load at 1 pu, so next to nothing flows through the link.
    message = weak_link(0.2 + 0.05j)
    message.buses.add(id="plant", nominal_kv=10)
    message.switches.add(id="coupler", bus="far", other_bus="plant")
    add_impedance_load(message, "far", 4 + 0j)
    message.generators.add(bus="plant", p_kw=3990)
    batch = suite.evaluate(ff.Network(message))
    assert list(batch.feasible) == [True]
    voltage = batch.min_voltage_pu[0]
    assert 1 - voltage == pytest.approx(0.2 * (4 * voltage**2 - 3.99), rel=1e-2)


@pytest.mark.parametrize("share", [0.7, 0.8, 0.9])
def test_nothing_counts_as_proven_if_the_reference_disputes_the_sweep(suite, share):
    """A load near the line's capacity, fully compensated: the sweep finds another flow, or none."""
    kw = 10_000 * share
    message = pb.Network(
        buses=[{"id": id_, "nominal_kv": 10} for id_ in "sa"], sources=[{"bus": "s"}]
    )
    message.lines.add(id="l", from_bus="s", to_bus="a", r_ohm=1, x_ohm=10)
    message.switches.add(id="l", branch="l")
    message.loads.add(bus="a", p_kw=kw, q_kvar=kw)
    message.shunts.add(bus="a", q_kvar=-1.1 * kw - 10_000 * (1 - (1 - share**2) ** 0.5))
    network = ff.Network(message)
    assert not suite.flow(network, engine="pandapower").violations
    result = suite.reconfigure(network)
    assert "engines_differ" in outcomes.codes(result)
    assert result.summary.status == ff.SolveStatus.SOLVE_STATUS_NOT_FOUND
