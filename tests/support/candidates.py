"""Radial states of large networks, to screen."""

import numpy as np

import feederforge as ff
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.network.grid import Grid
from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.problem import (
    NO_SWITCH,
    ReconfigurationProblem,
)
from feederforge_services.reconfiguration.switchgear import Switchgear


def problem_of(
    network: ff.Network, rules: SwitchingRules | None = None, keep_live: bool = False
) -> ReconfigurationProblem:
    """Return a network's reconfiguration problem, as the service builds it."""
    grid = Grid.of(network.message)
    return ReconfigurationProblem.of(
        Switchgear.of(network.message, grid, rules or SwitchingRules()), keep_live=keep_live
    )


def random_states(network: ff.Network, count: int, exchanges: int, seed: int = 0) -> np.ndarray:
    """Return up to `count` distinct open sets, each this many random exchanges from the stored one.

    An exchange opens one switch. A loop that is closed as stored stays closed.
    """
    problem = problem_of(network)
    rng = np.random.default_rng(seed)
    stored = problem.grid.switches.open
    start = problem.nearest_state(stored)
    is_tie = stored[problem.option_switches[start, 0]]
    is_drawn = (problem.option_switches[:, 1:] == NO_SWITCH).all(axis=1)
    is_drawn[start] = True

    def moves_from(state: np.ndarray) -> trees.Moves:
        moves = trees.unloaded_exchanges(problem.graph, state)
        changes = moves.option != state[moves.slot]
        return moves.only(changes & is_tie[moves.slot] & is_drawn[moves.option])

    if exchanges == 1:
        moves = moves_from(start)
        states = rng.permutation(trees.moved(start, moves.slot, moves.option))[:count]
    else:
        states = np.tile(start, (count, 1))
        for state in states:
            for _ in range(exchanges):
                moves = moves_from(state)
                slot = rng.integers(len(state))
                options = moves.option[moves.slot == slot]
                if len(options):
                    state[slot] = options[rng.integers(len(options))]
    open_sets = np.sort(problem.open_sets(states[:, is_tie]), axis=1).astype(np.uint32)
    # The rows are padded with repeats, to leave room for options that open several switches.
    is_repeat = (open_sets[:, 1:] == open_sets[:, :-1]).all(axis=0)
    open_sets = np.delete(open_sets, 1 + np.flatnonzero(is_repeat), axis=1)
    return rng.permutation(np.unique(open_sets, axis=0))
