"""A network with one setup: turns batches of candidates into results, by the right engine."""

import math
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.arrays import Bytes, column
from feederforge_services.base.errors import CancelledError, InputError, findings, listed
from feederforge_services.base.workers import Workers
from feederforge_services.evaluator import candidates
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.model import NO_FAULTS, build_model, with_loads
from feederforge_services.evaluator.kernel.sweep import Sweep, positions
from feederforge_services.evaluator.reference.engine import Reference
from feederforge_services.evaluator.reliability_data import faults_of
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots

REPLICA = uuid.uuid4().hex
MAX_DETAIL_VALUES = 40_000_000  # in one ResultBatch, which must fit in a message


@dataclass(frozen=True)
class Machine:
    """What all sessions compute on."""

    cores: int
    threads: Executor
    workers: Workers
    waiters: Executor  # threads that wait for the workers, so that the sweep's never do


class Case:
    """A network, and all that follows from it alone."""

    def __init__(self, network: Network, machine: Machine) -> None:
        self.network, self.machine = network, machine
        self.grid = Grid.of(network)
        self.reference = Reference(network, self.grid, machine.workers)
        controlled = (
            g for g in network.generators if g.HasField("voltage_pu") and not g.out_of_service
        )
        self.beyond_sweep = [
            *network.origin.reference_only,
            *(f"generator {g.id or g.bus}" for g in controlled),
        ]


@dataclass(frozen=True)
class Outcome:
    results: at.Results
    engine: Bytes

    def figure(self, name: str) -> np.ndarray:
        return self.results.figures[at.FIGURES.index(name)]


class Session:
    def __init__(self, case: Case, setup: pb.EvaluateSetup, solve_flow: bool = True) -> None:
        self.case, self._setup, self._solve_flow = case, setup, solve_flow
        grid = case.grid
        if setup.load_points and not setup.HasField("reliability"):
            raise InputError("setup.load_points: it needs setup.reliability to be set.")
        if case.beyond_sweep and setup.engine == pb.ENGINE_SWEEP:
            raise InputError(
                f"The sweep cannot model {listed(case.beyond_sweep)}. Use the engine auto or pandapower."
            )
        self.engine = setup.engine or (
            pb.ENGINE_PANDAPOWER if case.beyond_sweep else pb.ENGINE_SWEEP
        )
        self.limits = grid.limits(setup.limits)
        self.snapshots = Snapshots.of(grid, setup.profiles)

        faults = NO_FAULTS
        self.warnings: list[Finding] = []
        if setup.HasField("reliability"):
            faults, self.warnings = faults_of(case.network, grid, setup.reliability)
        self.weights = faults.weights[:-1]
        if solve_flow and not setup.engine:
            message = "The sweep cannot model {ids}, so pandapower solves every candidate, far more slowly."
            self.warnings += findings("reference_engine", message, case.beyond_sweep)

        fields = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_a")
        conductors = np.column_stack([column(setup.conductors, field) for field in fields])
        conductors[:, 2] *= 2e-9 * math.pi * grid.frequency_hz
        model, arcs = build_model(
            grid, self.limits, self.snapshots, faults, conductors,
            solve_flow=solve_flow and self.engine == pb.ENGINE_SWEEP,
            solve_islanded=setup.solve_islanded,
        )  # fmt: skip
        self._sweep = Sweep(grid, model, arcs, faults)
        self._sweep.base(grid.switches.open, solved=False)  # compiles, so that Ready means ready
        self._unfed = topology.unfed_warning(grid, model.fed_as_stored[:-1])

    def ready(self, digest: str) -> pb.Ready:
        warnings = self._unfed + self.warnings
        return pb.Ready(
            network_digest=digest, warnings=warnings, engine=self.engine, replica=REPLICA
        )

    def evaluate(
        self, message: pb.CandidateBatch, wanted: Callable[[], bool] = lambda: True
    ) -> Outcome:
        """`wanted` is asked now and then whether anybody still waits for the answer."""
        setup, sweep, machine, grid = self._setup, self._sweep, self.case.machine, self.case.grid
        model, snapshots = sweep.model, self.snapshots
        batch, base_open = candidates.unpack(message, grid, model)
        self._check_details(message)
        if own := candidates.own_loads(message, grid, snapshots.given):
            model, snapshots = with_loads(model, own), own
            batch = batch._replace(snapshots=positions(np.arange(len(own))))
        results = sweep.results(message.count, setup.details, setup.load_points)
        base = sweep.base(base_open, solved=not (setup.details or len(batch.snapshots)))
        _finish(sweep.evaluate(model, base, batch, results, machine.threads, machine.cores), wanted)

        status, loss = results.status, results.figures[0]
        due = ((status != pb.CANDIDATE_STATUS_ISLANDED) | setup.solve_islanded) & self._solve_flow
        by_reference = due & (self.engine == pb.ENGINE_PANDAPOWER)
        if not setup.engine:
            open_loops = status == pb.CANDIDATE_STATUS_NOT_RADIAL
            by_reference |= due & np.isnan(loss) & (results.too_meshed | open_loops)
        if by_reference.any():
            each = [
                candidates.single(batch, base_open, model, p)
                for p in np.flatnonzero(by_reference).tolist()
            ]
            work = self.case.reference.evaluate(
                each, snapshots, self.limits, results, machine.waiters
            )
            _finish(work, wanted)
        status[due & np.isnan(loss)] = pb.CANDIDATE_STATUS_NOT_CONVERGED
        if setup.details:
            _complete_details(model, batch, results)
        return Outcome(results, due.view(np.uint8) + by_reference)  # Engine's own numbers

    def _check_details(self, message: pb.CandidateBatch) -> None:
        setup, grid = self._setup, self.case.grid
        if setup.details and len(self.snapshots) > 1 and message.count and not message.snapshots:
            raise InputError(
                "batch.snapshots: with details, each candidate must pick one snapshot."
            )
        buses, branches = len(grid.buses.index), len(grid.edges.branches)
        each = setup.details * (2 * buses + 5 * branches) + setup.load_points * 2 * buses
        if message.count * each > MAX_DETAIL_VALUES:
            raise InputError(
                f"batch.count: with details, send at most {MAX_DETAIL_VALUES // each} candidates in a batch."
            )

    def pack(self, outcome: Outcome, into: pb.ResultBatch) -> None:
        results = outcome.results
        into.count, into.status, into.engine = (
            len(results.status),
            results.status.tobytes(),
            outcome.engine.tobytes(),
        )
        figures = at.FIGURES if self._setup.HasField("reliability") else at.FIGURES[:-3]
        for names, arrays in [
            (figures, results.figures),
            (at.BUS_FIGURES, results.buses),
            (at.BRANCH_FIGURES, results.branches),
            (at.LOAD_POINT_FIGURES, results.load_points),
        ]:
            for name, values in zip(names, arrays, strict=False):
                setattr(into, name, values.astype("<f8", copy=False).tobytes())


def _complete_details(model: at.Model, batch: at.Batch, results: at.Results) -> None:
    """Add the sources, which are in no part, and blank the candidates without a solution."""
    sources, unsolved = np.flatnonzero(model.is_source), np.isnan(results.figures[0])
    level = model.source_level[batch.snapshots] if len(batch.snapshots) else model.source_level[:1]
    voltage = np.outer(level, model.source_voltage[sources])
    results.buses[0][:, sources] = abs(voltage)
    results.buses[1][:, sources] = np.angle(voltage, deg=True)
    results.buses[:, unsolved] = results.branches[:, unsolved] = np.nan


def _finish(work: Iterator[None], wanted: Callable[[], bool]) -> None:
    for _ in work:
        if not wanted():
            raise CancelledError
