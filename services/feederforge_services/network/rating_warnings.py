"""Warnings about loadings that cannot be judged: without a rating, or without a known current."""

from collections.abc import Iterable

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import findings
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

SPLIT_ASSUMED = "split_assumed"


def unrated_warning(grid: Grid, staying_open: Flags | None = None) -> list[Finding]:
    """Name the lines, transformers and switches that can carry current, and have no rating.

    Switches are named only if others have one. Any switch may close, except those of `staying_open`.
    """
    edges = grid.edges
    is_link = (edges.pi_models.z == 0) & ~edges.is_transformer & ~(edges.length_km > 0)
    branches = edges.counts_loss & ~is_link & np.isinf(edges.pi_models.max_a).all(axis=1)
    switches = np.full(len(grid.switches.index), len(grid.rated_switches) > 0)
    switches[grid.rated_switches.switch] = False
    if not branches.any() and not switches.any():
        return []
    if staying_open is None:
        staying_open = np.zeros(len(grid.switches.index), bool)
    live = _live_edges(grid, staying_open)
    return findings(
        "unrated",
        "Loading is not checked on {ids}, for lack of a rating.",
        edges.branches.names(branches & live),
    ) + findings(
        "unrated_switches",
        "Switch {each} has no rating, though other switches have, so its loading is not checked.",
        grid.switches.index.names(switches & live[grid.switches.edge]),
    )


def assumed_split_warning(grid: Grid, open_switches: Flags) -> list[Finding]:
    """Name what has a rating on a loop without impedance, where no current follows from the data."""
    edges = grid.edges
    rated = grid.rated_switches
    is_ideal = edges.pi_models.z == 0
    has_rating = np.asarray(np.isfinite(edges.pi_models.max_a).any(axis=1))
    if not (is_ideal[rated.edge].any() or (is_ideal & has_rating).any()):
        return []
    looped = topology.looped_edges(grid, is_ideal & _live_edges(grid, open_switches))
    branches = edges.branches.names(looped & has_rating)
    switches = grid.switches.index.names(rated.switch[looped[rated.edge]])
    return split_assumed_at([*branches, *switches])


def split_assumed_at(ids: Iterable[str]) -> list[Finding]:
    """Return the warning of `assumed_split_warning` for these elements."""
    return findings(
        SPLIT_ASSUMED,
        "{each} is on a loop without impedance. The current is divided as if all its links were "
        "alike, so the true loading may be higher. Give them their impedances.",
        dict.fromkeys(ids),
    )


def _live_edges(grid: Grid, open_switches: Flags) -> Flags:
    """Return the edges that are closed and fed."""
    fed = topology.fed_buses(grid, open_switches)
    return topology.closed_edges(grid, open_switches) & fed[grid.edges.ends[:, 0]]
