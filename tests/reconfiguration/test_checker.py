"""The independent check of a reconfiguration's answer."""

import itertools

import pytest

from feederforge.v1 import network_pb2
from feederforge.v1.reconfiguration_pb2 import Configuration, ReconfigureRequest, SwitchingRules
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure.checker import RuleChecker
from feederforge_services.reconfiguration.switchgear import Switchgear
from tests.support import networks


@pytest.fixture
def checker33(feeder33):
    """A checker, and a function from open switches' ids to a state.

    Switch 2 is locked, 3 is a disconnector, and each operation costs 1 kW.
    """
    message = networks.edited(feeder33)
    message.switches[2].device = network_pb2.DEVICE_DISCONNECTOR
    rules = SwitchingRules(locked=["2"], max_operations=7)
    grid = Grid.of(message)
    request = ReconfigureRequest(network=message, rules=rules, manual_cost_kw=1)
    return RuleChecker(request, grid), lambda ids: grid.open_mask(ids.split())


@pytest.mark.parametrize(
    ("answer", "fault", "fault_in_a_front"),
    [
        ("7 34 35 36", "not radial", "not radial"),
        ("1 33 34 35 36 37", "without supply", "not radial"),
        ("2 34 35 36 37", "must not", "must not"),
        ("3 34 35 36 37", "must not", "must not"),
        ("7 9 14 32 37", "too many operations", "too many operations"),
    ],
)
def test_the_checker_rejects_a_wrong_answer(checker33, answer, fault, fault_in_a_front):
    checker, state = checker33
    allowed = state("7 34 35 36 37")
    checker.check_recommended(allowed)
    checker.check_alternative(state("6 34 35 36 37"), allowed)
    with pytest.raises(RuntimeError, match=fault):
        checker.check_recommended(state(answer))
    with pytest.raises(RuntimeError, match=fault_in_a_front):
        checker.check_alternative(state(answer), allowed)


def test_the_checker_works_out_the_objective_itself(checker33):
    checker, state = checker33
    checker.check_objective(state("7 34 35 36 37"), Configuration(loss_kw=150), stated=152)
    with pytest.raises(RuntimeError, match="objective"):
        checker.check_objective(state("7 34 35 36 37"), Configuration(loss_kw=150), stated=150)


def test_a_switch_of_no_kind_is_a_disconnector_if_its_line_names_no_other_device(feeder33):
    message = networks.edited(feeder33)
    switch = message.switches[0]
    (line,) = [line for line in message.lines if line.id == switch.branch]
    devices = network_pb2.Device.values()
    for case in itertools.product(devices, devices, devices, ("", line.from_bus, line.to_bus)):
        switch.device, line.reliability.from_device, line.reliability.to_device, switch.bus = case
        own, at_from, at_to, bus = case
        where_it_cuts = {"": {at_from, at_to}, line.from_bus: {at_from}, line.to_bus: {at_to}}[bus]
        kinds = (
            {own}
            if own
            else where_it_cuts - {network_pb2.DEVICE_UNSPECIFIED, network_pb2.DEVICE_NONE}
        )
        breaks_load = Switchgear.of(message, Grid.of(message), SwitchingRules()).breaks_load
        assert breaks_load[0] == (kinds != {network_pb2.DEVICE_DISCONNECTOR}), case
