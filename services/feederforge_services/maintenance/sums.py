"""From what a job costs on each day to what it costs at each start."""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints

WIDEST_RANGE = 1e8  # a difference of running totals keeps eight digits, up to this ratio


def sums_over_duration(daily: Floats, duration: Ints) -> Floats:
    """Return, for each job (a row) and start, the sum over its days within the period."""
    jobs, days = daily.shape
    totals = np.column_stack([np.zeros(jobs), daily.cumsum(axis=1)])
    ends = np.minimum(np.arange(days) + duration[:, None], days)
    sums = np.take_along_axis(totals, ends, axis=1) - totals[:, :-1]
    # One prohibitive day would drown the days after it, so such rows are summed term by term.
    for job in np.flatnonzero(abs(totals).max(axis=1) > WIDEST_RANGE * abs(sums).min(axis=1)):
        sums[job] = np.convolve(daily[job], np.ones(duration[job]))[duration[job] - 1 :]
    return sums
