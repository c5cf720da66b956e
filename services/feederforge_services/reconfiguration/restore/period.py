"""The snapshots over which an outage must keep the limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederforge.v1.network_pb2 import Profiles, Snapshot
from feederforge.v1.reconfiguration_pb2 import RestoreRequest
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError
from feederforge_services.network.grid import Grid
from feederforge_services.network.profile_messages import profiles_of, snapshots_of
from feederforge_services.network.snapshots import Snapshots

PICKUP_HOURS = 1.0  # within which the load is picked up, if the outage's start is known
ROUNDING_HOURS = 1e-9


@dataclass(frozen=True)
class OutagePeriod:
    given: Snapshots  # the request's, as far as the outage lasts, and without its load factor
    load_factor: float
    profiles: Profiles | None  # those with the load factor, or nothing for the stored state
    pickup_rows: Ints | None  # the snapshots in which the pick-up may fall; nothing for all

    @classmethod
    def of(cls, request: RestoreRequest, grid: Grid) -> Self:
        given = snapshots_of(grid, request.profiles)
        profiles = request.profiles if given.given else None
        pickup_rows = None
        if request.HasField("outage_hours"):
            begins = _hours_from_start(given, request)
            given = given.in_rows(np.flatnonzero(begins < request.outage_hours))
            profiles = profiles_of(given)
            if begins[len(given) - 1] >= PICKUP_HOURS:
                pickup_rows = np.flatnonzero(begins < PICKUP_HOURS)
        if not request.HasField("load_factor"):
            return cls(given, 1.0, profiles, pickup_rows)
        if given.given:
            profiles = profiles_of(given.with_scaled_loads(request.load_factor))
        else:
            profiles = Profiles(snapshots=[Snapshot(hours=1, load_factor=request.load_factor)])
        return cls(given, request.load_factor, profiles, pickup_rows)


def _hours_from_start(snapshots: Snapshots, request: RestoreRequest) -> Floats:
    """Return when each snapshot begins, or refuse snapshots that do not span the outage."""
    if request.every_fault:
        raise InputError("`outage_hours`: in an audit, a fault may come at any time. Leave it out.")
    if not snapshots.is_period:
        raise InputError(
            "`outage_hours` needs `profiles` of a period, which starts with the outage."
        )
    ends = np.cumsum(snapshots.hours)
    if ends[-1] + ROUNDING_HOURS < request.outage_hours:
        raise InputError(
            f"`outage_hours` is {request.outage_hours:g}, and `profiles` cover only {ends[-1]:g} hours."
        )
    return np.append(0, ends[:-1] + ROUNDING_HOURS)
