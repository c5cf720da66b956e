"""The swarm, and warm starts."""

import itertools

import numpy as np
import pytest

import feederforge as ff
from feederforge_services.layout.methods.swarm import tree_of
from tests.support.sites import random_site


def test_the_swarm_finds_a_small_shortest_tree(suite):
    site = ff.Site(random_site(np.random.default_rng(2), loads=6))
    lengths = [
        suite.layout(site, method="fuzzy-pso", seed=seed, iterations=200).length_m
        for seed in range(6)
    ]
    assert min(lengths) == pytest.approx(suite.layout(site).length_m)


def test_every_pruefer_code_gives_another_tree():
    codes_of_five_points = itertools.product(range(5), repeat=3)
    trees = {
        frozenset(map(frozenset, tree_of(np.array(code)).tolist())) for code in codes_of_five_points
    }
    assert len(trees) == 125
    assert all(frozenset().union(*tree) == set(range(5)) for tree in trees)


def test_a_warm_start_is_never_lost(suite):
    site = ff.Site(random_site(np.random.default_rng(2), loads=30))
    good = suite.layout(site, feeder_capacity_kva=1500, max_evaluations=2_000_000)
    warm = suite.layout(site, feeder_capacity_kva=1500, max_evaluations=1, warm_start=good.lines)
    cold = suite.layout(site, feeder_capacity_kva=1500, max_evaluations=1)
    assert warm.cost == pytest.approx(good.cost)
    assert cold.cost > good.cost
