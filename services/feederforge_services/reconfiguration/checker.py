"""The independent check that every answer passes before it leaves: its rules, then pandapower."""

import math

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.reconfiguration.judge import Judge
from feederforge_services.runtime import topology
from feederforge_services.runtime.arrays import Flags
from feederforge_services.runtime.grid import Grid
from feederforge_services.runtime.violations import described

CHECKED_SNAPSHOTS = 48
VIOLATION_TOLERANCE_PU = 1e-6  # how closely the two engines agree
LOSS_TOLERANCE = 1e-4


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
    flow.ClearField("warnings")
    if not flow.HasField("loss_kw"):
        message = "pandapower finds no solution for the answer, so it is not confirmed."
        return flow, False, [*warnings, Finding(code="not_confirmed", message=message)]

    own = np.average(
        each.loss_kw[chosen], weights=[s.hours for s in profiles.snapshots] if profiles else None
    )
    if not math.isclose(flow.loss_kw, own, rel_tol=LOSS_TOLERANCE, abs_tol=1e-3):
        message = f"pandapower gives a loss of {flow.loss_kw:.6g} kW, and the sweep {own:.6g} kW."
        warnings.append(Finding(code="engines_differ", message=message))
    within = flow.violation_pu <= VIOLATION_TOLERANCE_PU
    if flow.violations and (not within or each.violation_pu.any()):
        what, flag = described(flow.violations[0])
        more = (
            f" It breaks {len(flow.violations)} limits in all." if len(flow.violations) > 1 else ""
        )
        message = (
            f"This is the least violating state found: {what}.{more} {flag} overrides that limit."
        )
        warnings.append(
            Finding(code="limits_broken", message=message, ids=[v.id for v in flow.violations])
        )
    return flow, within, warnings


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
