"""Programs solved in this process, and in a worker."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from feederforge_services.base import highs


def knapsacks(items, sacks, should_continue=lambda _: True):
    """The most value that fits every sack at once. Returns the program, values, weights and room."""
    rng = np.random.default_rng(0)
    weights = rng.integers(100, 1000, (sacks, items))
    values = weights.mean(axis=0) + rng.uniform(0, 100, items)
    room = weights.sum(axis=1) // 2
    program = highs.Program(should_continue)
    taken = program.variables(-values)
    program.rows(sacks, (np.arange(sacks)[:, None], taken, weights), high=room)
    return program, values, weights, room


@pytest.mark.parametrize("small", [10**9, 0], ids=["here", "in a worker"])
def test_the_optimum_is_that_of_brute_force(monkeypatch, small):
    monkeypatch.setattr(highs, "SMALL_MILP", small)
    monkeypatch.setattr(highs, "SMALL_LP", small)
    program, values, weights, room = knapsacks(items=10, sacks=3)
    choices = np.array(list(itertools.product((0, 1), repeat=10)))
    best = (choices @ values)[(choices @ weights.T <= room).all(axis=1)].max()
    relaxed, solution = program.relax(), program.solve()
    assert solution.complete and solution.values @ values == pytest.approx(best)
    assert relaxed.bound < solution.bound <= -best + 1e-6


def test_a_worker_that_is_ended_leaves_its_bound_and_its_best_solution():
    bounds = set()

    def until_the_bound_has_risen(bound):
        bounds.add(bound)
        return len(bounds - {-math.inf}) < 3

    program, values, weights, room = knapsacks(250, 30, until_the_bound_has_risen)
    solution = program.solve()
    assert solution.out_of_time and not solution.complete
    assert (weights @ solution.values <= room + 1e-3).all()
    assert -math.inf < solution.bound < -solution.values @ values


def test_a_limit_on_work_is_told_apart_from_one_on_time():
    program = knapsacks(60, 10)[0]
    for solution in (program.relax(simplex_iteration_limit=1), knapsacks(60, 10)[0].solve(nodes=2)):
        assert not solution.complete and not solution.out_of_time


@pytest.mark.parametrize("figure", [1e16, math.inf, math.nan])
def test_a_figure_beyond_the_solvers_range_finds_and_proves_nothing(figure):
    program = knapsacks(10, 2)[0]
    program.rows(1, (0, 0, figure), high=1)
    for solution in (program.relax(), program.solve()):
        assert (solution.values, solution.bound, solution.complete) == (None, -math.inf, False)


def test_a_program_that_is_built_wrongly_is_our_fault():
    program = knapsacks(10, 2)[0]
    program.limit(np.array([99]), low=0, high=1)
    with pytest.raises(ValueError, match="HiGHS refuses changeColsBounds"):
        program.solve()


def test_costs_that_vanish_in_the_solvers_tolerances_give_no_false_bound():
    for seed in range(10):
        costs = np.random.default_rng(seed).integers(1, 10, (6, 6)) * 1e-9
        program = highs.Program()
        taken = program.variables(costs)
        program.rows(6, (np.arange(6)[:, None], taken, 1), low=1, high=1)
        program.rows(6, (np.arange(6), taken, 1), low=1, high=1)
        least = costs[linear_sum_assignment(costs)].sum()
        assert max(program.relax().bound, program.solve().bound) <= least


def test_a_prohibitive_cost_neither_sets_the_unit_nor_overflows():
    costs = np.array([10, 20, 30, 1e300])
    unit = highs.cost_unit(costs.mean(), typical=20, widest_skew=5)
    assert list(highs.scaled_costs(costs, unit)) == [0.1, 0.2, 0.3, highs.HIGHEST_COST]
    assert highs.cost_unit(mean=20, typical=20, widest_skew=5) == 20
    assert highs.cost_unit(mean=0, typical=0, widest_skew=5) == 1
