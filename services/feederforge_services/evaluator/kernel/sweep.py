"""Runs the kernel for one stream: keeps its solved bases and scratch memory, and uses all cores."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.batches import BLOCK, Workspace, evaluate
from feederforge_services.evaluator.kernel.faults import Zones
from feederforge_services.evaluator.kernel.jobs import Job, node_capacity
from feederforge_services.evaluator.kernel.lanes import Lanes
from feederforge_services.evaluator.kernel.layout import Base, Batch, Faults, Lists, Model, Results
from feederforge_services.evaluator.kernel.meshes import Mesh
from feederforge_services.evaluator.kernel.model import build_base
from feederforge_services.evaluator.kernel.spans import Walk
from feederforge_services.evaluator.kernel.trees import Tree
from feederforge_services.evaluator.kernel.vector import WIDTH
from feederforge_services.network.grid import Grid

KEPT_BASES = 4
SHARED_FROM = 50_000  # bus solutions: less work than this is not worth waking another thread for
LARGEST_SHARE = 5_000_000  # bus solutions in one call, so that streams take turns


def positions(values: object = ()) -> np.ndarray:
    """Read-only, like those that arrive as bytes, so that the kernel is compiled for one type."""
    array = np.array(values, np.uint32)
    array.flags.writeable = False
    return array


NO_LISTS = Lists(np.empty(0, np.int64), positions())
UNCHANGED = Batch(NO_LISTS, False, NO_LISTS, NO_LISTS, positions(), positions(), False)


@dataclass(frozen=True, eq=False)
class SolvedBase:
    arrays: Base
    cuts: Ints


class Sweep:
    def __init__(self, grid: Grid, model: Model, arcs: Floats, faults: Faults) -> None:
        self._grid, self.model, self._arcs, self._faults = grid, model, arcs, faults
        self._bases: OrderedDict[bytes, SolvedBase] = OrderedDict()
        self._idle: list[tuple[Workspace, SolvedBase]] = []
        self._lock = threading.Lock()

    def base(self, open_switches: Flags, solved: bool = True) -> SolvedBase:
        """Candidates that solve every part anyway need only its topology, not its flows."""
        key = np.packbits(np.append(open_switches, solved)).tobytes()
        with self._lock:
            base = self._bases.get(key)
        if base is None:
            base = SolvedBase(*build_base(self._grid, self.model, self._faults, open_switches))
            model = self.model if solved else self.model._replace(solve_flow=False)
            by_part = UNCHANGED._replace(by_part=True)
            self._run(model, base, by_part, self.results(0), 0, len(base.arrays.tally))
        with self._lock:
            self._bases[key] = base
            self._bases.move_to_end(key)
            if len(self._bases) > KEPT_BASES:
                self._bases.popitem(last=False)
        return base

    def results(self, count: int, details: bool = False, load_points: bool = False) -> Results:
        buses, branches = len(self._grid.buses.index), len(self._grid.edges.branches)
        return Results(
            status=np.empty(count, np.uint8),
            too_meshed=np.empty(count, bool),
            figures=np.empty((len(at.FIGURES), count)),
            buses=np.full((len(at.BUS_FIGURES), count * details, buses), np.nan),
            branches=np.zeros((len(at.BRANCH_FIGURES), count * details, branches)),
            load_points=np.full((len(at.LOAD_POINT_FIGURES), count * load_points, buses), np.nan),
        )

    def evaluate(
        self,
        model: Model,
        base: SolvedBase,
        batch: Batch,
        results: Results,
        threads: Executor,
        cores: int,
    ) -> Iterator[None]:
        """Fill the results, pausing after each share. Closing the iterator drops the rest.

        The model is this sweep's own, perhaps with other loads.
        """
        count = len(results.status)
        each = len(self.model.nodes) * (1 if len(batch.snapshots) else len(self.model.weights))
        if count * each < SHARED_FROM:
            self._run(model, base, batch, results, 0, count)
            return
        size = min(-(-count // cores), max(LARGEST_SHARE // each, WIDTH))
        yield from threads.map(
            lambda start: self._run(model, base, batch, results, start, min(start + size, count)),
            range(0, count, size),
        )

    def _run(
        self, model: Model, base: SolvedBase, batch: Batch, results: Results, start: int, end: int
    ) -> None:
        with self._workspace(base) as work:
            evaluate(model, self._faults, base.arrays, batch, results, work, start, end)

    @contextmanager
    def _workspace(self, base: SolvedBase) -> Iterator[Workspace]:
        with self._lock:
            work, former = self._idle.pop() if self._idle else (None, None)
        if work is None:
            work = self._allocate(base)
        elif former is not base:
            work = work._replace(
                job=Job.allocate(self.model, base.cuts, base.arrays, work.job.arcs)
            )
        yield work
        with self._lock:
            self._idle.append((work, base))

    def _allocate(self, base: SolvedBase) -> Workspace:
        model, arcs, walk = self.model, self._arcs, Walk.allocate(self.model)
        if len(model.conductors):
            spares = WIDTH * node_capacity(model) + len(model.ends)
            arcs = np.concatenate([arcs, np.zeros((spares, at.ARC_FIELDS))])
        return Workspace(
            Job.allocate(model, base.cuts, base.arrays, arcs),
            Tree.allocate(model),
            Lanes.allocate(model),
            walk,
            Mesh.allocate(model, walk.links),
            Zones.allocate(model, self._faults),
            np.empty((BLOCK, at.TALLY_FIELDS)),
            np.empty((2, BLOCK), np.int64),
        )
