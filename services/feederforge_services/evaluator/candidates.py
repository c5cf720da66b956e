"""A CandidateBatch as arrays. Every position is checked here, and nowhere later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feederforge.transport import wire
from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.evaluator_pb2 import CandidateBatch, Conductor, PositionLists
from feederforge_services.base.arrays import Flags, Ints, Positions
from feederforge_services.base.errors import BatchError, listed
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.topology.arrays import Changes, Lists
from feederforge_services.network.grid import Grid
from feederforge_services.network.power_scaling import PowerScaling
from feederforge_services.network.snapshots import Snapshots


def read_only_positions(values: ArrayLike = ()) -> Positions:
    """Return positions of the same type as those that arrive as bytes, so numba compiles once."""
    positions = np.array(values, np.uint32)
    positions.flags.writeable = False
    return positions


NO_POSITIONS = read_only_positions()
NO_LISTS = Lists(np.empty(0, np.int64), NO_POSITIONS)


@dataclass(frozen=True)
class Candidate:
    """One candidate, spelled out."""

    open: Flags  # per switch
    outages: list[int]  # branches
    conductors: dict[int, Conductor]  # by line
    snapshots: Sequence[int]  # positions in Candidates.snapshots


@dataclass(frozen=True)
class Candidates:
    """A batch: packed for compiled code, and one by one for any other."""

    count: int
    base_open: Flags
    changes: Changes
    snapshots: Snapshots  # the session's, or the loads that the batch brings itself
    catalogue: Sequence[Conductor]
    scaling: PowerScaling | None

    @classmethod
    def of(cls, batch: CandidateBatch, conditions: Conditions) -> "Candidates":
        grid = conditions.network.grid
        changes = _changes(batch, conditions)
        base_open = grid.switches.open
        if batch.HasField("base_open"):
            base_open = np.zeros_like(base_open)
            base_open[_positions(batch.base_open, "base_open", len(base_open), "switches")] = True
        snapshots = conditions.snapshots
        if load_factors := batch.bus_load_factors:
            if snapshots.given:
                raise BatchError(
                    "`batch.bus_load_factors` cannot be combined with `setup.profiles`."
                )
            snapshots = _loads_of_batch(load_factors, batch.count, grid)
            changes = changes._replace(snapshots=read_only_positions(np.arange(batch.count)))
        scaling = PowerScaling.of(batch.scaling, grid) if batch.HasField("scaling") else None
        return cls(batch.count, base_open, changes, snapshots, conditions.setup.conductors, scaling)

    @property
    def picks_snapshots(self) -> bool:
        """Whether each candidate is judged at one snapshot of its choice, and not at all."""
        return len(self.changes.snapshots) > 0

    def __getitem__(self, position: int) -> Candidate:
        changes = self.changes
        named = np.zeros_like(self.base_open)
        named[changes.switches.values[_span(changes.switches, position)]] = True
        sized = _span(changes.sized_lines, position)
        lines = changes.sized_lines.values[sized].tolist()
        conductors = [self.catalogue[choice] for choice in changes.conductors[sized].tolist()]
        snapshots: Sequence[int] = range(len(self.snapshots))
        if self.picks_snapshots:
            snapshots = [int(changes.snapshots[position])]
        return Candidate(
            open=named if changes.whole_sets else named ^ self.base_open,
            outages=changes.outages.values[_span(changes.outages, position)].tolist(),
            conductors=dict(zip(lines, conductors, strict=True)),
            snapshots=snapshots,
        )


def one_state(
    open_switches: Flags,
    snapshots: Sequence[int] | Ints = (),
    scaling: pb.PowerScaling | None = None,
) -> CandidateBatch:
    """Return a batch of one state: once, or once at each of these snapshots."""
    return CandidateBatch(
        count=len(snapshots) or 1,
        base_open=wire.pack_positions(np.flatnonzero(open_switches)),
        snapshots=wire.pack_positions(snapshots),
        scaling=scaling,
    )


def _span(lists: Lists, position: int) -> slice:
    """Return where one candidate's list is among the values."""
    if len(lists.starts) == 0:
        return slice(0)
    return slice(lists.starts[position], lists.starts[position + 1])


def _changes(batch: CandidateBatch, conditions: Conditions) -> Changes:
    grid = conditions.network.grid
    whole_sets = batch.HasField("open")
    switch_field = "open" if whole_sets else "toggled"
    catalogue_size = len(conditions.setup.conductors)
    changes = Changes(
        switches=_lists(batch, switch_field, len(grid.switches.index), "switches"),
        whole_sets=whole_sets,
        outages=_lists(batch, "outages", len(grid.edges.branches), "branches"),
        sized_lines=_lists(batch, "sized_lines", grid.edges.line_count, "lines"),
        conductors=_positions(batch.conductors, "conductors", catalogue_size, "conductors"),
        snapshots=_positions(batch.snapshots, "snapshots", len(conditions.snapshots), "snapshots"),
        by_part=False,
    )
    sized = changes.sized_lines.values
    if len(changes.conductors) != len(sized):
        raise BatchError(
            "`batch.conductors` needs an entry for each of `batch.sized_lines.values`."
        )
    if len(changes.snapshots) not in (0, batch.count):
        raise BatchError("`batch.snapshots` needs an entry for each candidate, or none.")
    unmeasured = sized[np.isnan(grid.edges.length_km[sized])]
    if len(unmeasured):
        lines = listed(grid.edges.branches.names(np.unique(unmeasured)))
        raise BatchError(
            f"`batch.sized_lines`: line {lines} has no length_km, which a conductor needs."
        )
    return changes


def _positions(packed: bytes, field: str, limit: int, what: str) -> Positions:
    """Unpack positions, which must be below the limit. `what` says what they count."""
    if len(packed) % 4:
        raise BatchError(f"`batch.{field}`: {len(packed)} bytes are not a whole number of uint32.")
    values = np.frombuffer(packed, "<u4")
    if len(values) and values.max() >= limit:
        raise BatchError(
            f"`batch.{field}`: {values.max()} is out of range. There are {limit} {what}."
        )
    return values


def _lists(batch: CandidateBatch, field: str, limit: int, what: str) -> Lists:
    if not batch.HasField(field):  # type: ignore[arg-type]
        return NO_LISTS
    lists: PositionLists = getattr(batch, field)
    values = _positions(lists.values, f"{field}.values", limit, what)
    lengths = _positions(lists.lengths, f"{field}.lengths", len(values) + 1, "values, less one")
    if len(lengths):
        starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    else:
        starts = np.arange(batch.count + 1) * (len(values) // max(batch.count, 1))
    if len(starts) != batch.count + 1 or starts[-1] != len(values):
        raise BatchError(
            f"`batch.{field}`: its {len(values)} values do not make {batch.count} lists."
        )
    return Lists(starts, values)


def _loads_of_batch(packed: bytes, count: int, grid: Grid) -> Snapshots:
    """Return the snapshots that a batch brings itself, one for each candidate."""
    buses = len(grid.buses.index)
    if len(packed) != 8 * count * buses:
        raise BatchError(f"`batch.bus_load_factors` needs {buses} float64 for each candidate.")
    factors = np.frombuffer(packed, "<f8").reshape(count, buses)
    if not np.isfinite(factors).all():
        raise BatchError("`batch.bus_load_factors`: every factor must be finite.")
    return Snapshots.of_loads(grid, factors)
