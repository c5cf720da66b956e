"""A few snapshots that stand for many: weighted ones for the loss, and extreme ones for the limits.

Loss is nearly quadratic in the elements' factors, so its mean over a period depends on little but
their means and covariances. The weights give the sample the period's, along the few directions in
which the powers vary most. They come from non-negative least squares, which needs no more
snapshots than there are moments to match.
"""

import numpy as np
from scipy.optimize import nnls

from feederforge.transport import wire
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots

MATCHED_DIRECTIONS = 7  # whose covariances are matched
MEAN_DIRECTIONS = 16  # whose means are
MOST_COLUMNS = 64  # of factors; more are mixed into this many first
POOL = 600  # snapshots, spread over the hours, among which the weighted ones are chosen
SPREAD_OVER_VIOLATIONS = 8  # snapshots, from the slightest violation to the worst


class SnapshotSample:
    """Starts with the extremes of load and feed-in. Snapshots that break a limit are added later."""

    def __init__(self, grid: Grid, whole: Snapshots, *, for_losses: bool) -> None:
        """Unless it is `for_losses`, it has only extremes, which count equally."""
        self._whole = whole
        self._for_losses = for_losses
        self._hours = _weighted_rows(grid, whole) if for_losses else {}  # by row of the whole
        self._add(_extreme_rows(grid, whole))

    def __len__(self) -> int:
        return len(self._hours)

    def snapshots(self) -> Snapshots:
        rows = sorted(self._hours)
        return self._whole.in_rows(np.array(rows), np.array([self._hours[row] for row in rows]))

    def add_extremes(self, by_snapshot: wire.Batch) -> None:
        """Add the snapshots in which a state is nearest to its limits, or beyond them."""
        self._add(most_stressed(by_snapshot, each=1))
        self.add_breaking(by_snapshot)

    def add_breaking(self, by_snapshot: wire.Batch) -> bool:
        """Add some of the snapshots in which a state breaks a limit. Return whether any is new."""
        violation = np.nan_to_num(by_snapshot.violation_pu, nan=np.inf)
        breaking = np.flatnonzero(violation)
        if not len(breaking):
            return False
        by_violation = breaking[np.argsort(violation[breaking], kind="stable")]
        spread = by_violation[np.linspace(len(breaking) - 1, 0, SPREAD_OVER_VIOLATIONS).astype(int)]
        before = len(self)
        self._add(np.intersect1d(most_stressed(by_snapshot, each=1), breaking))
        self._add(spread)
        return len(self) > before

    def _add(self, rows: Ints) -> None:
        for row in rows.tolist():
            self._hours.setdefault(row, 0.0 if self._for_losses else 1.0)


def sample_note(sampled: int, whole: int) -> Finding:
    """Say that a search used a sample."""
    message = (
        f"The search used {sampled} representative and extreme snapshots. The answer was then "
        f"solved in all {whole}, which every figure covers."
    )
    return Finding(code="representative_snapshots", message=message)


def most_stressed(by_snapshot: wire.Batch, each: int) -> Ints:
    """Return the snapshots with the most extreme voltages, loadings and violations.

    One without a solution is the most extreme in every way.
    """
    margins = (
        by_snapshot.min_voltage_pu,
        -by_snapshot.max_voltage_pu,
        -by_snapshot.max_loading_percent,
        -by_snapshot.violation_pu,
    )
    ranked = (np.argsort(np.nan_to_num(margin, nan=-np.inf), kind="stable") for margin in margins)
    return np.unique([rows[:each] for rows in ranked])


def _extreme_rows(grid: Grid, snapshots: Snapshots) -> Ints:
    """Return the snapshots with the most load, the most feed-in, and the most net power each way."""
    load, generation, storage = (
        factors.total_p(elements.drawn) for elements, factors in snapshots.by_kind(grid)
    )
    net = load + generation + storage
    return np.array([load.argmax(), generation.argmin(), net.argmax(), net.argmin()])


def _weighted_rows(grid: Grid, snapshots: Snapshots) -> dict[int, float]:
    """Return the hours of a few snapshots that have the moments of all."""
    weights = snapshots.weights
    scores = _principal_scores(_powers(grid, snapshots), weights)
    first, second = np.triu_indices(min(MATCHED_DIRECTIONS, scores.shape[1]))
    moments = np.column_stack(
        [
            scores[:, :MEAN_DIRECTIONS],
            scores[:, first] * scores[:, second],
            (scores[:, MATCHED_DIRECTIONS:] ** 2).sum(axis=1),
        ]
    )
    moments -= weights @ moments
    spread = np.sqrt(weights @ moments**2)
    varies = spread > 1e-9 * spread.max()
    moments = np.column_stack([moments[:, varies] / spread[varies], np.ones(len(weights))])
    checkpoint()

    # The pool has the ends of each direction too, so that some weights can always match.
    along_first = np.argsort(scores[:, 0], kind="stable")
    shares = (np.arange(POOL) + 0.5) / POOL
    pool = along_first[np.searchsorted(np.cumsum(weights[along_first]), shares)]
    counted = np.flatnonzero(weights)
    ends = counted[np.append(moments[counted].argmin(axis=0), moments[counted].argmax(axis=0))]
    pool = np.union1d(pool, ends)
    found, _ = nnls(moments[pool].T, weights @ moments, maxiter=100 * len(pool))
    hours = found / found.sum() * snapshots.hours.sum()
    return {row: own for row, own in zip(pool.tolist(), hours.tolist(), strict=True) if own > 0}


def _powers(grid: Grid, snapshots: Snapshots) -> Floats:
    """Return the columns of factors, each times all the power that follows it."""
    columns = []
    total = 0.0
    for elements, factors in snapshots.by_kind(grid):
        width = factors.table.shape[1]
        power = np.zeros(width)
        np.add.at(power, factors.p_column, abs(elements.drawn.real))
        np.add.at(power, factors.q_column, abs(elements.drawn.imag))
        total += power.sum()
        if width > MOST_COLUMNS:
            mixing = np.random.default_rng(0).normal(size=(width, MOST_COLUMNS))
            columns.append(factors.table @ (power[:, None] * mixing / np.sqrt(MOST_COLUMNS)))
        else:
            columns.append(factors.table * power)
        checkpoint()
    if snapshots.source_voltage is not None:
        columns.append(snapshots.source_voltage[:, None] * total)
    return np.hstack(columns)


def _principal_scores(powers: Floats, weights: Floats) -> Floats:
    """Return each snapshot's place along the directions in which powers vary, the widest first."""
    centred = powers - weights @ powers
    variances, directions = np.linalg.eigh(centred.T @ (centred * weights[:, None]))
    count = max(np.count_nonzero(variances > 1e-12 * variances[-1]), 1)
    return centred @ directions[:, ::-1][:, :count]
