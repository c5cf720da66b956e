"""The two genetic methods, for plan and for size."""

import numpy as np
import pytest

from feederforge_services.conductors import genetic
from tests.conductors.cases import CATALOGUE, old_feeder, plan_yangling
from tests.support.outcomes import FEASIBLE, OPTIMAL
from tests.support.plans import economics


@pytest.mark.parametrize("method", ["annealing-ga", "ga"])
def test_the_genetic_methods_send_whole_generations_and_come_close(suite, method):
    result = plan_yangling(suite, method=method, iterations=300)
    assert (result.summary.status, result.summary.evaluations) == (FEASIBLE, 600 * 300)
    assert 661_367 < result.annual_cost < 1.08 * 661_368


def test_selection_follows_fitness_if_most_are_above_the_mean_and_otherwise_rank():
    by_fitness = genetic.selection_chances(np.array([1.0, 4, 4, 4, 4]), proportional_share=0.6)
    assert by_fitness == pytest.approx(np.array([1, 4, 4, 4, 4]) / 17)
    by_rank = genetic.selection_chances(np.array([1.0, 2, 9]), proportional_share=0.6)
    assert by_rank == pytest.approx([1 / 6, 2 / 6, 3 / 6])


def test_rates_fall_from_the_mean_fitness_to_the_best():
    fitness = np.array([0.0, 0, 3, 5])  # the mean is 2
    rates = genetic.adapted_rates(fitness, fitness, rates=(0.5, 0.95))
    assert rates == pytest.approx([0.95, 0.95, 0.8, 0.5])


def test_the_genetic_method_sizes_too(suite):
    best = suite.size(old_feeder(0), CATALOGUE, economics())
    bred = suite.size(old_feeder(0), CATALOGUE, economics(), method="annealing-ga", iterations=20)
    assert best.summary.status == OPTIMAL and bred.summary.status in (OPTIMAL, FEASIBLE)
    assert bred.annual_cost == pytest.approx(best.annual_cost)
    # Every method is given two choices to start from. The optimum is neither of them.
    unsearched = suite.size(
        old_feeder(0), CATALOGUE, economics(), method="annealing-ga", max_evaluations=1
    )
    assert bred.annual_cost < unsearched.annual_cost
