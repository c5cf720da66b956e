"""Which transformers run in parallel, for the search, for the checker and for brute force."""

import numpy as np
import pandapower as pp
import pytest

from feederforge.v1.network_pb2 import Network
from feederforge.v1.reconfiguration_pb2 import ReconfigureRequest
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure.checker import RuleChecker
from tests.support.outcomes import OPTIMAL
from tests.support.switch_states import allowed_states


def substation(units, couplers):
    """Units, such as "H a x", are T0, T1 and so on. Couplers, such as "ab", are closed.

    The source is at H, and every winding has a switch with its own id.
    """
    message = Network()
    message.sources.add(bus="H")
    for bus in sorted(set("".join([*units, *couplers])) - {" "}):
        message.buses.add(id=bus, nominal_kv=20)
    for number, unit in enumerate(units):
        name, (high, *lower) = f"T{number}", unit.split()
        windings = {name: (high, lower[0])}
        if len(lower) == 2:
            message.buses.add(id=name, nominal_kv=20, internal=True)
            windings = {name + high: (high, name)} | {name + bus: (name, bus) for bus in lower}
        for id_, (hv_bus, lv_bus) in windings.items():
            data = {"rated_kva": 1000, "hv_kv": 20, "lv_kv": 20, "r_percent": 1, "x_percent": 5}
            message.transformers.add(id=id_, hv_bus=hv_bus, lv_bus=lv_bus, **data)
            message.switches.add(id=id_, branch=id_)
    for coupler in couplers:
        message.switches.add(id=coupler, bus=coupler[0], other_bus=coupler[1])
    return message


def kept_ids(message):
    grid = Grid.of(message)
    return {grid.edge_ids[edge] for edge in np.flatnonzero(topology.kept_edges(grid))}


@pytest.mark.parametrize(
    ("units", "couplers", "kept"),
    [
        (["H a", "H b"], ["ab", "bc"], "T0 T1 ab"),
        (["H a", "b H"], ["ab"], "T0 T1 ab"),
        (["H a x", "H b y"], [], ""),
        (["H a x", "H b y"], ["ab"], "T0H T0a T1H T1b ab"),
        (["H a x", "H b y"], ["xy"], "T0H T0x T1H T1y xy"),
        (["H a x", "G b y"], ["HG", "ab", "xy"], "T0H T0a T0x T1G T1b T1y HG ab xy"),
        (["H a x", "H b"], ["ab"], "T0H T0a T1 ab"),
        (["H a b"], ["ab"], "T0a T0b ab"),
        (["H a x", "H b y", "G c z", "G d"], ["HG", "ab"], "T0H T0a T1H T1b ab"),
        (["H a", "H a", "G b", "G b"], ["HG"], "T0 T1 T2 T3"),
        (["H a", "a x", "H y"], ["xy"], ""),
    ],
)
def test_only_windings_between_the_same_two_busbar_groups_are_kept(units, couplers, kept):
    message = substation(units, couplers)
    assert kept_ids(message) == set(kept.split())

    grid = Grid.of(message)
    checker = RuleChecker(ReconfigureRequest(network=message), grid)
    states = allowed_states(message)
    assert states
    for state in states:
        assert not state & kept_ids(message)
        checker.check_recommended(grid.open_mask(sorted(state)))
    for id_ in kept.split():
        parted = grid.open_mask([id_])
        with pytest.raises(RuntimeError, match="in parallel"):
            checker.check_recommended(parted)
        with pytest.raises(RuntimeError, match="in parallel"):
            checker.check_alternative(parted, grid.open_mask(sorted(states[0])))


def test_a_winding_that_is_open_or_has_no_impedance_makes_nothing_parallel():
    message = substation(["H a x", "H b y"], ["ab"])
    message.switches[1].open = True
    message.transformers[3].r_percent = message.transformers[3].x_percent = 0
    assert not kept_ids(message)


def test_the_checker_allows_no_loop_through_units_that_are_not_in_parallel():
    message = substation(["H a x", "H b y"], ["ab"])
    message.switches[-1].open = True
    grid = Grid.of(message)
    checker = RuleChecker(ReconfigureRequest(network=message), grid)
    checker.check_recommended(grid.open_mask(["T0a"]))
    with pytest.raises(RuntimeError, match="not radial"):
        checker.check_recommended(grid.open_mask([]))


@pytest.mark.parametrize("load_mw", [7, 11], ids=["for less loss", "to end an overload"])
def test_load_moves_between_three_winding_units_on_one_busbar(suite, load_mw):
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110)
    pp.create_ext_grid(net, high)
    middles = pp.create_buses(net, 2, 20)
    for middle, mva in zip(middles, (10, 50), strict=True):
        low = pp.create_bus(net, 10)
        data = (110, 20, 10, mva, mva, mva, 9, 9, 9, 0.5, 0.5, 0.5, 4, 0.1)
        unit = pp.create_transformer3w_from_parameters(net, high, middle, low, *data)
        pp.create_switch(net, middle, unit, "t3")
        pp.create_load(net, low, 0.5)
    pp.create_load(net, middles[0], load_mw)
    pp.create_switch(net, *middles, "b", closed=False)

    result = suite.reconfigure(suite.load_network(net))
    assert (result.summary.status, list(result.best.open)) == (OPTIMAL, ["switch:0"])
    assert result.radial_states == 3
