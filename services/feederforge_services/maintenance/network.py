"""What the network says of a day's outages, from the reconfiguration service's restoration."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np

from feederforge.v1 import maintenance_pb2 as pb
from feederforge.v1.reconfiguration_pb2 import RestoreRequest, RestoreResult
from feederforge.v1.solve_pb2 import Budget, SolveOptions
from feederforge_services.base.errors import CancelledError, InputError, quoted
from feederforge_services.maintenance.methods.outages import Branches, Loss, Task
from feederforge_services.maintenance.problem import Problem, place
from feederforge_services.network.grid import Grid
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.run import Run
from feederforge_services.tables.table import FAULTS_SHOWN

CALLS_AT_ONCE = 2
TRANSFERS_TRIED = 4000  # for each set of outages, since there are hundreds of sets


class Restorer:
    def __init__(self, given: pb.Outages, problem: Problem, pool: Peers, run: Run) -> None:
        self._given, self._pool, self._run, grid = given, pool, run, Grid.of(given.network)
        self._buses, known, jobs = (
            grid.buses.index.position,
            grid.edges.branches,
            problem.works.jobs,
        )
        named = [
            job.branch if job.branch in known.position else f"line:{job.branch}" for job in jobs
        ]
        faults = [
            f"{place('jobs', number, job)}: branch {quoted(job.branch)} is not in the network."
            + (f" Its ids look like {quoted(known.ids[0])}." if known.ids else "")
            for number, (job, id_) in enumerate(zip(jobs, named, strict=True))
            if job.branch and id_ not in known.position
        ]
        if faults or not any(job.branch for job in jobs):
            raise InputError(
                "\n".join(faults[:FAULTS_SHOWN])
                or "jobs: with a network, jobs need a branch column."
            )
        self._ids = sorted({id_ for job, id_ in zip(jobs, named, strict=True) if job.branch})
        number = {id_: position for position, id_ in enumerate(self._ids)}
        self._known: dict[tuple[Branches, float], Loss] = {}
        self.task = Task(
            branch=np.array(
                [number[i] if job.branch else -1 for job, i in zip(jobs, named, strict=True)]
            ),
            bus_kw=grid.buses.demand_kw,
            load_factor=problem.load_factor,
            price=problem.price * (given.hours_per_day or 24),
            assess=self._assess,
        )

    def restore(self, cases: Sequence[tuple[Branches, float]], quick: bool) -> list[RestoreResult]:
        def one(case: tuple[Branches, float]) -> RestoreResult:
            if self._run.cancellation.cancelled:
                raise CancelledError
            request = RestoreRequest(
                network=self._given.network,
                limits=self._given.limits,
                faults=[self._ids[branch] for branch in sorted(case[0])],
                load_factor=case[1],
                planned=True,
                quick=quick,
                options=SolveOptions(budget=Budget(max_evaluations=TRANSFERS_TRIED)),
            )
            return self._pool.restore(request)

        with ThreadPoolExecutor(CALLS_AT_ONCE) as threads:
            found = {
                case: threads.submit(copy_context().run, one, case) for case in dict.fromkeys(cases)
            }
        return [found[case].result() for case in cases]

    def _assess(self, cases: Sequence[tuple[Branches, float]]) -> list[Loss]:
        new = [case for case in cases if case not in self._known]
        for case, own in zip(new, self.restore(new, quick=True) if new else (), strict=True):
            unreachable = frozenset(self._buses[id_] for id_ in own.unreachable_buses)
            self._known[case] = Loss(own.unserved_kw, unreachable, own.best.within_limits)
        return [self._known[case] for case in cases]
