"""What both jobs check in a switch state before it leaves: its rules, and then its power flow."""

import numpy as np

from feederforge.transport import wire
from feederforge.v1.network_pb2 import (
    DEVICE_DISCONNECTOR,
    DEVICE_NONE,
    DEVICE_UNSPECIFIED,
    Finding,
    Limits,
    Network,
    Profiles,
)
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.ids import Index
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator
from feederforge_services.reconfiguration.switching import least_order_seconds
from feederforge_services.serving.recheck import (
    VIOLATION_TOLERANCE_PU,
    Recheck,
    compare_losses,
    recheck,
    recheck_seconds,
)

MOST_CHECKED_SNAPSHOTS = 48  # of more, the reference solves only the most stressed
SNAPSHOTS_PER_STRESS = 6  # that is, this many for each way in which a snapshot can be stressed


def check_seconds(buses: int, snapshots: int, seconds_per_state: float, operations: int) -> float:
    """Estimate the re-check and a switching order of this many operations, for `Run.reserve`."""
    flows = snapshots if snapshots <= MOST_CHECKED_SNAPSHOTS else 4 * SNAPSHOTS_PER_STRESS
    order = least_order_seconds(seconds_per_state, operations)
    return seconds_per_state + recheck_seconds(buses, flows) + order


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
    profiles = evaluator.profiles
    checked = np.arange(len(evaluator.snapshots))
    by_snapshot = evaluator.by_snapshot(answer, checked)
    warnings = []
    if profiles is not None and len(checked) > MOST_CHECKED_SNAPSHOTS:
        checked = _most_stressed(by_snapshot)
        profiles = _one_hour_each(profiles, checked)
        message = (
            f"pandapower re-checked the {len(checked)} most stressed snapshots, not all of them."
        )
        ids = [snapshot.id for snapshot in profiles.snapshots]
        warnings.append(Finding(code="partial_check", message=message, ids=ids))

    hours = [snapshot.hours for snapshot in profiles.snapshots] if profiles else None
    found = recheck(
        evaluator.client,
        evaluator.limits,
        loss_kw=np.average(by_snapshot.loss_kw[checked], weights=hours),
        breaks_limits=bool(by_snapshot.violation_pu.any()),
        open_ids=evaluator.grid.switches.index.names(answer),
        profiles=profiles,
        emergency_limits=emergency_limits,
    )
    return Recheck(found.flow, found.within_limits, warnings + found.warnings)


def recheck_totals(
    evaluator: StateEvaluator, answer: Flags, loss_kw: float
) -> tuple[bool, list[Finding]]:
    """Return whether the reference finds a state within limits, and a warning if its loss differs.

    It is cheaper than `recheck_state`, since no figures come back for single buses and branches.
    """
    solved = evaluator.evaluate_by_reference(answer)
    if np.isnan(solved.loss_kw[0]):
        return False, []
    within_limits = bool(solved.violation_pu[0] <= VIOLATION_TOLERANCE_PU)
    return within_limits, compare_losses(solved.loss_kw[0], loss_kw)


def _most_stressed(by_snapshot: wire.Batch) -> Ints:
    """Return the snapshots with the most extreme voltages, loadings and violations."""
    margins = (
        by_snapshot.min_voltage_pu,
        -by_snapshot.max_voltage_pu,
        -by_snapshot.max_loading_percent,
        -by_snapshot.violation_pu,
    )
    return np.unique([np.argsort(margin)[:SNAPSHOTS_PER_STRESS] for margin in margins])


def _one_hour_each(profiles: Profiles, chosen: Ints) -> Profiles:
    """Return the chosen snapshots alone, equally weighted."""
    factors = np.frombuffer(profiles.bus_load_factors, "<f8")
    factors = factors.reshape(len(profiles.snapshots), len(profiles.buses))
    subset = Profiles(
        snapshots=[profiles.snapshots[position] for position in chosen],
        buses=profiles.buses,
        bus_load_factors=factors[chosen].tobytes(),
    )
    for snapshot in subset.snapshots:
        snapshot.hours = 1
    return subset
