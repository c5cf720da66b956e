"""The power flows of a network with some of its switches toggled."""

from feederforge.transport import wire
from feederforge.v1.evaluator_pb2 import CandidateBatch
from feederforge_services.serving.evaluator_client import EvaluatorSession


def switched_figures(session: EvaluatorSession, toggled: list[list[int]]) -> wire.Batch:
    """Solve the session's network once for each list of switches to toggle."""

    def batch_of(piece: slice) -> CandidateBatch:
        return CandidateBatch(count=len(toggled[piece]), toggled=wire.pack_lists(toggled[piece]))

    return session.evaluate(len(toggled), batch_of)
