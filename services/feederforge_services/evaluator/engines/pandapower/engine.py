"""pandapower as an engine: each candidate and snapshot is one run in a worker process."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Network
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.candidates import Candidate, Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.engine import Engine
from feederforge_services.evaluator.engines.pandapower import building, changes, origin, tap_control
from feederforge_services.evaluator.engines.pandapower.binding import Binding
from feederforge_services.evaluator.engines.pandapower.frames import Outcome, Refusal, Solution
from feederforge_services.evaluator.engines.pandapower.scaling import Scaling
from feederforge_services.evaluator.engines.pandapower.solutions import SolutionReader, overall_of
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.results import Results
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

# A task is short, so that it can end before a cancel has to end its worker.
MOST_RUNS_PER_TASK = 12
MOST_BUSES_PER_TASK = 20_000  # over all its runs

SETPOINTS_DIFFER = "different setpoints"  # in pandapower's refusal


class _Run(NamedTuple):
    position: int  # of the candidate in its batch
    candidate: Candidate
    snapshot: int


def default_binding(network: LoadedNetwork) -> Binding:
    """Return the user's own file where pandapower can solve that, and else a network built anew."""
    document = origin.read_document(network.message)
    if document is not None:
        needs_file = bool(network.message.origin.reference_only)
        if needs_file or not building.negligible_lines(network.grid).any():
            binding = origin.bind(document, network.grid)
            if needs_file or not _leaves_open_branch_charged(binding, network.grid):
                return binding
    return building.build(network.message, network.grid)


def _leaves_open_branch_charged(binding: Binding, grid: Grid) -> bool:
    """Return whether a switch for a whole branch is at one end in the file, and that now matters."""
    edge = grid.switches.edge
    matters = grid.switches.cuts.all(axis=1) & (grid.edges.pi_models.y[edge] != 0).any(axis=1)
    return any(binding.switches[each][0].table == "switch" for each in np.flatnonzero(matters))


def _has_rival_setpoints(network: Network) -> bool:
    """Return whether two elements hold the very same bus at different voltages."""
    setpoints = {
        (source.bus, source.voltage_pu if source.HasField("voltage_pu") else 1.0)
        for source in network.sources
        if not source.out_of_service
    }
    setpoints |= {
        (generator.bus, generator.voltage_pu)
        for generator in network.generators
        if generator.HasField("voltage_pu") and not generator.out_of_service
    }
    return len({bus for bus, _ in setpoints}) < len(setpoints)


class ReferenceSolver:
    """Solves a session's pending candidates."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._network = conditions.network

    def __call__(self, candidates: Candidates, results: Results) -> None:
        if not results.pending.any():
            return
        resources = self._network.resources
        edges = self._network.grid.edges
        binding = self._binding_for(candidates)
        scaling = Scaling(binding, self._network.grid, candidates.snapshots, candidates.scaling)
        reader = SolutionReader(self._conditions, binding, candidates)
        packed_frames = binding.packed_frames

        def solve(runs: list[_Run]) -> Iterator[tuple[_Run, Outcome]]:
            all_changes = [
                changes.switching(binding, candidate.open, candidate.outages)
                + changes.sizing(binding, candidate.conductors, edges)
                + scaling.changes(snapshot)
                for _, candidate, snapshot in runs
            ]
            outcomes = resources.workers.call(
                "solve",
                packed_frames,
                binding.is_users_file,
                all_changes,
                self._conditions.tries_harder,
                [self._regulators(binding, run.candidate) for run in runs],
            )
            return zip(runs, outcomes, strict=True)

        hours = candidates.snapshots.hours
        weights = np.ones(len(hours)) if candidates.picks_snapshots else hours / hours.sum()
        _start_figures(results)
        for solved in resources.waiters.map(solve, self._tasks(candidates, results)):
            for run, outcome in solved:
                solution = self._solution_of(outcome)
                self._add(run, solution, reader, weights[run.snapshot], results)
        results.pending[:] = False

    def _regulators(self, binding: Binding, candidate: Candidate) -> list[tap_control.Regulator]:
        grid = self._network.grid
        if not grid.taps:
            return []
        closed = topology.closed_edges(grid, candidate.open)
        closed[candidate.outages] = False
        units = self._network.message.transformers
        numbers = (grid.taps.table["edge"] - grid.edges.line_count).tolist()
        ignored = np.array([units[number].tap_changer.ignored for number in numbers])
        return tap_control.regulators(binding, grid, closed, ignored)

    def _solution_of(self, outcome: Outcome) -> Solution | None:
        """Return a run's solution, if it has one. Raise if the network itself is refused.

        Closed couplers may join two voltage setpoints that differ. That is a fault of the state's,
        and only leaves the candidate without a solution.
        """
        if not isinstance(outcome, Refusal):
            return outcome
        if SETPOINTS_DIFFER in outcome.reason and not _has_rival_setpoints(self._network.message):
            return None
        raise InputError(f"`network`: pandapower refuses it: {outcome.reason}")

    def _binding_for(self, candidates: Candidates) -> Binding:
        """Return a network in which all that the candidates change can be changed."""
        network = self._network
        binding = network.derived(default_binding)
        outages = np.unique(candidates.changes.outages.values).tolist()
        sized_lines = np.unique(candidates.changes.sized_lines.values).tolist()
        takes_winding_out = any(binding.branches[branch].winding for branch in outages)
        if network.message.origin.reference_only:
            if takes_winding_out:
                raise InputError("pandapower cannot take one winding of a trafo3w out of service.")
            return binding
        if takes_winding_out or sized_lines:
            return building.build(network.message, network.grid, sized_lines)
        return binding

    def _tasks(self, candidates: Candidates, results: Results) -> Iterator[list[_Run]]:
        def each_run() -> Iterator[_Run]:
            for position in np.flatnonzero(results.pending).tolist():
                candidate = candidates[position]
                for snapshot in candidate.snapshots:
                    if np.isnan(results.figures["loss_kw"][position]):
                        break  # an earlier snapshot has no solution
                    yield _Run(position, candidate, snapshot)

        size = MOST_BUSES_PER_TASK // self._conditions.graph.bus_count
        size = 1 if self._network.grid.taps else min(max(size, 1), MOST_RUNS_PER_TASK)
        runs = each_run()
        while task := list(islice(runs, size)):
            yield task

    def _add(
        self,
        run: _Run,
        solution: Solution | None,
        reader: SolutionReader,
        weight: float,
        results: Results,
    ) -> None:
        """Add a run to its candidate's figures. A NaN in them stays."""
        figures = results.figures
        row = run.position
        if solution is None:
            for name in _STARTS.keys() & figures.keys():
                figures[name][row] = np.nan
            return
        details = reader.details(solution, run.candidate, run.snapshot)
        overall = overall_of(details, self._network.grid, self._conditions.limits)
        figures["loss_kw"][row] += weight * overall["loss_kw"]
        figures["violation_pu"][row] += overall["violation_pu"]
        for name, worse in _EXTREMES.items():
            figures[name][row] = worse(figures[name][row], overall[name])
        if self._conditions.setup.details:
            for name, values in details.items():
                figures[name][row] = values
        if taps := solution.get(tap_control.TAP_RESULTS):
            figures["hunting_taps"][row] += taps["hunts"].sum()
            if "tap_position" in figures:
                figures["tap_position"][row] = taps["position"]
                figures["tap_hunts"][row] = taps["hunts"]


_STARTS = {
    "loss_kw": 0.0,
    "min_voltage_pu": np.inf,
    "max_voltage_pu": 0.0,
    "max_loading_percent": 0.0,
    "violation_pu": 0.0,
    "hunting_taps": 0.0,  # only with controls
}
_EXTREMES = {
    "min_voltage_pu": np.minimum,
    "max_voltage_pu": np.maximum,
    "max_loading_percent": np.maximum,
}


def _start_figures(results: Results) -> None:
    for name in _STARTS.keys() & results.figures.keys():
        results.figures[name][results.pending] = _STARTS[name]


PANDAPOWER = Engine(
    name="pandapower",
    number=pb.ENGINE_PANDAPOWER,
    cannot_model=lambda network: [],  # what it cannot is refused when a file is read
    prepare=ReferenceSolver,
)
