"""The balanced sweep as an engine."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge_services.evaluator.candidates import Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.balanced.building import (
    build_model,
    with_loads,
    with_powers,
)
from feederforge_services.evaluator.engines.balanced.meshes import MAX_CHORDS
from feederforge_services.evaluator.engines.balanced.model import BalancedModel
from feederforge_services.evaluator.engines.engine import Engine
from feederforge_services.evaluator.kernel.runner import Kernel
from feederforge_services.evaluator.results import Results
from feederforge_services.network.features import reference_only_elements
from feederforge_services.network.grid import Grid


class SweepSolver:
    """Solves a session's candidates in the kernel's one pass."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._model = build_model(conditions)
        self._kernel = Kernel(conditions, self._model)

    def __call__(self, candidates: Candidates, results: Results) -> None:
        model = self._model
        grid = self._conditions.network.grid
        if candidates.snapshots is not self._conditions.snapshots:
            model = with_loads(model, grid, candidates.snapshots)
        if candidates.scaling:
            model = with_powers(model, candidates.scaling.applied_to(grid), candidates.snapshots)
        self._kernel.run(candidates, results, model)
        if self._conditions.setup.details:
            _add_source_voltages(model, candidates, results)
            _add_switch_figures(grid, results)

        # Loops between unequal sources can defeat a sweep where Newton-Raphson succeeds.
        has_loops = results.status == pb.CANDIDATE_STATUS_NOT_RADIAL
        too_meshed = results.arrays.too_meshed
        results.pending = results.unsolved & (too_meshed | has_loops)
        if too_meshed.any():
            results.why_pending = f"The sweep takes at most {MAX_CHORDS} loops."


def _add_source_voltages(model: BalancedModel, candidates: Candidates, results: Results) -> None:
    """Write the details of the source buses, which are in no part."""
    sources = np.flatnonzero(model.source_voltage)
    snapshots = candidates.changes.snapshots if candidates.picks_snapshots else [0]
    voltage = np.outer(model.source_level[snapshots], model.source_voltage[sources])
    results.figures["bus_voltage_pu"][:, sources] = abs(voltage)
    results.figures["bus_angle_degree"][:, sources] = np.angle(voltage, deg=True)


def _add_switch_figures(grid: Grid, results: Results) -> None:
    """Write the details of the rated switches, from the currents at their edges' ends."""
    rated = grid.rated_switches
    if rated:
        currents = rated.currents_a(results.arrays.end_amperes.reshape(-1, len(grid.edges), 2))
        results.figures["switch_current_a"][:] = currents
        results.figures["switch_loading_percent"][:] = rated.loadings_percent(currents)


BALANCED = Engine(
    name="the sweep",
    number=pb.ENGINE_SWEEP,
    cannot_model=reference_only_elements,
    prepare=SweepSolver,
    surveys=True,
)
