"""Warnings about how a network runs: what its profiles leave out, and hunting taps."""

from collections.abc import Iterable

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots, batteries

TAP_HUNTING = "tap_hunting"


def profile_warnings(grid: Grid, snapshots: Snapshots) -> list[Finding]:
    """Name the batteries that the profiles leave out, and the shapes that nothing follows."""
    message = (
        "No element follows the shape {ids}. Give it to some as their profile, or list them in it."
    )
    return _constant_storage(grid, snapshots) + findings(
        "unused_shapes", message, snapshots.unused_shapes
    )


def _constant_storage(grid: Grid, snapshots: Snapshots) -> list[Finding]:
    """Name the batteries that exchange their stored power in every one of several snapshots."""
    storages = grid.storages
    if len(snapshots) < 2 or not len(storages):
        return []
    is_constant = (snapshots.storages.table == 1).all(axis=0)[snapshots.storages.p_column]
    is_constant &= (storages.drawn.real != 0) & batteries(grid)
    return findings(
        "constant_storage",
        "Battery {each} exchanges its stored power in every snapshot, since `profiles` gives it "
        "neither a shape nor a storage factor.",
        (
            battery.id or battery.bus
            for battery, constant in zip(storages.messages, is_constant, strict=True)
            if constant
        ),
    )


def hunting_warning(ids: Iterable[str]) -> list[Finding]:
    """Name the transformers whose tap control never settles."""
    return findings(
        TAP_HUNTING,
        "The tap control of {ids} hunts: no position keeps its voltage in the band, or it works "
        "against another. The figures are for the position at which it was stopped, and not for "
        "the others that it passes. Widen its band to more than one step.",
        dict.fromkeys(ids),
    )
