"""Runs the compiled pass for a session: keeps its bases and scratch memory, and uses all cores."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache

from feederforge.transport import cancellation
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Ints
from feederforge_services.base.errors import CancelledError
from feederforge_services.evaluator.candidates import NO_LISTS, NO_POSITIONS, Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.balanced.building import NO_FLOW
from feederforge_services.evaluator.engines.balanced.lanes import Lanes
from feederforge_services.evaluator.engines.balanced.meshes import Mesh
from feederforge_services.evaluator.engines.balanced.model import BalancedModel
from feederforge_services.evaluator.engines.balanced.series.block import Block
from feederforge_services.evaluator.engines.balanced.vector import WIDTH
from feederforge_services.evaluator.figures import ResultArrays
from feederforge_services.evaluator.kernel.screening import BLOCK, Workspace, screen
from feederforge_services.evaluator.reliability.data import unprotected_buses
from feederforge_services.evaluator.reliability.zones import Zones
from feederforge_services.evaluator.results import Results
from feederforge_services.evaluator.tally import TALLY_COLUMNS
from feederforge_services.evaluator.topology.arrays import BaseState, Changes
from feederforge_services.evaluator.topology.building import build_base
from feederforge_services.evaluator.topology.spans import Walk
from feederforge_services.evaluator.topology.subgraphs import Subgraph
from feederforge_services.evaluator.topology.trees import Tree

KEPT_BASES = 16
SHARED_FROM = 50_000  # bus solutions: less work than this is not worth waking another thread for
LARGEST_SHARE = 5_000_000  # bus solutions in one call, so that streams take turns

EACH_PART = Changes(
    switches=NO_LISTS,
    whole_sets=False,
    outages=NO_LISTS,
    sized_lines=NO_LISTS,
    conductors=NO_POSITIONS,
    snapshots=NO_POSITIONS,
    by_part=True,
)


@dataclass(frozen=True, eq=False)
class _Base:
    state: BaseState
    cuts: Ints


class _StopFlag:
    """Tells compiled code that its call is cancelled, which a passed deadline does too."""

    def __init__(self) -> None:
        self.array: Flags = np.zeros(1, bool)

    def cancel(self) -> None:
        self.array[0] = True


class Kernel:
    """Finds candidates' topology and reliability, and with a model, their balanced flow."""

    def __init__(self, conditions: Conditions, model: BalancedModel = NO_FLOW) -> None:
        self._conditions = conditions
        self._model = model
        self._lock = threading.Lock()  # for the two below
        self._bases: LRUCache[tuple[bytes, bytes | None], _Base] = LRUCache(KEPT_BASES)
        self._idle: list[tuple[Workspace, _Base]] = []

    def run(
        self, candidates: Candidates, results: Results, model: BalancedModel | None = None
    ) -> None:
        """Fill the results. A model given here is this kernel's own, with other loads."""
        model = model or self._model
        base = self._base(candidates, model)

        def run_share(share: range) -> None:
            self._screen(model, base, candidates.changes, results.arrays, share)

        whole = range(candidates.count)
        flows_each = 1 if candidates.picks_snapshots else len(model.weights)
        solutions_each = self._conditions.graph.bus_count * flows_each
        if len(whole) * solutions_each < SHARED_FROM:
            run_share(whole)
            return
        threads = self._conditions.network.resources.threads
        largest = max(LARGEST_SHARE // solutions_each, WIDTH)
        size = min(math.ceil(len(whole) / threads.count), largest)
        shares = (whole[start : start + size] for start in whole[::size])
        for _ in threads.map(run_share, shares):
            pass

    def _base(self, candidates: Candidates, model: BalancedModel) -> _Base:
        powers: bytes | None = candidates.scaling.key if candidates.scaling else b""
        if self._conditions.setup.details or candidates.picks_snapshots:
            # They solve every part anyway, and need only the base's topology, not its flows.
            powers = None
            model = self._model._replace(wanted=False)
        key = np.packbits(candidates.base_open).tobytes(), powers
        with self._lock:
            base = self._bases.get(key)
        if base is None:
            base = self._solve_base(candidates.base_open, model)
            with self._lock:
                self._bases[key] = base
        return base

    def _solve_base(self, open_switches: Flags, model: BalancedModel) -> _Base:
        """Split a state into parts, and tally each."""
        conditions = self._conditions
        grid = conditions.network.grid
        # A source separates its feeders, unless a fault on one of them can trip it.
        joins_feeders = grid.buses.live & ~grid.buses.is_source
        joins_feeders |= unprotected_buses(grid, conditions.faults)
        base = _Base(*build_base(grid, conditions.graph, open_switches, joins_feeders))
        no_results = Results(0, conditions).arrays
        self._screen(model, base, EACH_PART, no_results, range(len(base.state.tallies)))
        return base

    def _screen(
        self, model: BalancedModel, base: _Base, changes: Changes, out: ResultArrays, share: range
    ) -> None:
        clock.checkpoint()
        graph = self._conditions.graph
        faults = self._conditions.faults
        stop = cancellation.watched(_StopFlag())
        with self._workspace(base) as work:
            first, end = share.start, share.stop
            screen(graph, faults, model, base.state, changes, out, work, first, end, stop.array)
            if stop.array[0]:
                clock.checkpoint()
                raise CancelledError

    @contextmanager
    def _workspace(self, base: _Base) -> Iterator[Workspace]:
        """Lend scratch memory. After an exception it is not used again."""
        with self._lock:
            work, its_base = self._idle.pop() if self._idle else (None, None)
        if work is None:
            work = self._allocate(base)
        elif its_base is not base:
            graph = self._conditions.graph
            work = work._replace(subgraph=Subgraph.allocate(graph, base.state, base.cuts))
        yield work
        with self._lock:
            self._idle.append((work, base))

    def _allocate(self, base: _Base) -> Workspace:
        graph = self._conditions.graph
        model = self._model
        flow_nodes = graph.node_capacity if model.wanted else 0
        lane_nodes = 0 if model.series.wanted else flow_nodes
        spares_of_lanes = WIDTH * lane_nodes
        spares = WIDTH * len(model.series.taps)
        if len(model.conductors):
            spares += spares_of_lanes + len(graph.ends)
        arcs = model.arcs
        if spares:
            arcs = np.concatenate([arcs, np.zeros((spares, arcs.shape[1]))])
        walk = Walk.allocate(graph)
        return Workspace(
            subgraph=Subgraph.allocate(graph, base.state, base.cuts),
            tree=Tree.allocate(graph),
            walk=walk,
            zones=Zones.allocate(self._conditions.faults),
            lanes=Lanes.allocate(model, arcs, lane_nodes),
            mesh=Mesh.allocate(walk.links, arcs, flow_nodes, first_spare=spares_of_lanes),
            block=Block.allocate(model, graph, walk.links, arcs),
            tallies=np.empty((BLOCK, TALLY_COLUMNS)),
            slots=np.empty(BLOCK, np.int64),
            sizes=np.empty(BLOCK, np.int64),
        )
