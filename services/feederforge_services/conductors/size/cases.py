"""The operating cases of a network to size: its profiles, or its extremes, in each year that matters."""

from dataclasses import replace

import numpy as np

from feederforge.transport.feed_in import extreme_cases, feeds_in_or_stores
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Profiles, Snapshot
from feederforge_services.base.arrays import Floats, column
from feederforge_services.network import year
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.network.snapshots import Snapshots


def settle_economics(request: pb.SizeRequest, snapshots: Snapshots) -> list[Finding]:
    """Put what the profiles decide into the request's economics, and return what that passes over."""
    economics = request.economics
    if not snapshots.given:
        return []
    warnings: list[Finding] = []
    if snapshots.is_period:
        economics.loss_hours, warnings = year.loss_hours(
            snapshots, economics.loss_hours, "economics.loss_hours"
        )
    elif not economics.loss_hours:
        message = (
            "Load cases have no hours, and `economics.loss_hours` is 0, so losses cost nothing."
        )
        warnings.append(Finding(code="free_losses", message=message))
    if economics.HasField("feed_in_load_factor"):
        economics.ClearField("feed_in_load_factor")
        message = "`economics.feed_in_load_factor` is not used, since `profiles` gives the cases."
        warnings.append(Finding(code="ignored_values", message=message))
    return warnings


def takes_default_extremes(request: pb.SizeRequest) -> bool:
    """Return whether the peak alone and a feed-in case are kept without being asked for."""
    is_asked = request.economics.HasField("feed_in_load_factor") or request.profiles.ListFields()
    return not is_asked and feeds_in_or_stores(request.network)


def operating_cases(
    request: pb.SizeRequest, grid: Grid, snapshots: Snapshots, load_cases: Profiles
) -> Snapshots:
    """Return the snapshots that stand for the economics' load cases. Their hours weigh the loss."""
    cases = load_cases.snapshots
    if snapshots.given:
        return _in_each_year(snapshots, column(cases, "load_factor"), column(cases, "hours"))
    if not feeds_in_or_stores(request.network):
        return replace(snapshots_of(grid, load_cases), is_period=False)
    if not takes_default_extremes(request):
        return snapshots_of(grid, extreme_cases(request.network, cases))

    # The loss is that of the stored state, so its case without feed-in only keeps the limits.
    load = cases[0].load_factor
    as_stored = Snapshot(id="losses", hours=1, load_factor=load, generation_factor=1)
    alone = Snapshot(id="without feed-in", load_factor=load, generation_factor=0)
    extremes = snapshots_of(grid, extreme_cases(request.network, [as_stored, alone, *cases[1:]]))
    extremes.loads.table[0] = load  # as stored, a negative load is scaled like any other
    extremes.storages.table[0] = 1
    return extremes


def hours_outside_limits(snapshots: Snapshots, violation_pu: Floats) -> float:
    """Add up the hours of the profiles' snapshots that break a limit in any year of the cases."""
    breaking = (violation_pu != 0).reshape(-1, len(snapshots)).any(axis=0)
    return float(snapshots.hours[breaking].sum())


def _in_each_year(snapshots: Snapshots, load: Floats, weights: Floats) -> Snapshots:
    """Repeat the profiles with each of these factors on their loads."""
    rows = np.tile(np.arange(len(snapshots)), len(load))
    repeated = snapshots.in_rows(rows, np.outer(weights, snapshots.hours).ravel())
    return repeated.with_scaled_loads(np.repeat(load, len(snapshots)))
