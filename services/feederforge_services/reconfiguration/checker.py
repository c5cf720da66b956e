"""What both jobs check in a switch state before it leaves: its rules, and then its power flow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import (
    DEVICE_DISCONNECTOR,
    Finding,
    Limits,
    Network,
)
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.devices import stated_devices, switch_kinds
from feederforge_services.network.grid import Grid
from feederforge_services.network.sampling import most_stressed
from feederforge_services.reconfiguration.orders.writer import least_order_seconds
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.serving.recheck import (
    VIOLATION_TOLERANCE_PU,
    Recheck,
    checked_flows,
    compare_losses,
    recheck_seconds,
    recheck_snapshots,
)


class Verdict(NamedTuple):
    """What the reference engine finds for a state."""

    within_limits: bool
    disputes: list[Finding]  # a warning, if its loss is not the search's


def check_seconds(
    network: Network, snapshots: int, seconds_per_state: float, operations: int
) -> float:
    """Estimate the re-check and a switching order of this many operations, for `Run.reserve`."""
    flows = checked_flows(network, snapshots)
    order = least_order_seconds(seconds_per_state, operations)
    return seconds_per_state + recheck_seconds(len(network.buses), flows) + order


def held_switches(grid: Grid, rules: SwitchingRules) -> Flags:
    """Return which switches a request forbids to operate."""
    switches = grid.switches
    held = switches.locked.copy()
    held[switches.index.find(rules.locked, "`rules.locked`")] = True
    return held | ~switches.remote if rules.remote_only else held


def disconnectors(network: Network, grid: Grid) -> Flags:
    """Return which switches cannot break load."""
    return np.asarray(switch_kinds(grid, stated_devices(network, grid)) == DEVICE_DISCONNECTOR)


def check_rules(
    grid: Grid, answer: Flags, *, held: Flags, must_feed: Flags, may_loop: Flags
) -> None:
    """Raise unless the `held` switches are as stored, these buses are fed, and the rest is radial.

    `answer` says which switches are open. A loop is allowed if all of its edges `may_loop`.
    """
    if (answer != grid.switches.open)[held].any():
        raise RuntimeError("The answer operates a switch that it must not.")
    if topology.live_faults(grid, answer):
        raise RuntimeError("The answer closes onto a fault.")
    fed = topology.fed_buses(grid, answer)
    if (must_feed & ~fed).any():
        raise RuntimeError("The answer leaves a bus without supply.")
    live = topology.closed_edges(grid, answer) & fed[grid.edges.ends[:, 0]]
    ends = topology.rooted_ends(grid)
    group_of_bus = topology.components(len(fed), ends[live & may_loop])
    if topology.on_loops(len(fed), group_of_bus[ends[live & ~may_loop]]).any():
        raise RuntimeError("The answer is not radial.")


def recheck_state(
    evaluator: StateEvaluator, answer: Flags, emergency_limits: Limits | None = None
) -> Recheck:
    """Have the reference engine solve a state, in all snapshots or in the most stressed."""
    return recheck_snapshots(
        evaluator.client,
        evaluator.limits,
        evaluator.snapshots,
        evaluator.in_each_snapshot(answer),
        profiles=evaluator.profiles,
        open_ids=evaluator.grid.switches.index.names(answer),
        emergency_limits=emergency_limits,
        scaling=evaluator.scaling,
        tolerance=evaluator.tolerance,
    )


def totals_recheck(evaluator: StateEvaluator, answer: Flags) -> Callable[[], Verdict]:
    """Return a re-check to be made, which uses no stream of the search and so may run beside it.

    It is cheaper than `recheck_state`, since no figures come back for single buses and branches.
    Of several snapshots it solves the most stressed.
    """
    by_snapshot = evaluator.in_each_snapshot(answer)
    checked = most_stressed(by_snapshot, each=1)
    search_loss_kw = by_snapshot.loss_kw[checked].mean()

    def recheck() -> Verdict:
        solved = evaluator.by_reference_in(answer, checked)
        if np.isnan(solved.loss_kw).any():
            return Verdict(within_limits=False, disputes=[])
        return Verdict(
            within_limits=bool(solved.violation_pu.max() <= VIOLATION_TOLERANCE_PU),
            disputes=compare_losses(solved.loss_kw.mean(), search_loss_kw),
        )

    return recheck
