"""The independent check that every answer passes before it leaves: its rules, then pandapower."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.arrays import Flags
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.judge import Judge
from feederforge_services.serving.recheck import verdict

CHECKED_SNAPSHOTS = 48


def check_rules(grid: Grid, answer: Flags, held: Flags, must_feed: Flags, may_loop: Flags) -> None:
    """`held` switches are unchanged, these buses are fed, and only edges that `may_loop` do."""
    fed = topology.fed_buses(grid, answer)
    live = topology.closed_edges(grid, answer) & fed[grid.edges.ends[:, 0]]
    ends, size = topology.rooted_ends(grid), len(fed)
    merged = topology.components(size, ends[live & may_loop])[ends[live & ~may_loop]]
    broken = {
        "operates a switch that it must not": (answer != grid.switches.open)[held].any(),
        "leaves a bus without supply": (must_feed & ~fed).any(),
        "is not radial": topology.on_loops(size, merged).any(),
    }
    for fault, found in broken.items():
        if found:
            raise RuntimeError(f"The answer {fault}.")


def recheck(judge: Judge, answer: Flags) -> tuple[pb.RunFlowResponse, bool, list[Finding]]:
    """pandapower's solution, whether it is within limits, and what to say about it."""
    chosen, warnings = np.arange(len(judge.snapshots)), []
    profiles, each = judge.profiles, judge.by_snapshot(answer, chosen)
    if profiles is not None and len(chosen) > CHECKED_SNAPSHOTS:
        telling = (
            each.min_voltage_pu,
            -each.max_voltage_pu,
            -each.max_loading_percent,
            -each.violation_pu,
        )
        chosen = np.unique([np.argsort(values)[: CHECKED_SNAPSHOTS // 8] for values in telling])
        profiles = _subset(profiles, chosen)
        message = (
            f"pandapower re-checked the {len(chosen)} most stressed snapshots, not all of them."
        )
        warnings.append(
            Finding(code="partial_check", message=message, ids=[s.id for s in profiles.snapshots])
        )
    flow = judge.flow(answer, pb.ENGINE_PANDAPOWER, profiles)
    hours = [snapshot.hours for snapshot in profiles.snapshots] if profiles else None
    own = np.average(each.loss_kw[chosen], weights=hours)
    within, more = verdict(flow, own, bool(each.violation_pu.any()))
    return flow, within, warnings + more


def _subset(profiles: Profiles, chosen: np.ndarray) -> Profiles:
    factors = np.frombuffer(profiles.bus_load_factors, "<f8").reshape(
        len(profiles.snapshots), len(profiles.buses)
    )
    subset = Profiles(
        snapshots=[profiles.snapshots[i] for i in chosen],
        buses=profiles.buses,
        bus_load_factors=factors[chosen].tobytes(),
    )
    for snapshot in subset.snapshots:
        snapshot.hours = 1
    return subset
