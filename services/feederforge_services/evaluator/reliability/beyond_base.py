"""The indices of a batch's candidates, where the kernel's base model is not enough."""

from dataclasses import replace

import numpy as np

from feederforge_services.base import clock
from feederforge_services.evaluator.candidates import Candidate, Candidates
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.reliability.data import ReliabilityData
from feederforge_services.evaluator.reliability.device_graph import DeviceGraph
from feederforge_services.evaluator.reliability.effects import Effects
from feederforge_services.evaluator.results import Results
from feederforge_services.network.grid import Grid


def replace_indices(
    conditions: Conditions, data: ReliabilityData, candidates: Candidates, results: Results
) -> None:
    """Work out anew, one by one, the indices of each candidate for which the kernel gave any."""
    figures = results.figures
    for row in np.flatnonzero(~np.isnan(figures["saifi"])).tolist():
        clock.checkpoint()
        graph = _graph_of(conditions.network.grid, data, candidates[row])
        effects = Effects(graph, data)
        figures["saifi"][row] = effects.per_customer(effects.interruptions).sum()
        figures["saidi"][row] = effects.per_customer(effects.hours).sum()
        figures["ens_kwh"][row] = effects.ens_kwh.sum()
        if conditions.setup.load_points:
            tallies = {"interruptions": effects.interruptions, "outage_hours": effects.hours}
            is_fed = effects.fed[graph.buses]
            for name, tally in tallies.items():
                figures[f"bus_{name}_per_year"][row, is_fed] = tally.suffered[graph.buses][is_fed]


def _graph_of(grid: Grid, data: ReliabilityData, candidate: Candidate) -> DeviceGraph:
    if candidate.outages:
        dead_end = grid.edges.dead_end.copy()
        dead_end[candidate.outages] = True
        grid = replace(grid, edges=replace(grid.edges, dead_end=dead_end))
    return DeviceGraph.of(grid, candidate.open, data.devices)
