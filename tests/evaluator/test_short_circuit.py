"""Short-circuit currents are those that pandapower gives for the user's own file."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

from feederforge.transport import channels
from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.evaluator.engines.pandapower import origin, tasks
from feederforge_services.evaluator.engines.pandapower.engine import MOST_RUNS_PER_TASK
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.evaluator.short_circuit import run_short_circuit
from tests.support import pandapower_nets, rated, requests
from tests.support.reading import named, read

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

GRID = {"s_sc_max_mva": 500, "rx_max": 0.1}
GENERATOR = {"vn_kv": 21, "sn_mva": 5, "xdss_pu": 0.2, "rdss_ohm": 0.5, "cos_phi": 0.8}
MOTOR = {"vn_kv": 20, "lrc_pu": 6, "rx": 0.15, "efficiency_n_percent": 95, "cos_phi_n": 0.9}


class OwnProcess:
    """Stands in for the workers, and runs their tasks here."""

    def call(self, task, *arguments):
        return getattr(tasks, task)(*arguments)


def ring(indices=(0, 1, 2, 3)):
    net = pandapower_nets.small_net(indices)
    net.ext_grid[list(GRID)] = list(GRID.values())
    return net


def message_of(net):
    return read("net.json", pp.to_json(net))[0]


def answer(message, *cases):
    network = LoadedNetwork(message, ComputeResources(1, OwnProcess()))
    return run_short_circuit(network, pb.RunShortCircuitRequest(cases=cases))


def every_bus(net, open_switches=None):
    case = pb.ShortCircuitCase(buses=[f"bus:{index}" for index in net.bus.index])
    if open_switches is not None:
        case.open.SetInParent()
        case.open.ids.extend(f"switch:{index}" for index in open_switches)
    return case


def expected(net, open_switches=None):
    net = copy.deepcopy(net)
    if open_switches is not None:
        net.switch["closed"] = ~net.switch.index.isin(open_switches)
    calc_sc(net, case="max")
    return pytest.approx(net.res_bus_sc.ikss_ka.loc[net.bus.index].fillna(0).tolist(), rel=1e-6)


@pytest.mark.parametrize("indices", [(0, 1, 2, 3), (70, 3, 1000, 12)])
def test_radial_looped_and_cut_off_states_agree_with_pandapower(suite, indices):
    net = ring(indices)
    states = [None, [], [1], [1, 3]] * 4  # more than one task
    request = pb.RunShortCircuitRequest(
        network=message_of(net), cases=[every_bus(net, state) for state in states]
    )
    with channels.open_channel(suite.target) as channel:
        response = requests.call(channel, "EvaluatorService.RunShortCircuit", request)
    assert not response.warnings
    assert [list(case.current_ka) for case in response.cases] == [
        expected(net, state) for state in states
    ]
    assert response.cases[0].current_ka[0] == pytest.approx(500 / 20 / np.sqrt(3))
    assert response.cases[3].current_ka[2:] == [0, 0]


def test_a_second_source_counts_until_it_is_lost():
    net = ring()
    pp.create_ext_grid(net, 2, index=9, s_sc_max_mva=200, rx_max=0)
    message = message_of(net)
    assert list(answer(message, every_bus(net)).cases[0].current_ka) == expected(net)
    message.sources[1].out_of_service = True
    assert list(answer(message, every_bus(net)).cases[0].current_ka) == expected(ring())


def test_buses_are_answered_as_they_are_asked_by_id_or_name(monkeypatch):
    monkeypatch.setattr(tasks, "MOST_FAULT_VOLTAGES", 4)  # one bus at a time
    net = ring()
    net.bus.loc[3, "name"] = "Mill"
    asked = {"buses": ["Mill", "bus:1", "bus:3"]}
    some, none, every = answer(message_of(net), asked, {}, every_bus(net)).cases
    assert list(every.current_ka) == expected(net)
    assert some.current_ka == [every.current_ka[bus] for bus in (3, 1, 3)]
    assert not none.current_ka
    with pytest.raises(InputError, match='buses`: the network has no bus "Mil"'):
        answer(message_of(net), {"buses": ["Mil"]})


def test_machines_converters_and_transformers_count_as_in_pandapower():
    net = ring()
    terminals = pp.create_bus(net, 10)
    pandapower_nets.transformer(net, 2, terminals, vn_hv_kv=20, vn_lv_kv=10.5, index=8, oltc=True)
    net.trafo["power_station_unit"] = True
    pp.create_gen(net, terminals, 1, power_station_trafo=8, **GENERATOR | {"vn_kv": 10.5})
    pp.create_sgen(net, 1, 1, sn_mva=2, k=1.2)
    pp.create_sgen(net, 3, 1, sn_mva=2, generator_type="async", lrc_pu=5, rx=0.1)
    pp.create_motor(net, 1, 0.5, 0.9, **MOTOR)
    pp.create_xward(net, 3, 0.1, 0.1, 0.1, 0.1, 1, 5, 1)
    response = answer(message_of(net), every_bus(net))
    net.sgen.loc[1, "current_source"] = False  # or pandapower asks for a converter's data too
    assert list(response.cases[0].current_ka) == expected(net)
    assert not response.warnings


def test_elements_without_data_are_left_out_and_named():
    net = ring()
    pp.create_sgen(net, 1, 1, sn_mva=2, k=1.2)
    without_them = expected(net)
    pp.create_sgen(net, 2, 1, sn_mva=2, index=4)
    pp.create_sgen(net, 2, 1, in_service=False)
    pp.create_gen(net, 0, 1, vm_pu=1.05)
    pp.create_motor(net, 1, 0.5, 0.9)
    pp.create_storage(net, 1, 0.1, 1)
    pp.create_dcline(net, 3, 1, 0.3, 1, 0, 1, 1)
    pp.create_svc(net, 2, 1, -10, 1.0, 145)
    response = answer(message_of(net), every_bus(net))
    assert list(response.cases[0].current_ka) == without_them
    assert named(response.warnings) == {
        "short_circuit_in_part": ["gen:0", "sgen:4", "motor:0", "storage:0", "dcline:0"]
    }


def test_a_generator_gives_no_current_to_a_bus_without_supply():
    net = ring()
    pp.create_gen(net, 2, 1, **GENERATOR)
    currents = answer(message_of(net), every_bus(net, [1, 3])).cases[0].current_ka
    assert list(currents) == expected(ring(), [1, 3])


def test_a_line_without_impedance_joins_its_buses():
    net = ring()
    net.line.loc[1, "length_km"] = 0
    currents = answer(message_of(net), every_bus(net)).cases[0].current_ka
    assert currents[2] == pytest.approx(currents[1], rel=1e-4)
    assert 0 < currents[3] < currents[2]


def with_empty_cell():
    net = ring()
    pp.create_ext_grid(net, 1, in_service=False)
    pp.create_ext_grid(net, 2, s_sc_max_mva=100)
    return message_of(net)


def with_slack_generator():
    net = ring()
    pp.create_gen(net, 2, 0, slack=True, **GENERATOR | {"xdss_pu": np.nan})
    return message_of(net)


def with_an_edit():
    message = message_of(ring())
    message.lines[0].r_ohm *= 2
    return message


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (rated.ring, "has no pandapower file"),
        (with_an_edit, "was edited after its import"),
        (lambda: message_of(pandapower_nets.small_net()), "has no s_sc_max_mva or rx_max."),
        (with_empty_cell, 'The source "ext_grid:2" has no rx_max.'),
        (with_slack_generator, 'The source "gen:0" has no xdss_pu.'),
    ],
)
def test_missing_data_are_named_once_and_without_a_worker(monkeypatch, make, reason):
    network = LoadedNetwork(make(), ComputeResources(1, workers=None))
    request = pb.RunShortCircuitRequest(cases=[{"buses": [network.message.buses[0].id]}])
    response = run_short_circuit(network, request)
    (warning,) = response.warnings
    assert not response.cases
    assert warning.code == "no_short_circuit_data" and reason in warning.message
    monkeypatch.delattr(origin, "read_document")
    assert run_short_circuit(network, request) == response


def test_a_failure_of_pandapower_on_the_data_is_a_warning():
    net = ring()
    pp.create_sgen(net, 1, 1, sn_mva=2, k=1.2, current_angle_degree="lagging")
    response = answer(message_of(net), every_bus(net))
    assert not response.cases
    assert [warning.code for warning in response.warnings] == ["no_short_circuit_data"]


def test_a_cancel_leaves_the_other_cases_undone():
    clock = Clock()
    solved = []

    class CancellingWorkers:
        def call(self, task, packed_frames, runs):
            solved.extend(runs)
            clock.cancellation.cancel()
            return [np.zeros(1)] * len(runs)

    network = LoadedNetwork(message_of(ring()), ComputeResources(1, CancellingWorkers()))
    request = pb.RunShortCircuitRequest(cases=[{"buses": ["bus:1"]}] * 1000)
    with clock.running(), pytest.raises(CancelledError):
        run_short_circuit(network, request)
    assert 0 < len(solved) <= 3 * MOST_RUNS_PER_TASK
