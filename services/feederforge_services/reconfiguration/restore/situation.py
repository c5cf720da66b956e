"""What the operator faces: the faults, what has tripped, and the states before and after that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederforge.v1.network_pb2 import Finding, StandingFaults
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.network.zones import Places
from feederforge_services.reconfiguration.protection import Protection
from feederforge_services.reconfiguration.restore.faults import Fault, places_of, standing_faults
from feederforge_services.reconfiguration.restore.isolation import Isolator
from feederforge_services.reconfiguration.restore.live_state import LiveState
from feederforge_services.reconfiguration.restore.repair import nearest_to_normal
from feederforge_services.reconfiguration.switchgear import Switchgear

UNEXPLAINED_TRIP = "unexplained_trip"
_MESSAGES = {
    UNEXPLAINED_TRIP: "{each} is open, and no fault that was named explains that. What lies beyond "
    "is taken to be healthy, and may be fed again. Make sure that it is.",
    "assumed_protection": "No breaker, recloser or fuse with a switch lies between the fault and "
    "its source, so {ids} is taken to trip.",
    "assumed_tripped": "The state does not show for certain what has tripped. It is taken to be "
    "{ids}. `tripped` settles that.",
    "assumed_normal_state": "More is dark than a trip explains. That is restored too, and {ids} is "
    "taken to be normally closed. Lock or tag any switch that must stay open.",
    "tripped_and_locked": "{each} has tripped, and is locked or tagged, so the order leaves it open.",
}


@dataclass(frozen=True)
class Situation:
    """What an order starts from and must lead to. Each state flags the switches that are open."""

    faults: list[Fault]  # the request's, and then those that stood already
    places: Places  # of those
    unplanned: Places  # those of them that must never be live: all but new work
    moves_load_first: bool  # for work or after a repair, so the switching is done live
    tripped: list[int]
    start: Flags  # when the order begins
    # What the faults are cut out of: the given state with the tripped devices closed, or after a
    # repair the normal one.
    intact: Flags
    states_before: list[Flags]  # each that the network may have been in, the likeliest first
    normal: Flags
    normally_fed: Flags  # the buses that are to have supply
    warnings: list[Finding]


class SituationReader:
    """Works out the situations of one network."""

    def __init__(self, switchgear: Switchgear, isolator: Isolator) -> None:
        self._switchgear = switchgear
        self._grid = grid = switchgear.grid
        self.protection = Protection(switchgear)
        self._state = LiveState(switchgear, self.protection, isolator)
        self._standing = standing_faults(grid)
        network = switchgear.network
        self._normal: Flags | None = None
        if network.HasField("normal_state"):
            self._normal = grid.open_when_normal(network)

    def after_faults(
        self, named: Sequence[Fault], *, planned: bool = False, tripped: Sequence[int] = ()
    ) -> Situation:
        """Return the situation with these faults, and with those that stand.

        `tripped` are the devices that the operator has seen trip.
        """
        grid = self._grid
        given = grid.switches.open
        faults = list(dict.fromkeys([*named, *self._standing]))
        unplanned = self._standing if planned else faults
        # A standing fault is isolated already, if the state to return to was recorded with it.
        recent = [each for each in unplanned if self._normal is None or each not in self._standing]
        dead = [each for each in recent if not places_of(grid, [each]) & self._state.energised]
        if tripped:
            self._state.check_tripped(tripped, faults)
        seen, uncertain = (list(tripped), []) if tripped else self._likely_tripped(dead)
        intact = given.copy()
        intact[seen] = False

        live_faults = places_of(grid, unplanned) & self._state.energised
        about_to_trip = self.protection.trip(given, live_faults) if live_faults else []
        start = given.copy()
        start[about_to_trip] = True
        all_tripped = sorted({*seen, *about_to_trip})

        normal = self._normal_state(intact, places_of(grid, dead), has_tripped=bool(seen))
        concerned = {
            "assumed_protection": [
                each for each in about_to_trip if not self.protection.is_stated[each]
            ],
            "assumed_tripped": uncertain,
            "assumed_normal_state": np.flatnonzero(
                (normal != intact) & (self._normal is None)
            ).tolist(),
            UNEXPLAINED_TRIP: self._open_for_no_known_reason(intact, normal),
            "tripped_and_locked": [each for each in all_tripped if self._switchgear.locked[each]],
        }
        return Situation(
            faults=faults,
            places=places_of(grid, faults),
            unplanned=places_of(grid, unplanned),
            moves_load_first=planned,
            tripped=all_tripped,
            start=start,
            intact=intact,
            states_before=[intact, given] if uncertain else [intact],
            normal=normal,
            normally_fed=self._normally_fed(normal, intact),
            warnings=self._warnings(concerned),
        )

    def after_repair(self, before_repair: StandingFaults) -> Situation:
        """Return the way from the stored state to the normal one, around the standing faults.

        The switches that were held `before_repair` are open for a known reason.
        """
        assert self._normal is not None
        grid = self._grid
        situation = self.after_faults([], planned=True)
        held = grid.switches.held_in(before_repair)
        unexplained = self._open_for_no_known_reason(
            grid.switches.open, self._normal, held.tolist()
        )
        warnings = [each for each in situation.warnings if each.code != UNEXPLAINED_TRIP]
        all_open = grid.switches.open | ~self._switchgear.locked
        isolating = grid.switches.open & topology.switches_around(grid, all_open, situation.places)
        return replace(
            situation,
            intact=nearest_to_normal(self._switchgear, self._normal) | isolating,
            states_before=[self._normal],
            warnings=warnings + self._warnings({UNEXPLAINED_TRIP: unexplained}),
        )

    def _open_for_no_known_reason(
        self, intact: Flags, normal: Flags, were_held: Sequence[int] = ()
    ) -> list[int]:
        """Return the protective devices that keep buses dark, though no order has left them open."""
        grid = self._grid
        suspects = self.protection.trips & intact & ~normal & ~self._switchgear.locked
        left_open = grid.switches.left_open_in(self._switchgear.network.standing_faults)
        suspects[[*left_open, *were_held]] = False
        if suspects.any():
            ends = grid.edges.ends[grid.switches.edge]
            suspects &= topology.fed_buses(grid, intact)[ends].sum(axis=1) == 1
        return np.flatnonzero(suspects).tolist()

    def _likely_tripped(self, dead: Sequence[Fault]) -> tuple[list[int], list[int]]:
        """Return the devices that have tripped on these faults, and those of them in doubt."""
        tripped: dict[int, bool] = {}
        places = places_of(self._grid, dead)
        for fault in dead:
            devices, is_certain = self._state.likely_tripped(fault, places, self._normal)
            tripped |= dict.fromkeys(devices, is_certain)
        return list(tripped), [device for device, is_certain in tripped.items() if not is_certain]

    def _normal_state(self, intact: Flags, dead_faults: Places, has_tripped: bool) -> Flags:
        """Return the state to go back to. If that is a live one, all that is dark is normally fed."""
        if self._normal is not None:
            return self._normal
        if has_tripped or (dead_faults and self._state.borders_dark_buses(dead_faults)):
            return self._state.feeding_all(intact, dead_faults)
        return intact

    def _normally_fed(self, normal: Flags, intact: Flags) -> Flags:
        grid = self._grid
        network = self._switchgear.network
        lost = network.standing_faults.lost_sources
        if not lost and (normal == grid.switches.open).all() and (intact == normal).all():
            return self._state.energised.buses
        fed = topology.fed_with_lost_sources(grid, network, normal)
        return fed | topology.fed_buses(grid, intact)

    def _warnings(self, concerned: dict[str, list[int]]) -> list[Finding]:
        ids = self._grid.switches.index.ids
        return [
            finding
            for code, switches in concerned.items()
            for finding in findings(code, _MESSAGES[code], (ids[switch] for switch in switches))
        ]
