"""A lower bound on the loss from a mixed-integer cone program, solved by SCIP.

Every AC solution of a radial state within limits solves the program of `cone_program.py`, at the
same loss. So no such state loses less than SCIP's dual bound, and there is none if the program has
no solution. With a known loss, SCIP looks only below a cut-off just under it. What it then proves
is that no state loses less than the lesser of its dual bound and that cut-off.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from feederforge_services.base.arrays import Ints
from feederforge_services.base.gap import SOLVER_GAP
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import (
    MODELLED_FEATURES,
    RelaxedGrid,
)
from feederforge_services.solving.bound import Bound
from feederforge_services.solving.run import Run

CONE_RELAXATION = Bound("the cone relaxation", holds_for=MODELLED_FEATURES)

MOST_SOLUTIONS = 10
POLL_SECONDS = 0.05
_SCIP_SETTINGS = {
    "limits/gap": SOLVER_GAP / 2,
    "limits/memory": 1500,
    "misc/catchctrlc": False,
    "nlp/disable": True,  # its solver is not safe beside other threads
    "propagating/obbt/freq": -1,
    "separating/aggregation/freq": -1,
}
# With the indicator constraints of unbounded flows, these two together can cut off the optimum.
_CAUTIOUS_PRESOLVE = {"misc/allowstrongdualreds": False, "propagating/probing/maxprerounds": 0}


@dataclass(frozen=True)
class ConeProof:
    complete: bool
    open_edges: list[Ints]  # of the program's best solutions, which may beat the known loss


def prove(
    relaxed: RelaxedGrid,
    run: Run,
    *,
    known_loss: float,
    max_operations: int,
    seconds: float,
    root_only: bool,
) -> ConeProof:
    """Record the relaxation's bound in the run, as it rises.

    `known_loss` is per unit, and infinite if no state within limits is known. `seconds` covers
    building the program too.
    """
    end = time.monotonic() + seconds
    # SCIP is slow to import, and most solves never need it.
    from feederforge_services.reconfiguration.reconfigure.bounds.cone_program import ConeProgram

    program = ConeProgram(relaxed, known_loss, max_operations, check=run.raise_if_stopped)
    model = program.model
    model.setParams(_SCIP_SETTINGS)
    if program.has_unbounded_flows:
        model.setParams(_CAUTIOUS_PRESOLVE)
    model.setParam("limits/time", max(end - time.monotonic(), 0.01))
    model.setParam("limits/nodes", 1 if root_only else -1)
    cutoff = known_loss * (1 - SOLVER_GAP)
    program.cut_off_at(cutoff)

    report = run.watching(CONE_RELAXATION)
    program.watch(lambda bound: report(min(bound, cutoff) * BASE_KVA))
    with _interrupting(model, run):
        model.optimizeNogil()
    status = model.getStatus()
    if status == "infeasible":
        run.record_bound(CONE_RELAXATION, cutoff * BASE_KVA)
    else:
        report(min(program.dual_bound(), cutoff) * BASE_KVA)
    solutions = [program.open_edges(solution) for solution in model.getSols()[:MOST_SOLUTIONS]]
    model.freeProb()
    return ConeProof(status in ("infeasible", "optimal", "gaplimit"), solutions)


@contextmanager
def _interrupting(model: Any, run: Run) -> Iterator[None]:
    """Interrupt SCIP when the run has to end. It can go for seconds without an event."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(POLL_SECONDS):
            if run.reason_to_stop():
                with suppress(Exception):  # it is between stages; the next try will do
                    model.interruptSolve()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
