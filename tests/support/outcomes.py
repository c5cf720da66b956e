"""Statuses, and the warnings of a result."""

import feederforge as ff
from feederforge.v1 import evaluator_pb2

SOLVED = evaluator_pb2.CANDIDATE_STATUS_SOLVED
NOT_RADIAL = evaluator_pb2.CANDIDATE_STATUS_NOT_RADIAL
ISLANDED = evaluator_pb2.CANDIDATE_STATUS_ISLANDED
NOT_CONVERGED = evaluator_pb2.CANDIDATE_STATUS_NOT_CONVERGED
OPTIMAL = ff.SolveStatus.SOLVE_STATUS_OPTIMAL
FEASIBLE = ff.SolveStatus.SOLVE_STATUS_FEASIBLE
NOT_FOUND = ff.SolveStatus.SOLVE_STATUS_NOT_FOUND
INFEASIBLE = ff.SolveStatus.SOLVE_STATUS_INFEASIBLE


def codes(result):
    return {warning.code for warning in result.warnings}
