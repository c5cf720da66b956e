"""The neighbourhood search of `auto`.

Each round proposes a state by annealing on the estimate, descends from it by branch exchanges that
the evaluator confirms, and then takes from it those groups of loops that beat the best state's.
With several objectives, rounds on weighted sums seed a Pareto local search.
"""

from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.network.topology import components
from feederforge_services.reconfiguration.reconfigure import trees
from feederforge_services.reconfiguration.reconfigure.archive import StateScores
from feederforge_services.reconfiguration.reconfigure.methods import annealing
from feederforge_services.reconfiguration.reconfigure.methods.task import ReconfigurationTask
from feederforge_services.solving.run import Run

# Effort is counted in nominal seconds, not by the clock, so that a seed fixes the answer.
SECONDS_PER_BATCH = 0.0015
SECONDS_PER_ANNEALED_NODE = 4e-9
BATCH_SECONDS = 0.02  # a larger neighbourhood is cut down to its most promising moves
MOST_SECONDS = 25.0
PATIENCE_SECONDS_PER_LOOP = 0.05  # without a gain, a search this long is enough
MOST_PATIENCE_SECONDS = 5.0
FEWEST_ROUNDS = 6

MOST_BATCH_SLOTS = 8_000_000  # over all states of a batch
VIOLATION_WEIGHT = 100.0
LEAST_GAIN = 1e-7  # relative; also the price of an operation, which breaks ties


class _Ranked(NamedTuple):
    state: Ints
    merit: float  # the weighted objectives with the penalties; less is better


class _Change(NamedTuple):
    """New options for some slots, which keep a state radial."""

    slots: Ints
    options: Ints


class ExchangeSearch:
    def __init__(self, task: ReconfigurationTask, run: Run, rng: np.random.Generator) -> None:
        self._task = task
        self._graph = task.graph
        self._run = run
        self._rng = rng
        loops = len(task.start)
        batch_size = max(int(BATCH_SECONDS / task.seconds_per_state), loops)
        self._batch_size = min(batch_size, max(MOST_BATCH_SLOTS // max(loops, 1), 2))
        self._currents = task.currents(task.start)
        self._weights = np.ones(task.archive.objectives.shape[1])
        self._limits_bind = False
        self._seconds = 0.0  # nominal, spent so far

    def improve(self, most_seconds: float = MOST_SECONDS) -> None:
        """Search until more is unlikely to help, or until this nominal time has been spent."""
        task = self._task
        scores = self._evaluate(task.start[None], None)
        if not len(task.start):
            return
        at_start = np.nan_to_num(scores.objectives[0])
        scale = np.where(at_start > 0, at_start, 1.0)
        count = len(scale)
        if count == 1:
            self._weights = 1 / scale
            self._optimise(task.start, until=most_seconds)
            return
        random_mixes = self._rng.dirichlet(np.ones(count), count)
        mixes = np.vstack([np.eye(count) + 1e-3, np.ones(count), random_mixes])
        for mix in mixes:
            self._weights = mix / scale
            known = task.archive.objectives @ self._weights
            start = task.archive.states[known.argmin()] if len(known) else task.start
            self._optimise(start, until=self._seconds + most_seconds / 2 / len(mixes), patience=0.3)
        self._explore_front(until=most_seconds)

    def _evaluate(self, states: Ints, near: Ints | None) -> StateScores:
        self._seconds += SECONDS_PER_BATCH + len(states) * self._task.seconds_per_state
        return self._task.evaluate(states, near)

    def _merits(self, states: Ints, near: Ints) -> Floats:
        """Evaluate states, and note if the one with the best objectives breaks a limit."""
        scores = self._evaluate(states, near)
        value = scores.objectives @ self._weights + LEAST_GAIN * scores.operations
        penalty = VIOLATION_WEIGHT * scores.violation + (scores.violation > 0)
        if len(states) > 1 and np.isfinite(value).any():
            self._limits_bind |= bool(penalty[np.nanargmin(value)] > 0)
        return np.nan_to_num(value + penalty, nan=np.inf, posinf=np.inf)

    # Rounds

    def _optimise(self, start: Ints, *, until: float, patience: float = 1.0) -> None:
        """Run rounds on the present weights, until they stop gaining."""
        began = self._seconds
        best = self._descend(start)
        last_gain = self._seconds
        rounds = 0
        while self._seconds < until:
            enough = max(self._patience_seconds(patience), (last_gain - began) / 2)
            if self._seconds - last_gain > enough and rounds >= FEWEST_ROUNDS:
                return
            other = self._descend(self._propose(best.state, rounds))
            if other.merit < best.merit:
                best, other = other, best
                if other.merit - best.merit > 10 * LEAST_GAIN:
                    last_gain = self._seconds
                self._currents = self._task.currents(best.state)
            crossed = self._cross(best, other.state)
            if crossed is not None:
                child = self._descend(crossed)
                if best.merit - child.merit > 10 * LEAST_GAIN:
                    last_gain = self._seconds
                if child.merit < best.merit:
                    best = child
            rounds += 1

    def _patience_seconds(self, patience: float) -> float:
        seconds = patience * PATIENCE_SECONDS_PER_LOOP * len(self._task.start)
        if self._limits_bind:
            seconds *= 2
        return min(seconds, MOST_PATIENCE_SECONDS)

    def _propose(self, best: Ints, round_number: int) -> Ints:
        """Return a state to descend from. Rounds take turns among the ways to make one."""
        mostly_loss = self._is_mostly_loss()
        if round_number % 2 and (self._limits_bind or not mostly_loss):
            return self._kick(best)
        graph = self._graph
        if round_number % 4 == 3 or not mostly_loss:
            # Noise on the resistances leads to states that the estimate would always pass over.
            noise = self._rng.lognormal(0, 0.5, len(graph.ends))
            graph = graph._replace(resistance=graph.resistance * noise)
        return self._anneal(graph, best, round_number)

    def _is_mostly_loss(self) -> bool:
        """Return whether loss makes up at least half of the weighted objectives."""
        task = self._task
        if task.loss_column is None:
            return False
        typical = task.archive.objectives.mean(axis=0) if task.archive else 1
        shares = self._weights * np.nan_to_num(typical)
        return bool(shares[task.loss_column] >= shares.sum() / 2)

    def _anneal(self, graph: trees.ExchangeGraph, best: Ints, round_number: int) -> Ints:
        """Anneal for longer as the rounds go on. Two of three later rounds work in patches."""
        loops = len(best)
        nodes_per_sweep: float = graph.size + 20 * loops
        if round_number >= 4 and round_number % 3 and loops > annealing.LARGEST_PATCH:
            sweeps = 40
            patches = 3 * loops
            nodes_per_sweep *= 3 * annealing.LARGEST_PATCH / 2 + patches / sweeps
        else:
            sweeps = min(30 * 2 ** (round_number // 2), 1000)
            patches = 0
        self._seconds += sweeps * nodes_per_sweep * 3 * SECONDS_PER_ANNEALED_NODE

        tree = trees.grow(graph, best, self._currents)
        loss = (graph.resistance[tree.edge[1:]] * abs(tree.flow[1:]) ** 2).sum()
        hottest = loss / loops * 10 ** self._rng.uniform(-1.5, 0) + 1e-12
        settings = annealing.AnnealingSettings(
            option_cost=self._task.option_cost,
            max_operations=self._task.max_operations,
            temperatures=np.append(np.geomspace(hottest, hottest / 300, sweeps), np.zeros(3)),
        )
        seed = int(self._rng.integers(2**31))
        return annealing.anneal(
            graph, best, self._currents, settings, self._run, patches=patches, seed=seed
        )

    def _kick(self, state: Ints) -> Ints:
        """Make a few random exchanges, more often of the kind that the estimate finds cheap."""
        state = state.copy()
        for _ in range(int(self._rng.integers(2, 5)) + len(state) // 20):
            self._run.raise_if_stopped()
            moves = self._allowed_moves(state)
            if len(moves.slot):
                rank = int(len(moves.slot) * self._rng.random() ** 2)
                chosen = np.argpartition(moves.estimate, rank)[rank]
                state[moves.slot[chosen]] = moves.option[chosen]
        return state

    # Descent

    def _allowed_moves(self, state: Ints) -> trees.Moves:
        """Return the exchanges that keep the limit on operations, or break it no further."""
        moves = trees.exchanges(self._graph, state, self._currents)
        replaced = state[moves.slot]
        option_operations = self._graph.option_operations
        before = self._task.problem.operations(state)
        after = before + option_operations[moves.option] - option_operations[replaced]
        allowed = after <= max(self._task.max_operations, before)
        return moves.only(allowed & (moves.option != replaced))

    def _descend(self, state: Ints) -> _Ranked:
        """Make exchanges that the evaluator confirms, until none gains."""
        while True:
            moves = self._promising(self._allowed_moves(state))
            states = np.vstack([state, trees.moved(state, moves.slot, moves.option)])
            merits = self._merits(states, near=state)
            gaining = _gaining(merits[1:], merits[0])
            if not len(gaining):
                return _Ranked(state, float(merits[0]))
            gaining = gaining[trees.disjoint_loops(self._graph, state, moves.slot[gaining])]
            changes = [_Change(moves.slot[[move]], moves.option[[move]]) for move in gaining]
            state = self._combine(state, changes)

    def _promising(self, moves: trees.Moves) -> trees.Moves:
        """Return one batch of the moves: the best by the estimate, or half if that may mislead."""
        size = self._batch_size
        if len(moves.slot) <= size:
            return moves
        ranked = np.argsort(moves.estimate, kind="stable")
        if self._limits_bind or len(self._weights) > 1 or self._task.loss_column is None:
            at_random = self._rng.choice(ranked[size // 2 :], size // 2, replace=False)
            return moves.only(np.concatenate([ranked[: size // 2], at_random]))
        return moves.only(ranked[:size])

    def _combine(self, state: Ints, changes: list[_Change]) -> Ints:
        """Make as many changes as help together. Each helps alone, the first the most."""
        counts = np.unique(np.geomspace(1, len(changes), 6).round().astype(int))
        states = np.tile(state, (len(counts), 1))
        for position, change in enumerate(changes):
            states[np.ix_(counts > position, change.slots)] = change.options
        if len(changes) == 1:
            return states[0]
        return states[self._merits(states, near=state).argmin()]

    def _cross(self, best: _Ranked, other: Ints) -> Ints | None:
        """Take the other state's options in each cluster of overlapping loops where that helps."""
        changes = self._changes_toward(best.state, other)
        if len(changes) < 2:
            return None
        states = np.tile(best.state, (len(changes), 1))
        for state, change in zip(states, changes, strict=True):
            state[change.slots] = change.options
        gaining = _gaining(self._merits(states, near=best.state), best.merit)
        if not len(gaining):
            return None
        return self._combine(best.state, [changes[position] for position in gaining])

    def _changes_toward(self, state: Ints, other: Ints) -> list[_Change]:
        """Split the difference between two states into changes that can be made separately."""
        slots = np.flatnonzero(~np.isin(state, other))
        options = other[~np.isin(other, state)]
        moves = trees.unloaded_exchanges(self._graph, state)
        moves = moves.only(np.isin(moves.slot, slots) & np.isin(moves.option, options))
        # Slots and options are the vertices of one graph, the options numbered after the slots.
        links = np.column_stack([moves.slot, len(state) + moves.option])
        cluster = components(len(state) + len(self._graph.option_edge), links)
        cluster_of_slot = cluster[slots]
        cluster_of_option = cluster[len(state) + options]
        return [
            _Change(slots[cluster_of_slot == each], options[cluster_of_option == each])
            for each in np.unique(cluster_of_slot)
        ]

    # Several objectives

    def _explore_front(self, *, until: float) -> None:
        """Evaluate the neighbours of each state on the front, until all have been explored."""
        archive = self._task.archive
        explored = set()
        while self._seconds < until:
            keys = [state.tobytes() for state in np.sort(archive.states, axis=1)]
            unexplored = [row for row, key in enumerate(keys) if key not in explored]
            if not unexplored:
                return
            groups = []
            for row in self._rng.permutation(unexplored):
                explored.add(keys[row])
                groups.append(self._random_neighbours(archive.states[row]))
                if sum(map(len, groups)) >= self._batch_size / 2:
                    break
            near = archive.states[row] if len(groups) == 1 else None
            self._evaluate(np.concatenate(groups), near)

    def _random_neighbours(self, state: Ints) -> Ints:
        """Return up to one batch of the states that are one exchange away."""
        moves = trees.unloaded_exchanges(self._graph, state)
        moves = moves.only(moves.option != state[moves.slot])
        moves = moves.only(self._rng.permutation(len(moves.slot))[: self._batch_size])
        return trees.moved(state, moves.slot, moves.option)


def _gaining(merits: Floats, present: float) -> Ints:
    """Return the positions of the merits that beat the present one, the best first."""
    better = np.flatnonzero(merits < present - LEAST_GAIN / 2)
    return better[np.argsort(merits[better], kind="stable")]
