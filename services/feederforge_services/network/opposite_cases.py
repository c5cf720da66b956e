"""The two extremes of a network that generates or stores, of which its stored state is neither."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from feederforge.v1.evaluator_pb2 import Violation
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import counted
from feederforge_services.network.element_factors import ElementFactors
from feederforge_services.network.grid import Grid
from feederforge_services.network.limits import described
from feederforge_services.network.snapshots import Snapshots, batteries

ONE_MOMENT = "one_moment"
LOW_LOAD_SHARE = 0.25
PEAK_ALONE = "peak load alone"
FULL_FEED_IN = "low load with full feed-in"


def feeds_in_or_stores(grid: Grid) -> bool:
    """Return whether a network has generation, which may be a negative load, or a battery."""
    has_battery = (grid.storages.drawn.real != 0)[batteries(grid)].any()
    return bool(grid.generators.drawn.real.any() or _negative_loads(grid).any() or has_battery)


def extreme_cases(
    grid: Grid, names: list[str], load: Floats, feed_in: Floats, charging: Floats
) -> Snapshots:
    """Return load cases with a factor on the loads, on all that feeds in, and on charging batteries."""
    ones = np.ones(len(names))
    is_negative = _negative_loads(grid).astype(np.int64)
    loads = ElementFactors(np.column_stack([load, feed_in]), is_negative, is_negative)
    storage_column = np.select([~batteries(grid), grid.storages.drawn.real < 0], [2, 1], 0)
    storages = np.column_stack([charging, feed_in, ones])
    return replace(
        Snapshots.as_stored(grid, len(names)),
        loads=loads,
        generators=ElementFactors.alike(feed_in, len(grid.generators)),
        storages=ElementFactors(storages, storage_column, storage_column),
        names=names,
        given=True,
    )


def opposite_cases(grid: Grid, load_factor: float = 1.0) -> Snapshots:
    """Return the stored load without feed-in, and a low load with all of it."""
    return extreme_cases(
        grid,
        [PEAK_ALONE, FULL_FEED_IN],
        load=np.array([1, LOW_LOAD_SHARE]) * load_factor,
        feed_in=np.array([0.0, 1.0]),
        charging=np.array([1.0, 0.0]),
    )


def one_moment_note(broken: Mapping[str, Sequence[Violation] | None]) -> Finding:
    """Say what the opposite cases break. One that has no solution has None.

    The note's ids are the elements outside their limits, and the cases without a solution.
    """
    sentences = ["The stored load, generation and storage are one moment."]
    conditions = {
        PEAK_ALONE: "With the peak load alone",
        FULL_FEED_IN: f"With {LOW_LOAD_SHARE * 100:g} % of the load and full feed-in",
    }
    for case, violations in broken.items():
        if violations is None:
            outcome = "the power flow has no solution"
        elif not violations:
            outcome = "every limit holds"
        else:
            outcome = described(violations[0])
            if len(violations) > 1:
                outcome += f", and {counted(len(violations), 'limit')} are broken in all"
        sentences.append(f"{conditions[case]}, {outcome}.")
    sentences.append("With `profiles`, every moment counts.")
    ids = [violation.id for violations in broken.values() for violation in violations or ()]
    ids += [case for case, violations in broken.items() if violations is None]
    return Finding(code=ONE_MOMENT, message=" ".join(sentences), ids=dict.fromkeys(ids))


def _negative_loads(grid: Grid) -> Flags:
    return grid.loads.drawn.real < 0
