"""The neighbourhood search of `auto`.

Each round proposes a state by annealing on the estimate, descends from it by branch exchanges that
the evaluator confirms, and then takes from it those groups of loops that beat the best state's.
With several objectives, rounds on weighted sums seed a Pareto local search.
"""

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.network.topology import components
from feederforge_services.reconfiguration.methods import trees
from feederforge_services.reconfiguration.methods.enumeration import moved, neighbours
from feederforge_services.reconfiguration.methods.task import Scores, Task

# Effort is counted in nominal seconds, not by the clock, so that a seed fixes the answer.
SECONDS_PER_BATCH = 0.0015
SECONDS_PER_ANNEALED_NODE = 4e-9
BATCH_SECONDS = 0.02  # a larger neighbourhood is cut down to its most promising moves
MOST_SECONDS = 25.0
PATIENCE_SECONDS_PER_LOOP = 0.05  # without a gain, a search this long is enough
VIOLATION_WEIGHT = 100.0
GAIN = 1e-7  # relative; also the price of an operation, which breaks ties


class Search:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        self._task, self._rng = task, rng
        self._width = max(int(BATCH_SECONDS / task.seconds_per_state), len(task.start))
        self._currents = task.currents(task.start)
        self._weights = np.ones(task.archive.objectives.shape[1])
        self._limits_bind = False
        self.seconds = 0.0

    def run(self, most_seconds: float = MOST_SECONDS) -> None:
        task, count = self._task, len(self._weights)
        scores = self._evaluate(task.start[None], None)
        if not len(task.start):
            return
        solved = np.nan_to_num(scores.objectives[0])
        scale = np.where(solved > 0, solved, 1.0)
        if count == 1:
            self._weights = 1 / scale
            self._optimise(task.start, most_seconds)
            return
        mixes = np.vstack(
            [np.eye(count) + 1e-3, np.ones(count), self._rng.dirichlet(np.ones(count), count)]
        )
        for mix in mixes:
            self._weights = mix / scale
            known = task.archive.objectives @ self._weights
            start = task.archive.states[known.argmin()] if len(known) else task.start
            self._optimise(start, self.seconds + most_seconds / 2 / len(mixes), patience=0.3)
        self._explore_front(most_seconds)

    def _evaluate(self, states: Ints, near: Ints | None) -> Scores:
        self.seconds += SECONDS_PER_BATCH + len(states) * self._task.seconds_per_state
        return self._task.evaluate(states, near)

    def _merit(self, states: Ints, near: Ints | None = None) -> Floats:
        scores = self._evaluate(states, near)
        value = scores.objectives @ self._weights + GAIN * scores.operations
        penalty = VIOLATION_WEIGHT * scores.violation + (scores.violation > 0)
        if len(states) > 1 and np.isfinite(value).any():
            self._limits_bind |= bool(penalty[np.nanargmin(value)] > 0)
        return np.nan_to_num(value + penalty, nan=np.inf, posinf=np.inf)

    def _optimise(self, start: Ints, until: float, patience: float = 1.0) -> None:
        began, loops = self.seconds, len(start)
        best, least = self._descend(start)
        gained, number = self.seconds, 0
        while self.seconds < until:
            enough = patience * PATIENCE_SECONDS_PER_LOOP * loops * (1 + self._limits_bind)
            if self.seconds - gained > max(min(enough, 5.0), (gained - began) / 2) and number >= 6:
                return
            state, merit = self._descend(self._propose(best, number))
            if merit < least:
                state, merit, best, least = best, least, state, merit
                gained = self.seconds if merit - least > 10 * GAIN else gained
                self._currents = self._task.currents(best)
            child = self._cross(best, least, state)
            if child is not None:
                child, merit = self._descend(child)
                if merit < least:
                    gained = self.seconds if least - merit > 10 * GAIN else gained
                    best, least = child, merit
            number += 1

    def _propose(self, best: Ints, number: int) -> Ints:
        task, rng, graph = self._task, self._rng, self._task.graph
        mix = self._weights * np.nan_to_num(
            task.archive.objectives.mean(axis=0) if len(task.archive) else 1
        )
        by_loss = task.loss_objective is not None and mix[task.loss_objective] >= mix.sum() / 2
        if number % 2 and (self._limits_bind or not by_loss):
            return self._kick(best)
        if number % 4 == 3 or not by_loss:  # the estimate has blind spots: look at it askew
            graph = graph._replace(
                resistance=graph.resistance * rng.lognormal(0, 0.5, len(graph.ends))
            )
        tree = trees.grow(graph, best, self._currents)
        per_loop = (graph.resistance[tree.edge[1:]] * abs(tree.flow[1:]) ** 2).sum() / len(best)
        sweeps, patches = min(30 * 2 ** (number // 2), 1000), 0
        nodes: float = graph.size + 20 * len(best)  # that a sweep visits
        if number >= 4 and number % 3 and len(best) > trees.LARGEST_PATCH:
            sweeps, patches = 40, 3 * len(best)
            nodes *= 3 * trees.LARGEST_PATCH / 2 + patches / sweeps
        hottest = per_loop * 10 ** rng.uniform(-1.5, 0) + 1e-12
        temperatures = np.append(np.geomspace(hottest, hottest / 300, sweeps), np.zeros(3))
        self.seconds += sweeps * nodes * 3 * SECONDS_PER_ANNEALED_NODE
        return trees.anneal(
            graph, best, self._currents, task.option_cost, task.max_operations,
            temperatures, patches, int(rng.integers(2**31)),
        )  # fmt: skip

    def _kick(self, state: Ints) -> Ints:
        """A few random exchanges, more often of the kind that the estimate finds cheap."""
        state = state.copy()
        for _ in range(int(self._rng.integers(2, 5)) + len(state) // 20):
            moves = self._moves(state)
            if len(moves.slot):
                rank = int(len(moves.slot) * self._rng.random() ** 2)
                pick = np.argpartition(moves.estimate, rank)[rank]
                state[moves.slot[pick]] = moves.option[pick]
        return state

    def _moves(self, state: Ints) -> trees.Moves:
        graph = self._task.graph
        moves = trees.exchanges(graph, state, self._currents)
        operations = graph.option_operations
        now = graph.all_closed_operations + operations[state].sum()
        after = now + operations[moves.option] - operations[state[moves.slot]]
        allowed = (moves.option != state[moves.slot]) & (
            after <= max(self._task.max_operations, now)
        )
        return trees.Moves(*(column[allowed] for column in moves))

    def _descend(self, state: Ints) -> tuple[Ints, float]:
        merit = np.inf
        while True:
            moves = self._moves(state)
            chosen = self._promising(moves)
            slots, options = moves.slot[chosen], moves.option[chosen]
            states = np.vstack([state, moved(state, slots, options)])
            merits = self._merit(states, state)
            merit = merits[0]
            better = np.flatnonzero(merits[1:] < merit - GAIN / 2)
            if not len(better):
                return state, float(merit)
            better = better[np.argsort(merits[1:][better], kind="stable")]
            better = better[trees.apart(self._task.graph, state, slots[better])]
            groups = [(slots[[move]], options[[move]]) for move in better]
            state = self._combine(state, groups)

    def _promising(self, moves: trees.Moves) -> Ints:
        count = len(moves.slot)
        if count <= self._width:
            return np.arange(count)
        ranked = np.argsort(moves.estimate, kind="stable")
        if self._limits_bind or len(self._weights) > 1 or self._task.loss_objective is None:
            rest = self._rng.choice(ranked[self._width // 2 :], self._width // 2, replace=False)
            return np.concatenate([ranked[: self._width // 2], rest])
        return ranked[: self._width]

    def _combine(self, state: Ints, groups: list[tuple[Ints, Ints]]) -> Ints:
        """Each group of changes helps alone, the first the most. Make as many as help together."""
        counts = np.unique(np.geomspace(1, len(groups), 6).round().astype(int))
        states = np.tile(state, (len(counts), 1))
        for number, (slots, options) in enumerate(groups):
            states[np.ix_(counts > number, slots)] = options
        return states[self._merit(states, state).argmin() if len(groups) > 1 else 0]

    def _cross(self, best: Ints, merit: float, other: Ints) -> Ints | None:
        """Take the other state's options in each cluster of overlapping loops where that helps."""
        graph = self._task.graph
        slots, options = np.flatnonzero(~np.isin(best, other)), other[~np.isin(other, best)]
        moves = trees.exchanges(graph, best, self._currents)
        on = np.isin(moves.slot, slots) & np.isin(moves.option, options)
        links = np.column_stack([moves.slot[on], len(best) + moves.option[on]])
        label = components(len(best) + len(graph.option_edge), links)
        groups = [
            (slots[label[slots] == cluster], options[label[len(best) + options] == cluster])
            for cluster in np.unique(label[slots])
        ]
        if len(groups) < 2:
            return None
        states = np.tile(best, (len(groups), 1))
        for state, (own, theirs) in zip(states, groups, strict=True):
            state[own] = theirs
        merits = self._merit(states, best)
        helpful = [
            groups[i] for i in np.argsort(merits, kind="stable") if merits[i] < merit - GAIN / 2
        ]
        return self._combine(best, helpful) if helpful else None

    def _explore_front(self, until: float) -> None:
        """Evaluate the neighbours of each state on the front, until all have been explored."""
        archive, explored = self._task.archive, set()
        while self.seconds < until:
            keys = [state.tobytes() for state in np.sort(archive.states, axis=1)]
            fresh = [row for row, key in enumerate(keys) if key not in explored]
            if not fresh:
                return
            batch, size = [], 0
            for row in self._rng.permutation(fresh):
                explored.add(keys[row])
                near = neighbours(self._task.graph, archive.states[row])
                batch.append(self._rng.permutation(near)[: self._width])
                size += len(batch[-1])
                if size >= self._width / 2:
                    break
            self._evaluate(np.concatenate(batch), archive.states[row] if len(batch) == 1 else None)
