"""What both jobs check in a switch state before it leaves: its rules, and then its power flow."""

import numpy as np

from feederforge.v1.network_pb2 import (
    DEVICE_DISCONNECTOR,
    DEVICE_NONE,
    DEVICE_UNSPECIFIED,
    Finding,
    Limits,
    Network,
)
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.ids import Index
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.sampling import most_stressed
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switching import least_order_seconds
from feederforge_services.serving.recheck import (
    VIOLATION_TOLERANCE_PU,
    Recheck,
    checked_flows,
    compare_losses,
    recheck_seconds,
    recheck_snapshots,
)


def check_seconds(
    network: Network, snapshots: int, seconds_per_state: float, operations: int
) -> float:
    """Estimate the re-check and a switching order of this many operations, for `Run.reserve`."""
    flows = checked_flows(network, snapshots)
    order = least_order_seconds(seconds_per_state, operations)
    return seconds_per_state + recheck_seconds(len(network.buses), flows) + order


def held_switches(network: Network, rules: SwitchingRules) -> Flags:
    """Return which switches a request forbids to operate. It reads nothing but the request."""
    locked: set[str] = set()
    if rules.locked:
        switches = Index.of_switches(network)
        locked.update(switches.names(switches.find(rules.locked, "rules.locked")))
    held = [
        switch.locked or switch.id in locked or (rules.remote_only and not switch.remote)
        for switch in network.switches
    ]
    return np.array(held, bool)


def disconnectors(network: Network) -> Flags:
    """Return which switches cannot break load. It reads nothing but the request.

    One of no stated kind is a disconnector if its line names that device, and no other, where it cuts.
    """
    described = {line.id: line for line in network.lines if line.HasField("reliability")}
    found = []
    for switch in network.switches:
        checkpoint()
        kinds = {switch.device}
        if switch.device == DEVICE_UNSPECIFIED and switch.branch in described:
            line = described[switch.branch]
            if switch.bus in ("", line.from_bus):
                kinds.add(line.reliability.from_device)
            if switch.bus in ("", line.to_bus):
                kinds.add(line.reliability.to_device)
        found.append(kinds - {DEVICE_UNSPECIFIED, DEVICE_NONE} == {DEVICE_DISCONNECTOR})
    return np.array(found, bool)


def check_rules(
    grid: Grid, answer: Flags, *, held: Flags, must_feed: Flags, may_loop: Flags
) -> None:
    """Raise unless the `held` switches are as stored, these buses are fed, and the rest is radial.

    `answer` says which switches are open. A loop is allowed if all of its edges `may_loop`.
    """
    if (answer != grid.switches.open)[held].any():
        raise RuntimeError("The answer operates a switch that it must not.")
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
    )


def recheck_totals(
    evaluator: StateEvaluator, answer: Flags, loss_kw: float
) -> tuple[bool, list[Finding]]:
    """Return whether the reference finds a state within limits, and a warning if its loss differs.

    It is cheaper than `recheck_state`, since no figures come back for single buses and branches.
    Of several snapshots it solves the most stressed, and takes the search's loss from those.
    """
    checked = np.array([0])
    if len(evaluator.snapshots) > 1:
        by_snapshot = evaluator.in_each_snapshot(answer)
        checked = most_stressed(by_snapshot, each=1)
        loss_kw = by_snapshot.loss_kw[checked].mean()
    solved = evaluator.by_reference_in(answer, checked)
    if np.isnan(solved.loss_kw).any():
        return False, []
    within_limits = bool(solved.violation_pu.max() <= VIOLATION_TOLERANCE_PU)
    return within_limits, compare_losses(solved.loss_kw.mean(), loss_kw)
