"""A caller's candidates, checked and cut into batches."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feederforge.errors import InputError
from feederforge.inputs import Network
from feederforge.transport import wire
from feederforge.transport.names import BranchNames, Names, SwitchNames
from feederforge.v1.evaluator_pb2 import CandidateBatch, Conductor

Selections = np.ndarray | Iterable[Iterable[str]] | Iterable[Iterable[int]]

SMALLEST_BATCH = 2048
LARGEST_BATCH = 16_384
_BATCHES_WANTED = 4  # between those sizes, so that transport overlaps with compute
BUS_VALUES_PER_BATCH = 250_000  # where each candidate sends or gets a value for every bus
_IDS_SHOWN = 5


def _positions(selections: Selections, ids: Sequence[str], kind: str, names: Names) -> wire.Lists:
    """Return each candidate's positions in `ids`, from lists of ids, names, mRIDs or positions."""
    if isinstance(selections, np.ndarray) and selections.dtype.kind not in "OU":  # not of ids
        if selections.ndim != 2 or (selections.dtype.kind not in "iu" and selections.size):
            raise InputError(
                f"An array of {kind} positions needs integers, and a row for each candidate."
            )
        if selections.size and not 0 <= selections.min() <= selections.max() < len(ids):
            raise InputError(f"A {kind} position is out of range: the network has {len(ids)}.")
        return selections
    known: dict[Any, int] = {id_: position for position, id_ in enumerate(ids)}
    known |= {position: position for position in range(len(ids))}
    lists = []
    for number, selection in enumerate(selections):
        if isinstance(selection, str) or not isinstance(selection, Iterable):
            raise InputError(f"Candidate {number} must be a list of {kind} ids, not {selection!r}.")
        entries = list(selection)
        try:
            positions = [known[entry] for entry in entries]
        except KeyError:
            positions = []
            for entry in entries:
                if entry in known:
                    positions.append(known[entry])
                else:
                    positions += _by_name(entry, ids, kind, names, number)
        lists.append(positions)
    return lists


def _by_name(entry: Any, ids: Sequence[str], kind: str, names: Names, candidate: int) -> list[int]:
    """Return the position of the element with this name or mRID, or those of its windings."""
    positions = names.matches(entry) if isinstance(entry, str) else []
    if not positions:
        raise InputError(f"Candidate {candidate}: the network has no {kind} {entry!r}.") from None
    if names.is_ambiguous(positions):
        named = ", ".join(repr(ids[position]) for position in positions[:_IDS_SHOWN])
        more = f" and {len(positions) - _IDS_SHOWN} more" if len(positions) > _IDS_SHOWN else ""
        raise InputError(
            f"Candidate {candidate}: {entry!r} is ambiguous: it names {named}{more}. "
            "Give the id of the one meant."
        ) from None
    return positions


class Candidates:
    """The arguments of `Suite.evaluate` that have an entry for each candidate."""

    def __init__(
        self,
        network: Network,
        open_sets: Selections | None,
        outages: Selections | None,
        conductors: Sequence[Mapping[str, str]] | None,
        snapshots: ArrayLike | None,
        load_factors: ArrayLike | None,
        catalogue: Sequence[Conductor],
    ) -> None:
        self._bus_count = len(network.bus_ids)
        # Both are by CandidateBatch's fields. Values travel without their lists' lengths.
        self._lists: dict[str, wire.Lists] = {}
        self._values: dict[str, wire.Lists] = {}
        self._load_factors = None if load_factors is None else np.asarray(load_factors, "<f8")
        message = network.message
        if open_sets is not None:
            self._lists["open"] = _positions(
                open_sets, network.switch_ids, "switch", SwitchNames(message)
            )
        if outages is not None:
            self._lists["outages"] = _positions(
                outages, network.branch_ids, "branch", BranchNames(message)
            )
        if conductors is not None:
            line_ids = network.branch_ids[: len(message.lines)]
            conductor_ids = [conductor.id for conductor in catalogue]
            chosen = [by_line.values() for by_line in conductors]
            self._lists["sized_lines"] = _positions(
                conductors, line_ids, "line", Names(message.lines)
            )
            self._values["conductors"] = _positions(chosen, conductor_ids, "conductor", Names(()))
        if snapshots is not None:
            self._values["snapshots"] = np.asarray(snapshots).reshape(-1, 1)
        self.count = self._common_length()

    def _common_length(self) -> int:
        """Return how many candidates there are. Without any argument, there is the stored state."""
        lengths = {len(rows) for rows in [*self._lists.values(), *self._values.values()]}
        if self._load_factors is not None:
            if self._load_factors.shape[1:] != (self._bus_count,):
                raise InputError(
                    f"load_factors needs a row of {self._bus_count} for each candidate."
                )
            lengths.add(len(self._load_factors))
        if len(lengths) > 1:
            raise InputError("The arguments that describe candidates must be equally long.")
        return max(lengths, default=1)

    def batches(self, detailed: bool) -> Iterator[CandidateBatch]:
        """Yield at least one batch. They are smaller if the results have figures for every bus."""
        size = min(max(math.ceil(self.count / _BATCHES_WANTED), SMALLEST_BATCH), LARGEST_BATCH)
        if detailed or self._load_factors is not None:
            size = min(size, max(BUS_VALUES_PER_BATCH // self._bus_count, 1))
        for start in range(0, max(self.count, 1), size):
            yield self._batch(start, min(start + size, self.count))

    def _batch(self, start: int, stop: int) -> CandidateBatch:
        fields: dict[str, Any] = {}
        for name, rows in self._lists.items():
            fields[name] = wire.pack_lists(rows[start:stop])
        for name, rows in self._values.items():
            fields[name] = wire.pack_lists(rows[start:stop]).values
        if self._load_factors is not None:
            fields["bus_load_factors"] = self._load_factors[start:stop].tobytes()
        return CandidateBatch(count=stop - start, **fields)
