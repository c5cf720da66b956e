"""The highest initial three-phase short-circuit currents, by pandapower on the user's own file."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base import clock
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.evaluator.engines.pandapower import changes, origin, short_circuit_data
from feederforge_services.evaluator.engines.pandapower.binding import Binding
from feederforge_services.evaluator.engines.pandapower.engine import (
    MOST_BUSES_PER_TASK,
    MOST_RUNS_PER_TASK,
)
from feederforge_services.evaluator.engines.pandapower.frames import CellChange, Refusal
from feederforge_services.evaluator.engines.pandapower.short_circuit_data import NO_DATA
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.network import topology

NO_FILE = "The network has no pandapower file to take short-circuit data from."
EDITED = "The network was edited after its import, so its file's short-circuit data do not apply."


class _PreparedFile(NamedTuple):
    binding: Binding | None  # none if it lacks the data
    warnings: list[Finding]


class _Run(NamedTuple):
    switching: list[CellChange]
    rows: Ints  # of the case's buses in the file; -1 for one that is not to be faulted


def run_short_circuit(
    network: LoadedNetwork, request: pb.RunShortCircuitRequest
) -> pb.RunShortCircuitResponse:
    """Answer a RunShortCircuit call."""
    binding, warnings = network.derived(_prepared_file)
    response = pb.RunShortCircuitResponse(warnings=warnings)
    if binding is None:
        return response
    packed_frames = binding.packed_frames

    def solve(runs: list[_Run]) -> list[Floats] | Refusal:
        outcome: list[Floats] | Refusal = network.resources.workers.call(
            "short_circuit", packed_frames, [tuple(run) for run in runs]
        )
        return outcome

    for outcome in network.resources.waiters.map(solve, _tasks(network, binding, request.cases)):
        if isinstance(outcome, Refusal):
            message = f"pandapower cannot use the file's short-circuit data: {outcome.reason}."
            return pb.RunShortCircuitResponse(warnings=[Finding(code=NO_DATA, message=message)])
        for currents_ka in outcome:
            response.cases.add(current_ka=currents_ka.tolist())
    return response


def _prepared_file(network: LoadedNetwork) -> _PreparedFile:
    document = origin.read_document(network.message)
    if document is None:
        message = EDITED if network.message.origin.pandapower_json_zlib else NO_FILE
        return _PreparedFile(None, [Finding(code=NO_DATA, message=message)])
    binding = origin.bind(document, network.grid)
    if missing := short_circuit_data.missing_from_sources(binding.frames):
        return _PreparedFile(None, missing)
    return _PreparedFile(binding, short_circuit_data.prepare(binding, network.grid))


def _tasks(
    network: LoadedNetwork, binding: Binding, cases: Sequence[pb.ShortCircuitCase]
) -> Iterator[list[_Run]]:
    size = min(max(MOST_BUSES_PER_TASK // len(binding.buses), 1), MOST_RUNS_PER_TASK)
    runs = (_run_of(network, binding, case) for case in cases)
    while task := list(islice(runs, size)):
        yield task


def _run_of(network: LoadedNetwork, binding: Binding, case: pb.ShortCircuitCase) -> _Run:
    clock.checkpoint()
    grid = network.grid
    open_switches = network.open_switches(case)
    buses = grid.buses.index.find(case.buses, "`cases.buses`")
    # pandapower would let any gen feed an island.
    is_fed = topology.fed_buses(grid, open_switches)[buses]
    return _Run(
        changes.switching(binding, open_switches), np.where(is_fed, binding.buses[buses], -1)
    )
