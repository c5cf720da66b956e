"""Radial states of large networks, to screen."""

import numpy as np

import feederforge as ff
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.methods import trees
from feederforge_services.reconfiguration.methods.enumeration import moved
from feederforge_services.reconfiguration.problem import Problem
from feederforge_services.reconfiguration.switchgear import Switchgear


def problem_of(network: ff.Network) -> Problem:
    from feederforge.v1.reconfiguration_pb2 import SwitchingRules

    return Problem.of(Switchgear.of(network.message, Grid.of(network.message), SwitchingRules()))


def random_states(network: ff.Network, count: int, exchanges: int, seed: int = 0) -> np.ndarray:
    """Up to `count` distinct open sets, each this many random branch exchanges from the stored one.

    A loop that is closed as stored stays closed.
    """
    problem, rng = problem_of(network), np.random.default_rng(seed)
    stored, no_load = problem.grid.switches.open, np.zeros(problem.graph.size, complex)
    start = problem.nearest_state(stored)
    is_tie = stored[problem.option_switches[start, 0]]

    def choices(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moves = trees.exchanges(problem.graph, state, no_load)
        other = is_tie[moves.slot] & (moves.option != state[moves.slot])
        return moves.slot[other], moves.option[other]

    if exchanges == 1:
        states = rng.permutation(moved(start, *choices(start)))[:count]
    else:
        states = np.tile(start, (count, 1))
        for state in states:
            for _ in range(exchanges):
                slots, options = choices(state)
                slot = rng.integers(len(state))
                if len(own := options[slots == slot]):
                    state[slot] = own[rng.integers(len(own))]
    open_sets = np.sort(problem.open_rows(states[:, is_tie]), axis=1)
    return rng.permutation(np.unique(open_sets, axis=0))
