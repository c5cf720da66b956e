"""The proof by trying every choice that could still be better, if those are few.

A choice is left out only if a bound that holds for the problem rules it out: the model of least
flows, or else its investment alone where no loss can be negative. All others get a power flow, so
the best that is then known is the optimum. One whose power flow has no solution is not within limits.
"""

import math

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.conductors.features import ConductorFeature
from feederforge_services.conductors.sizing.model import FixedCurrentModel
from feederforge_services.conductors.sizing.task import SizingTask
from feederforge_services.network.features import NetworkFeature
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

LISTING = Bound(
    "trying every choice",
    frozenset(
        {
            NetworkFeature.GENERATION,
            NetworkFeature.STORAGE,
            NetworkFeature.SHUNTS,
            NetworkFeature.CHARGING,
            NetworkFeature.TRANSFORMERS,
            NetworkFeature.IMPEDANCES,
            NetworkFeature.COUPLERS,
            NetworkFeature.ONE_ENDED_SWITCHES,
            NetworkFeature.RATED_SWITCHES,
            NetworkFeature.SEVERAL_SOURCES,
            NetworkFeature.CLOSED_LOOPS,
            NetworkFeature.NEGATIVE_RESISTANCE,
            NetworkFeature.NEGATIVE_REACTANCE,
            NetworkFeature.VOLTAGE_DEPENDENT_LOADS,
            NetworkFeature.SNAPSHOTS,
            NetworkFeature.TAP_CONTROL,
            NetworkFeature.REFERENCE_ONLY,
            ConductorFeature.GROWTH,
            ConductorFeature.COINCIDENCE,
            ConductorFeature.FEED_IN,
            ConductorFeature.CAPACITANCE,
            ConductorFeature.PARALLEL_CIRCUITS,
            ConductorFeature.MAX_TYPES,
            ConductorFeature.TAPER,
            ConductorFeature.CURRENT_DENSITY,
        }
    ),
)

SECONDS = 3.0  # nominal
MOST_CHOICES = 1_000_000
MOST_LINES = 40
CHOICES_AT_ONCE = 20_000


def prove(task: SizingTask, floor: FixedCurrentModel | None, run: Run) -> None:
    """Try every contender, and record the best cost. Do nothing if there are too many."""
    if task.choices.line_count > MOST_LINES or not run.proofs.allow(LISTING):
        return
    usable = task.choices.offered
    cost_to_beat = _best_cost(task)
    if floor is not None:
        usable = usable & floor.carries
        sums = [(floor.cost, cost_to_beat - floor.constant), *_voltage_sums(floor)]
    elif NetworkFeature.NEGATIVE_RESISTANCE in run.proofs.features:
        sums = [(task.choices.investment, math.inf)]
    else:
        sums = [(task.choices.investment, cost_to_beat)]

    most = min(MOST_CHOICES, SECONDS / task.flows.seconds_per_choice)
    contenders = _choices_within(usable, sums, most, run)
    if contenders is None:
        return
    for first in range(0, len(contenders), CHOICES_AT_ONCE):
        task.offer(contenders[first : first + CHOICES_AT_ONCE])
    run.record_bound(LISTING, _best_cost(task))


def _best_cost(task: SizingTask) -> float:
    return task.best.rank.cost if task.best.rank.within_limits else math.inf


def _voltage_sums(floor: FixedCurrentModel) -> list[tuple[Floats, float]]:
    """Return the lower voltage limit at each end of a feeder, as a table and the most of its sum."""
    paths = floor.paths
    sums: dict[tuple[int, bytes], tuple[Floats, float]] = {}
    for case in range(len(paths.low)):
        is_end = np.isfinite(paths.low[case])
        is_end[paths.parent[case][paths.parent[case] >= 0]] = False
        for bus in np.flatnonzero(is_end).tolist():
            row = floor.row(case, bus, lower_limit=True)
            table = np.zeros(floor.cost.shape)
            table[row.lines] = row.share
            same_lines = (case, row.lines.tobytes())  # of such ends, the tightest is enough
            if same_lines not in sums or row.room + 1e-9 < sums[same_lines][1]:
                sums[same_lines] = (table, row.room + 1e-9)
        checkpoint()
    return list(sums.values())


def _choices_within(
    usable: Flags, sums: list[tuple[Floats, float]], most: float, run: Run
) -> Ints | None:
    """Return every usable choice whose entries in each table sum to no more than its limit.

    Choices grow a line at a time. Return None as soon as there are more than `most`.
    """
    if not usable.any(axis=1).all():
        return np.empty((0, len(usable)), np.int16)
    tables = np.where(usable[..., None], np.stack([table for table, _ in sums], axis=2), np.inf)
    least = tables.min(axis=1, keepdims=True)
    above_least = tables - least
    room = np.array([[limit for _, limit in sums]]) - least.sum(axis=0)
    chosen = np.empty((1, 0), np.int16)
    for line in range(len(usable)):
        grown, room_left = [], []
        for option in np.flatnonzero(usable[line]).tolist():
            run.raise_if_stopped()
            fits = (room >= above_least[line, option]).all(axis=1)
            grown.append(np.column_stack([chosen[fits], np.full(fits.sum(), option, np.int16)]))
            room_left.append(room[fits] - above_least[line, option])
            if sum(map(len, grown)) > most:
                return None
        chosen = np.concatenate(grown)
        room = np.concatenate(room_left)
    return chosen
