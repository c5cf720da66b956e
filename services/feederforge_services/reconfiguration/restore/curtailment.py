"""Narrows a curtailment that keeps the limits down to few units, each held down no more than needed."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import evaluator_pb2
from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge.v1.network_pb2 import CurtailedUnit
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.ids import unit_id
from feederforge_services.network import topology
from feederforge_services.network.element_factors import KINDS
from feederforge_services.network.supply_tree import SupplyTree
from feederforge_services.reconfiguration.generation import Generation
from feederforge_services.reconfiguration.restore.moments import Moments
from feederforge_services.serving.evaluator_client import SECONDS_PER_ROUND_TRIP
from feederforge_services.solving.run import CHECK_MARGIN, Run

CURTAILMENT = "curtailment"  # the code of a flag and of a warning
SHARE_STEPS = 10  # a share is a whole number of tenths
# Nominal, so that the answer does not depend on the machine.
SECONDS_FOR_TRIALS = 1.0


def least_curtailment(moments: Moments, state: Flags, shares: Floats, run: Run) -> Floats:
    """Return shares with which a state still keeps the limits. It does so with the given ones."""
    seconds = min(SECONDS_FOR_TRIALS, run.clock.seconds_left() / CHECK_MARGIN**2)
    if seconds < SECONDS_FOR_TRIALS:
        run.note_cut_short()
    seconds_each = SECONDS_PER_ROUND_TRIP + moments.evaluators.outage.seconds_per_state
    fed = topology.fed_buses(moments.generation.grid, state)
    search = _Release(moments, state, np.where(fed[moments.generation.bus], shares, 1.0))
    return search.run(most_trials=int(seconds / (2 * seconds_each)))


class _Release:
    """Switches the curtailed units off, and lets them run again, the most harmless first."""

    def __init__(self, moments: Moments, state: Flags, shares: Floats) -> None:
        self._moments = moments
        self._state = state
        self._shares = shares
        self._trials_left = 0

    def run(self, most_trials: int) -> Floats:
        self._trials_left = most_trials
        units = self._most_harmless_first(np.flatnonzero(self._shares < 1))
        if self._shares[units].any():
            self._try(units, 0.0)
        self._release(units)
        for unit in units[self._shares[units] < 1].tolist():
            self._raise_share(unit)
        return self._shares

    def _try(self, units: Ints | int, share: float) -> bool:
        """Give units this share, if the limits hold with it."""
        if not self._trials_left:
            return False
        self._trials_left -= 1
        shares = self._shares.copy()
        shares[units] = share
        if holds := self._moments.hold(self._state, shares):
            self._shares = shares
        return holds

    def _release(self, units: Ints) -> None:
        """Let all these run freely, or else each half in turn."""
        if not self._try(units, 1.0) and len(units) > 1 and self._trials_left:
            self._release(units[: len(units) // 2])
            self._release(units[len(units) // 2 :])

    def _raise_share(self, unit: int) -> None:
        """Find a unit's highest share by bisection. A single step up is tried first."""
        holding = int(self._shares[unit] * SHARE_STEPS)
        breaking = SHARE_STEPS + 1
        steps = holding + 1
        while holding < steps:
            if self._try(unit, steps / SHARE_STEPS):
                holding = steps
            else:
                breaking = steps
            steps = (holding + breaking) // 2

    def _most_harmless_first(self, units: Ints) -> Ints:
        """Sort units by the impedance that their way to the source shares with the violations'.

        Those that stayed in supply come before those that are off anyway, and the small before the
        large, so that few are left.
        """
        moments = self._moments
        grid = moments.generation.grid
        supply = SupplyTree.of(grid, self._state)
        stressed = np.zeros(len(grid.buses.index), int)
        for violation in moments.violations(self._state, moments.uncurtailed):
            stressed[self._buses_at(violation)] = 1
        on_the_way = (supply.sum_beyond(stressed) > 0) & (supply.edge >= 0)
        impedance = np.where(on_the_way, abs(grid.edges.pi_models.z)[supply.edge], 0)
        bus = moments.generation.bus[units]
        size = moments.generation.peak_kw(moments.evaluators.outage.snapshots)[units]
        return units[
            np.lexsort((size, supply.sum_from_source(impedance)[bus], moments.went_dead[bus]))
        ]

    def _buses_at(self, violation: evaluator_pb2.Violation) -> Ints | int:
        grid = self._moments.generation.grid
        if violation.kind != evaluator_pb2.LIMIT_KIND_MAX_LOADING_PERCENT:
            return grid.buses.index.position[violation.id]
        if violation.on_switch:
            return grid.edges.ends[grid.switches.edge[grid.switches.index.position[violation.id]]]
        return grid.edges.ends[grid.edges.branches.position[violation.id]]


def shares_while_switching(moments: Moments, state: Flags, shares: Floats) -> Floats:
    """Return the curtailment that must be in place before the first step."""
    if (shares == 1).all() or moments.pickup(moments.uncurtailed).keeps_limits(state):
        return moments.uncurtailed
    return np.where(moments.tripped(), 1.0, shares)


def described(moments: Moments, shares: Floats, while_switching: Floats) -> list[pb.Curtailment]:
    """Name the curtailed units, those that are held down most first."""
    generation = moments.generation
    peak_kw = generation.peak_kw(moments.evaluators.outage.snapshots)
    curtailed = np.flatnonzero(shares < 1)
    of_stated = shares * generation.allowed
    lost_kw = (generation.allowed - of_stated) * peak_kw
    return [
        _message(generation, unit, of_stated[unit], peak_kw[unit], while_switching[unit] < 1)
        for unit in curtailed[np.argsort(-lost_kw[curtailed], kind="stable")].tolist()
    ]


def described_as_before(
    moments: Moments, shares: Floats, earlier: Sequence[CurtailedUnit]
) -> list[pb.Curtailment]:
    """Name the units that have these earlier limits, and that the shares do not lower further."""
    units = Generation.limited_by(moments.generation.grid, earlier)
    peak_kw = units.peak_kw(moments.evaluators.outage.snapshots)
    # One that is below its limit at present is still told that limit.
    peak_kw = np.where(units.allowed < 1, peak_kw, units.limits_kw(earlier))
    return [
        _message(units, unit, units.allowed[unit], peak_kw[unit], before_switching=True)
        for unit in not_curtailed_anew(units, moments.generation, shares)
    ]


def not_curtailed_anew(units: Generation, generation: Generation, shares: Floats) -> list[int]:
    """Return the positions in `units` of those that `shares` does not lower.

    `shares` has an entry for each unit of `generation`.
    """
    anew = set(map(generation.key, np.flatnonzero(shares < 1).tolist()))
    return [unit for unit in range(len(units)) if units.key(unit) not in anew]


def _message(
    generation: Generation, unit: int, share: float, peak_kw: float, before_switching: bool
) -> pb.Curtailment:
    element = generation.message(unit)
    return pb.Curtailment(
        id=unit_id(element),
        kind=KINDS[generation.kind_of(unit)],
        name=element.name,
        bus=element.bus,
        share=share,
        max_kw=share * peak_kw,
        before_switching=bool(before_switching),
    )
