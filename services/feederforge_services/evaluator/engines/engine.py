"""What an engine is: it says what it cannot model, and solves candidates into named figures."""

from collections.abc import Callable
from dataclasses import dataclass

from feederforge.v1.network_pb2 import Network
from feederforge_services.evaluator.candidates import Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.results import Results

# Solves the candidates that `results.pending` marks, and clears their marks. It writes
# FLOW_FIGURES, and with `setup.details` the bus, branch and switch figures, into
# `results.figures`. They stay NaN for a candidate that has no solution. One that keeps its mark goes
# to the reference. Several threads may call it at once, each under the clock of its own call.
Solver = Callable[[Candidates, Results], None]


@dataclass(frozen=True)
class Engine:
    """An entry of the table of engines."""

    name: str  # in messages
    number: int  # in the contract's enum Engine
    cannot_model: Callable[[Network], list[str]]  # names what keeps it from taking a network
    prepare: Callable[[Conditions], Solver]
    # Its solver gets empty results, and finds topology and reliability in the same pass as the
    # flow. For any other engine, the session has found them before.
    surveys: bool = False
