"""The contract's packed arrays as numpy. Solvers use these too."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from feederforge.v1 import evaluator_pb2 as pb

Floats = NDArray[np.float64]
Lists = NDArray[np.integer] | Sequence[Sequence[int]]

_HOURS_PER_YEAR = 8760


def pack_positions(positions: ArrayLike) -> bytes:
    """Pack positions as little-endian 32-bit integers."""
    return np.asarray(positions, "<u4").tobytes()


def pack_lists(lists: Lists) -> pb.PositionLists:
    """Pack a list for each candidate: the rows of an array, or lists of any lengths."""
    if isinstance(lists, np.ndarray):
        return pb.PositionLists(values=pack_positions(lists))
    return pb.PositionLists(
        values=np.fromiter(chain.from_iterable(lists), "<u4").tobytes(),
        lengths=np.fromiter(map(len, lists), "<u4").tobytes(),
    )


def pack_masked(rows: np.ndarray, kept: np.ndarray) -> pb.PositionLists:
    """Pack a row for each candidate, with only the entries that `kept` marks."""
    return pb.PositionLists(
        values=pack_positions(rows[kept]), lengths=pack_positions(kept.sum(axis=1))
    )


@dataclass(frozen=True)
class Batch:
    """Results with an entry, or a row, for each candidate. The fields are ResultBatch's.

    Figures are NaN where a candidate has no solution. Arrays that were not asked for are empty.
    """

    status: NDArray[np.uint8]
    engine: NDArray[np.uint8]
    loss_kw: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    max_loading_percent: Floats
    violation_pu: Floats
    unserved_kw: Floats
    saifi: Floats
    saidi: Floats
    ens_kwh: Floats
    bus_voltage_pu: Floats
    bus_angle_degree: Floats
    branch_p_kw: Floats
    branch_q_kvar: Floats
    branch_current_a: Floats
    branch_loading_percent: Floats
    branch_loss_kw: Floats
    bus_interruptions_per_year: Floats
    bus_outage_hours_per_year: Floats
    switch_current_a: Floats = field(default_factory=lambda: np.empty(0))
    switch_loading_percent: Floats = field(default_factory=lambda: np.empty(0))
    hunting_taps: Floats = field(default_factory=lambda: np.empty(0))
    tap_position: Floats = field(default_factory=lambda: np.empty(0))
    tap_hunts: Floats = field(default_factory=lambda: np.empty(0))
    branch_end_current_a: Floats = field(default_factory=lambda: np.empty(0))

    def __setstate__(self, pickled: dict[str, np.ndarray]) -> None:
        """Unpickle a batch. The arrays that an earlier release did not have are empty."""
        vars(self).update({name: np.empty(0) for name in _FIELDS} | pickled)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def feasible(self) -> NDArray[np.bool_]:
        """Whether each candidate is radial, solved and within limits."""
        return (self.status == pb.CANDIDATE_STATUS_SOLVED) & (self.violation_pu == 0)

    @property
    def caidi(self) -> Floats:
        """The mean hours that an interruption lasts, or 0 where there is none."""
        return np.divide(
            self.saidi, self.saifi, out=np.zeros(len(self.saifi)), where=self.saifi != 0
        )

    @property
    def asai(self) -> Floats:
        """The share of the year for which the mean customer has supply."""
        return 1 - self.saidi / _HOURS_PER_YEAR

    @classmethod
    def join(cls, messages: Iterable[pb.ResultBatch], count: int) -> "Batch":
        """Unpack the answers for this many candidates, each as it comes."""
        arrays: dict[str, np.ndarray] = {name: np.empty(0) for name in _FIELDS}
        done = 0
        for message in messages:
            for descriptor, packed in message.ListFields():
                name = descriptor.name
                if name not in arrays:  # the count, or a field of a later release
                    continue
                values = np.frombuffer(packed, "u1" if name in ("status", "engine") else "<f8")
                if name.startswith(("bus_", "branch_", "switch_", "tap_")):
                    values = values.reshape(message.count, -1)
                if done == 0:
                    arrays[name] = np.empty((count, *values.shape[1:]), values.dtype)
                arrays[name][done : done + message.count] = values
            done += message.count
        return cls(**arrays)


_FIELDS = [each.name for each in fields(Batch)]
