"""Which status and bound a checked answer gets."""

import math
from enum import StrEnum

import pytest

from feederforge.v1.solve_pb2 import SOLVE_STATUS_NOT_FOUND, SolveOptions
from feederforge_services.solving.bound import Bound, Proofs
from feederforge_services.solving.conclusion import FALSE_BOUND, conclude, summarise
from feederforge_services.solving.run import Run
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes


class Has(StrEnum):
    GENERATION = "generation"
    TAP_CONTROL = "tap control"


STRONG = Bound("the strong bound", frozenset({Has.GENERATION}))
WEAK = Bound("the weak bound", frozenset({Has.GENERATION, Has.TAP_CONTROL}))


def proofs_of(values, features=()):
    proofs = Proofs(features)
    for bound, value in values.items():
        proofs.record(bound, value)
    return proofs


@pytest.mark.parametrize(
    ("bound", "within_limits", "status", "reported"),
    [
        (99.995, True, OPTIMAL, 99.995),
        (99.98, True, FEASIBLE, 99.98),
        (100.0000001, True, OPTIMAL, 100),
        (-math.inf, True, FEASIBLE, None),
        (math.nan, True, FEASIBLE, None),
        (100, False, SOLVE_STATUS_NOT_FOUND, None),
        (math.inf, False, INFEASIBLE, None),
    ],
)
def test_the_status_follows_from_the_check_and_the_bound(bound, within_limits, status, reported):
    conclusion = conclude(proofs_of({STRONG: bound}), 100, within_limits)
    assert (conclusion.status, conclusion.lower_bound) == (status, reported)
    assert conclusion.warnings == []


def test_an_unproven_tie_break_is_not_optimal():
    conclusion = conclude(proofs_of({STRONG: 100}), 100, True, fully_proven=False)
    assert (conclusion.status, conclusion.lower_bound) == (FEASIBLE, 100)


@pytest.mark.parametrize("false_value", [100.1, math.inf])
def test_a_bound_above_a_checked_answer_is_dropped_and_the_others_stand(false_value):
    run = Run()
    run.record_bound(WEAK, 80)
    run.record_bound(STRONG, false_value)
    summary, conclusion = summarise(run, SolveOptions()), conclude(run.proofs, 100, True)
    conclusion.write(summary, Run())
    assert (summary.status, summary.objective, summary.lower_bound) == (FEASIBLE, 100, 80)
    assert codes(conclusion) == {FALSE_BOUND}
    assert all(milestone.lower_bound <= 100 for milestone in summary.history)


def test_a_feature_that_a_bound_does_not_list_drops_it_with_the_reason():
    conclusion = conclude(proofs_of({STRONG: 100, WEAK: 80}, Has), 100, True)
    assert (conclusion.status, conclusion.lower_bound) == (FEASIBLE, 80)
    (warning,) = conclusion.warnings
    assert "the strong bound does not hold with tap control" in warning.message
    assert codes(conclude(proofs_of({STRONG: 100}, Has), 100, True)) == {"no_bound"}


def test_a_dropped_proof_of_infeasibility_proves_nothing():
    assert conclude(proofs_of({STRONG: math.inf}, Has), 100, False).status == SOLVE_STATUS_NOT_FOUND
