"""A caller's candidates, checked and cut into batches."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feederforge.errors import InputError
from feederforge.inputs import Network
from feederforge.transport import wire
from feederforge.v1.evaluator_pb2 import CandidateBatch, Conductor

Selections = np.ndarray | Iterable[Iterable[str]] | Iterable[Iterable[int]]

SMALLEST_BATCH, LARGEST_BATCH = 2048, 16_384
BUS_VALUES_PER_BATCH = 250_000  # where each candidate sends or gets a value for every bus


def _positions(selections: Selections, ids: Sequence[str], kind: str) -> wire.Lists:
    """Positions for each candidate, from lists of ids or of positions."""
    if isinstance(selections, np.ndarray) and selections.dtype.kind not in "OU":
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
        try:
            lists.append([known[entry] for entry in selection])
        except KeyError as error:
            raise InputError(f"Candidate {number}: the network has no {kind} {error}.") from None
    return lists


class Candidates:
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
        self._buses = len(network.bus_ids)
        self._lists: dict[str, wire.Lists] = {}  # by CandidateBatch's fields
        self._values: dict[str, wire.Lists] = {}
        self._loads = None if load_factors is None else np.asarray(load_factors, "<f8")
        if open_sets is not None:
            self._lists["open"] = _positions(open_sets, network.switch_ids, "switch")
        if outages is not None:
            self._lists["outages"] = _positions(outages, network.branch_ids, "branch")
        if conductors is not None:
            lines = network.branch_ids[: len(network.message.lines)]
            self._lists["sized_lines"] = _positions(conductors, lines, "line")
            chosen = [choice.values() for choice in conductors]
            self._values["conductors"] = _positions(chosen, [c.id for c in catalogue], "conductor")
        if snapshots is not None:
            self._values["snapshots"] = np.asarray(snapshots).reshape(-1, 1)
        counts = {len(rows) for rows in [*self._lists.values(), *self._values.values()]}
        if self._loads is not None:
            if self._loads.shape[1:] != (self._buses,):
                raise InputError(f"load_factors needs a row of {self._buses} for each candidate.")
            counts.add(len(self._loads))
        if len(counts) > 1:
            raise InputError("The arguments that describe candidates must be equally long.")
        self.count = max(counts, default=1)

    def batches(self, detailed: bool) -> Iterator[CandidateBatch]:
        size = min(LARGEST_BATCH, max(-(-self.count // 4), SMALLEST_BATCH))
        if detailed or self._loads is not None:
            size = min(size, max(BUS_VALUES_PER_BATCH // self._buses, 1))
        for start in range(0, max(self.count, 1), size):
            own = slice(start, start + size)
            fields: dict[str, Any] = {
                n: wire.pack_lists(rows[own]) for n, rows in self._lists.items()
            }
            fields |= {n: wire.pack_lists(rows[own]).values for n, rows in self._values.items()}
            if self._loads is not None:
                fields["bus_load_factors"] = self._loads[own].tobytes()
            yield CandidateBatch(count=min(size, self.count - start), **fields)
