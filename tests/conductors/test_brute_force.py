"""Statuses, bounds and answers against brute force, on requests that mix every feature."""

import functools
import math

import numpy as np
import pytest

import feederforge as ff
from feederforge_services.base.gap import OPTIMAL_GAP
from feederforge_services.conductors.plan.bounds import infeasibility, shortest_tree
from feederforge_services.conductors.plan.problem import PlanningProblem
from feederforge_services.conductors.size.bounds import floor
from feederforge_services.conductors.size.problem import NetworkToSize
from feederforge_services.conductors.sizing.choices import picked
from feederforge_services.conductors.sizing.task import VIOLATION_STEP_PU
from feederforge_services.network.features import features_of
from feederforge_services.sites import straight_routes
from feederforge_services.solving.run import Run
from tests.support import mixed, plans
from tests.support.conductor_oracles import PlanOracle, SizeOracle
from tests.support.operating import in_operation
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes

ROUNDING = 1e-6
every_seed = pytest.mark.parametrize("seed", mixed.seeds(in_ci=25))


@functools.cache
def plan_case(seed):
    rng = np.random.default_rng(seed)
    request = plans.mixed_plan_request(rng)
    return request, plans.mixed_solving(rng), PlanOracle(request)


@functools.cache
def size_case(suite, seed):
    rng = np.random.default_rng(seed)
    request = plans.mixed_size_request(rng)
    by_reference = any(unit.HasField("voltage_pu") for unit in request.network.generators)
    if not by_reference and (shapes := in_operation(request.network, seed, counts=[1, 5, 3000])):
        request.profiles.CopyFrom(shapes)
        request.rules.ClearField("current_density_a_per_mm2")  # the oracle has only stored loads
    return request, plans.mixed_solving(rng), SizeOracle(suite, request)


def at_most(value, limit):
    return value <= limit + ROUNDING * (abs(limit) + 1)


def assert_true_claims(summary, optimum):
    for moment in [summary, *summary.history]:
        assert not moment.HasField("lower_bound") or at_most(moment.lower_bound, optimum)
    if summary.status == INFEASIBLE:
        assert optimum == math.inf
    if summary.status == OPTIMAL:
        assert at_most(summary.objective, optimum + OPTIMAL_GAP * abs(optimum))


def runs_in_full(solving):
    return solving.keys() == {"seed"}


class TestPlan:
    @every_seed
    def test_mixed_cases_claim_nothing_false(self, suite, seed, record_property):
        request, solving, oracle = plan_case(seed)
        result = plans.solve(suite, request, **solving)
        summary = result.summary
        record_property("status", ff.SolveStatus.Name(summary.status))
        assert_true_claims(summary, oracle.optimum)  # the bounds leave N-1 out too
        if summary.status in (FEASIBLE, OPTIMAL):
            assert summary.objective == pytest.approx(oracle.cost_of(result), rel=1e-5, abs=1e-6)

    @every_seed
    def test_the_bounds_of_large_sites_hold_on_thinned_routes(self, seed, monkeypatch):
        request, _, oracle = plan_case(seed)
        monkeypatch.setattr(straight_routes, "ALL_PAIRS_UP_TO", 0)
        problem = PlanningProblem(request)
        run = Run()
        infeasibility.prove(problem, run)
        shortest_tree.prove(problem, run)
        assert at_most(run.lower_bound, oracle.optimum)


class TestSize:
    @every_seed
    def test_mixed_cases_claim_nothing_false(self, suite, seed, record_property):
        request, solving, oracle = size_case(suite, seed)
        result = plans.solve(suite, request, **solving)
        summary = result.summary
        record_property("status", ff.SolveStatus.Name(summary.status))
        assert_true_claims(summary, oracle.optimum)
        answer = oracle.number_of(result)
        if summary.status in (FEASIBLE, OPTIMAL):
            assert oracle.violations[answer] == 0
            assert summary.objective == pytest.approx(oracle.costs[answer], rel=1e-6, abs=1e-6)
        if runs_in_full(solving):
            if "engines_differ" in codes(result):  # then no proof counts
                assert any(load.const_z_p_percent for load in request.network.loads)
            elif "tap_hunting" in codes(result):
                assert summary.status not in (OPTIMAL, INFEASIBLE)
            elif "representative_snapshots" in codes(result):
                assert (summary.status == FEASIBLE) == (oracle.optimum < math.inf)
                assert summary.status != FEASIBLE or summary.objective <= oracle.optimum * 1.001
                return
            else:
                assert summary.status in (OPTIMAL, INFEASIBLE)
            assert oracle.violations[answer] <= oracle.violations.min() + VIOLATION_STEP_PU

    @every_seed
    def test_every_choice_within_limits_is_in_the_floor_and_no_dearer_there(self, suite, seed):
        request, _, oracle = size_case(suite, seed)
        network = NetworkToSize(request)
        problem = network.problem(network.cases)
        if features_of(request.network, problem.grid, problem.snapshots) - floor.FLOOR.holds_for:
            pytest.skip("The floor does not hold for this network.")
        model = floor.floor_model(problem)
        catalogue = problem.settings.catalogue
        names = zip(catalogue.index.names(catalogue.type_of), catalogue.circuits, strict=True)
        option_named = {name: option for option, name in enumerate(names)}
        ids = problem.grid.edges.branches.names(problem.lines)
        for number in np.flatnonzero(oracle.violations == 0):
            chosen = np.full(len(ids), problem.choices.keep)
            for id_, option in oracle.choices[number].items():
                chosen[ids.index(id_)] = option_named[option.type, option.circuits]
            assert picked(model.carries, chosen).all()
            assert not model.excess(model.levels(chosen)).any()
            assert at_most(picked(model.cost, chosen).sum() + model.constant, oracle.costs[number])
