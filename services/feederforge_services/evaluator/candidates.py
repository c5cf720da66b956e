"""A CandidateBatch as the kernel's arrays. Every position is checked here, and nowhere later."""

import numpy as np

from feederforge.v1.evaluator_pb2 import CandidateBatch, PositionLists
from feederforge_services.base.arrays import Flags, Positions
from feederforge_services.base.errors import InputError, listed
from feederforge_services.evaluator.kernel.layout import Batch, Lists, Model
from feederforge_services.evaluator.kernel.sweep import NO_LISTS
from feederforge_services.evaluator.reference.engine import Candidate
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots


def _unpack(packed: bytes, field: str, limit: int, what: str) -> Positions:
    if len(packed) % 4:
        raise InputError(f"batch.{field}: {len(packed)} bytes are not a whole number of uint32.")
    values = np.frombuffer(packed, "<u4")
    if len(values) and values.max() >= limit:
        raise InputError(
            f"batch.{field}: {values.max()} is out of range. There are {limit} {what}."
        )
    return values


def _lists(batch: CandidateBatch, field: str, limit: int, what: str) -> Lists:
    if not batch.HasField(field):  # type: ignore[arg-type]
        return NO_LISTS
    lists: PositionLists = getattr(batch, field)
    values = _unpack(lists.values, f"{field}.values", limit, what)
    lengths = _unpack(lists.lengths, f"{field}.lengths", len(values) + 1, "values, less one")
    if len(lengths):
        starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    else:
        starts = np.arange(batch.count + 1) * (len(values) // max(batch.count, 1))
    if len(starts) != batch.count + 1 or starts[-1] != len(values):
        raise InputError(
            f"batch.{field}: its {len(values)} values do not make {batch.count} lists."
        )
    return Lists(starts, values)


def unpack(message: CandidateBatch, grid: Grid, model: Model) -> tuple[Batch, Flags]:
    """The batch, and the open switches of its base."""
    switches, whole_sets = len(grid.switches.index), message.HasField("open")
    batch = Batch(
        switches=_lists(message, "open" if whole_sets else "toggled", switches, "switches"),
        whole_sets=whole_sets,
        outages=_lists(message, "outages", len(grid.edges.branches), "branches"),
        sized_lines=_lists(message, "sized_lines", grid.edges.line_count, "lines"),
        conductors=_unpack(message.conductors, "conductors", len(model.conductors), "conductors"),
        snapshots=_unpack(message.snapshots, "snapshots", len(model.weights), "snapshots"),
        by_part=False,
    )
    sized = batch.sized_lines.values
    if len(batch.conductors) != len(sized):
        raise InputError("batch.conductors: it needs one entry for each of sized_lines.values.")
    if len(batch.snapshots) not in (0, message.count):
        raise InputError("batch.snapshots: it needs one entry for each candidate, or none.")
    if len(sized) and len(unmeasured := sized[np.isnan(grid.edges.length_km)[sized]]):
        lines = listed(grid.edges.branches.names(np.unique(unmeasured)))
        raise InputError(
            f"batch.sized_lines: line {lines} has no length_km, which a conductor needs."
        )
    base_open = grid.switches.open
    if message.HasField("base_open"):
        base_open = np.zeros(switches, bool)
        base_open[_unpack(message.base_open, "base_open", switches, "switches")] = True
    return batch, base_open


def own_loads(message: CandidateBatch, grid: Grid, profiled: bool) -> Snapshots | None:
    """The snapshots that the batch brings itself, one for each candidate."""
    packed, buses = message.bus_load_factors, len(grid.buses.index)
    if not packed:
        return None
    if profiled:
        raise InputError("batch.bus_load_factors: they cannot be combined with setup.profiles.")
    if len(packed) != 8 * message.count * buses:
        raise InputError(f"batch.bus_load_factors: it needs {buses} float64 for each candidate.")
    factors = np.frombuffer(packed, "<f8").reshape(message.count, buses)
    if not np.isfinite(factors).all():
        raise InputError("batch.bus_load_factors: every factor must be finite.")
    return Snapshots.of_loads(factors)


def single(batch: Batch, base_open: Flags, model: Model, position: int) -> Candidate:
    """One candidate, spelled out for the reference engine."""

    def own(lists: Lists) -> slice:
        return slice(*lists.starts[position : position + 2]) if len(lists.starts) else slice(0)

    listed_switches = np.zeros_like(base_open)
    listed_switches[batch.switches.values[own(batch.switches)]] = True
    sized = own(batch.sized_lines)
    lines, chosen = (
        batch.sized_lines.values[sized].tolist(),
        model.conductors[batch.conductors[sized]],
    )
    return Candidate(
        position=position,
        open=listed_switches if batch.whole_sets else listed_switches ^ base_open,
        outages=batch.outages.values[own(batch.outages)].tolist(),
        conductors=dict(zip(lines, chosen, strict=True)),
        snapshots=batch.snapshots[position : position + 1].tolist() or range(len(model.weights)),
    )
