"""The sweep against the reference, where every feature meets every other, at any load."""

import numpy as np
import pytest

import feederforge as ff
from tests.support import mixed, outcomes

STATES = 3
# Factors on load and generation alike, from a light load to far more than a network can carry.
FACTORS = np.geomspace(0.2, 40, 48)
ORDINARY_VOLTAGE_PU = (0.8, 1.2)  # generously
NEAR_COLLAPSE_PU = 0.55


def random_case(seed):
    """Return a network, profiles, and each random state's open set once for each snapshot."""
    rng = np.random.default_rng(seed)
    message = mixed.MixedNetwork(rng, stations=rng.integers(3, 10)).message
    if rng.random() < 0.25:
        kind = rng.choice(["z", "i"])
        for load in message.loads:
            load.const_z_p_percent = load.const_z_q_percent = 100 if kind == "z" else 0
            load.const_i_p_percent = load.const_i_q_percent = 100 if kind == "i" else 0
    generation_share = rng.choice([0, 0.3, 1, 1])
    snapshots = [
        ff.Snapshot(hours=1, load_factor=factor, generation_factor=factor * generation_share)
        for factor in FACTORS
    ]
    stored = np.array([switch.open for switch in message.switches], bool)
    states = [stored ^ (rng.random(len(stored)) < chance) for chance in (0, 0.12, 0.25)]
    open_sets = [np.flatnonzero(state).tolist() for state in states for _ in FACTORS]
    return ff.Network(message), ff.Profiles(snapshots=snapshots), open_sets, rng


def is_ordinary(batch):
    lowest, highest = ORDINARY_VOLTAGE_PU
    return (batch.min_voltage_pu > lowest) & (batch.max_voltage_pu < highest)


def assert_agree(first, rows, second):
    """Compare some rows of one batch with all of another."""
    first_solved = first.status[rows] != outcomes.NOT_CONVERGED
    second_solved = second.status != outcomes.NOT_CONVERGED
    assert first_solved[is_ordinary(second)].all()
    assert second_solved[is_ordinary(first)[rows]].all()
    # Near collapse the equations have a second, lower solution, which Newton-Raphson may find.
    is_lower_solution = second.min_voltage_pu < np.minimum(
        first.min_voltage_pu[rows] - 1e-3, NEAR_COLLAPSE_PU
    )
    both = first_solved & second_solved & ~is_lower_solution
    tolerances = {
        "status": {"abs": 0},
        "unserved_kw": {"abs": 1e-9},
        "min_voltage_pu": {"abs": 2e-6},
        "max_voltage_pu": {"abs": 2e-6},
        "loss_kw": {"rel": 1e-4, "abs": 1e-5},
        "max_loading_percent": {"rel": 1e-4, "abs": 1e-3},
        "violation_pu": {"rel": 1e-4, "abs": 1e-5},
    }
    for name, tolerance in tolerances.items():
        expected = pytest.approx(getattr(second, name)[both].tolist(), **tolerance)
        assert getattr(first, name)[rows][both].tolist() == expected, name


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=12))
def test_mixed_cases_claim_nothing_false(suite, seed):
    network, profiles, open_sets, rng = random_case(seed)
    snapshots = np.tile(np.arange(len(FACTORS)), STATES)

    def evaluate(rows, **options):
        chosen = [open_sets[row] for row in rows]
        options |= {"profiles": profiles, "snapshots": snapshots[rows], "solve_islanded": True}
        return suite.evaluate(network, chosen, **options)

    every = np.arange(len(open_sets))
    in_lanes = evaluate(every, engine="sweep")
    in_detail = evaluate(every, engine="sweep", details=True)
    assert_agree(in_lanes, every, in_detail)

    # The reference is slow. It gets one state's first load without a solution, and for each state
    # a random load and the heaviest that the sweep solves.
    by_state = every.reshape(STATES, -1)
    solved = in_lanes.status != outcomes.NOT_CONVERGED
    rows = [rng.choice(state[solved[state]]) for state in by_state if solved[state].any()]
    rows += [state[solved[state]][-1] for state in by_state if solved[state].any()]
    first_failures = [state[~solved[state]][0] for state in by_state if not solved[state].all()]
    rows += rng.permutation(first_failures)[:1].astype(int).tolist()
    reference = evaluate(rows, engine="pandapower", details=True)
    assert_agree(in_lanes, rows, reference)
    if reference.switch_current_a.size:
        ordinary = is_ordinary(reference)
        # pandapower gives all the buses that it fuses one bus's dependence on the voltage.
        models = {load.const_z_p_percent for load in network.message.loads}
        tolerance = 1e-4 if len(models) == 1 else 1e-3
        expected = pytest.approx(reference.switch_current_a[ordinary], rel=tolerance, abs=1e-3)
        assert in_detail.switch_current_a[rows][ordinary] == expected
