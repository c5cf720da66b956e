"""The limits that a solved state breaks."""

from collections.abc import Sequence

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import quoted
from feederforge_services.network.grid import Grid

SLACK_PU = 1e-9  # a limit counts as broken beyond this


def violations_of(
    grid: Grid, limits: Sequence[Floats], lowest: Floats, highest: Floats, loading: Floats
) -> list[pb.Violation]:
    """Worst first, from each bus's extreme voltages and each branch's highest loading."""
    buses, watched, found = grid.buses.index, ~grid.buses.internal, []
    for kind, index, values, bounds, scale in [
        (pb.LIMIT_KIND_MIN_VOLTAGE_PU, buses, lowest, limits[0], -1.0 * watched),
        (pb.LIMIT_KIND_MAX_VOLTAGE_PU, buses, highest, limits[1], 1.0 * watched),
        (
            pb.LIMIT_KIND_MAX_LOADING_PERCENT,
            grid.edges.branches,
            loading,
            limits[2][: len(loading)],
            0.01,
        ),
    ]:
        excess = (values - bounds) * scale
        found += [
            (excess[i], pb.Violation(id=index.ids[i], kind=kind, value=values[i], limit=bounds[i]))
            for i in np.flatnonzero(excess > SLACK_PU)
        ]
    return [violation for _, violation in sorted(found, key=lambda entry: -entry[0])]


def described(violation: pb.Violation) -> tuple[str, str]:
    """A violation in words, and the flag that overrides its limit."""
    id_, value, limit = quoted(violation.id), violation.value, violation.limit
    if violation.kind == pb.LIMIT_KIND_MAX_LOADING_PERCENT:
        return (
            f"branch {id_} is loaded to {value:.1f} %, above its limit of {limit:g} %",
            "--max-loading",
        )
    side, flag = (
        ("below", "--vmin")
        if violation.kind == pb.LIMIT_KIND_MIN_VOLTAGE_PU
        else ("above", "--vmax")
    )
    return f"bus {id_} is at {value:.4f} pu, {side} its limit of {limit:g} pu", flag
