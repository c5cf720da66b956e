"""The results of a batch: a status for each candidate, and figures by name."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Bytes, Flags, Floats
from feederforge_services.base.errors import BatchError
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.figures import (
    BRANCH_FIGURES,
    BUS_FIGURES,
    CONTROL_FIGURES,
    END_CURRENTS,
    LOAD_POINT_FIGURES,
    OVERALL_FIGURES,
    RELIABILITY_FIGURES,
    SWITCH_FIGURES,
    TAP_FIGURES,
    ResultArrays,
)

MAX_DETAIL_VALUES = 40_000_000  # in one ResultBatch, which must fit in a message

NOT_RADIAL_WARNING = Finding(
    code="not_radial", message="This state has a loop, or joins two sources."
)


class Results:
    """What the survey of topology and reliability, and then an engine, fill in.

    `figures` has an array for each field of ResultBatch that is wanted, with an entry or a row for
    each candidate. They are written in place: compiled code sees the same memory as `arrays`.
    """

    def __init__(self, count: int, conditions: Conditions, picks_snapshots: bool = False) -> None:
        setup = conditions.setup
        taps = conditions.network.grid.taps
        with_taps = len(taps) > 0 and (setup.details or picks_snapshots)
        self.arrays = _allocate(count, conditions, with_taps)
        self.status: Bytes = self.arrays.status
        self.engine: Bytes = np.zeros(count, np.uint8)
        self.pending: Flags = np.zeros(count, bool)  # their flows wait for an engine
        self.why_pending = ""  # a sentence, if an engine left some for a limit of its own

        self.figures: dict[str, Floats] = {}
        self.figures.update(zip(OVERALL_FIGURES, self.arrays.overall, strict=True))
        if not conditions.faults.wanted:
            for name in RELIABILITY_FIGURES:
                del self.figures[name]
        if not taps:
            for name in CONTROL_FIGURES:
                del self.figures[name]
        if with_taps:
            self.figures.update(zip(TAP_FIGURES, self.arrays.taps, strict=True))
            self.figures["tap_position"][:] = taps.table["start"]
        if setup.details:
            self.figures.update(zip(BUS_FIGURES, self.arrays.buses, strict=True))
            self.figures.update(zip(BRANCH_FIGURES, self.arrays.branches, strict=True))
            for name in SWITCH_FIGURES:
                self.figures[name] = np.zeros((count, len(conditions.network.grid.rated_switches)))
        if setup.end_currents:
            self.figures[END_CURRENTS] = self.arrays.end_amperes
        if setup.load_points:
            self.figures.update(zip(LOAD_POINT_FIGURES, self.arrays.load_points, strict=True))

    @property
    def unsolved(self) -> Flags:
        """The candidates that have no electrical figures."""
        return np.isnan(self.figures["loss_kw"])

    def blank_unsolved_details(self) -> None:
        """Make the figures of single elements NaN for the candidates without a solution."""
        unsolved = self.unsolved
        if self.arrays.taps.shape[1]:
            self.arrays.taps[:, unsolved] = np.nan
        if not self.arrays.buses.shape[1]:
            return
        self.arrays.buses[:, unsolved] = np.nan
        self.arrays.branches[:, unsolved] = np.nan
        self.arrays.end_amperes[unsolved] = np.nan
        for name in SWITCH_FIGURES:
            self.figures[name][unsolved] = np.nan

    def pack(self, message: pb.ResultBatch) -> None:
        message.SetInParent()
        message.count = len(self.status)
        message.status = self.status.tobytes()
        message.engine = self.engine.tobytes()
        for name, values in self.figures.items():
            setattr(message, name, values.astype("<f8", copy=False).tobytes())


def _allocate(count: int, conditions: Conditions, with_taps: bool) -> ResultArrays:
    setup = conditions.setup
    buses = conditions.graph.bus_count
    grid = conditions.network.grid
    branches = len(grid.edges.branches)
    edge_ends = 2 * len(grid.edges) if grid.rated_switches or setup.end_currents else 0
    values_each = len(TAP_FIGURES) * len(grid.taps) if with_taps else 0
    if setup.details:
        values_each += len(BUS_FIGURES) * buses + len(BRANCH_FIGURES) * branches
        values_each += len(SWITCH_FIGURES) * len(grid.rated_switches)
        values_each += edge_ends if setup.end_currents else 0
    if setup.load_points:
        values_each += len(LOAD_POINT_FIGURES) * buses
    if count * values_each > MAX_DETAIL_VALUES:
        most = MAX_DETAIL_VALUES // values_each
        raise BatchError(f"`batch.count`: with details, send at most {most} candidates in a batch.")

    with_details = count if setup.details else 0
    with_load_points = count if setup.load_points else 0
    return ResultArrays(
        status=np.empty(count, np.uint8),
        too_meshed=np.empty(count, bool),
        overall=np.empty((len(OVERALL_FIGURES), count)),
        buses=np.full((len(BUS_FIGURES), with_details, buses), np.nan),
        taps=np.zeros((len(TAP_FIGURES), count if with_taps else 0, len(grid.taps))),
        branches=np.zeros((len(BRANCH_FIGURES), with_details, branches)),
        end_amperes=np.zeros((with_details, edge_ends)),
        load_points=np.full((len(LOAD_POINT_FIGURES), with_load_points, buses), np.nan),
    )
