"""Solves candidates with pandapower, and gives the same figures as the sweep."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import InputError
from feederforge_services.base.workers import Workers
from feederforge_services.evaluator.kernel.layout import SLACK_PU, Results
from feederforge_services.evaluator.reference import build, origin
from feederforge_services.evaluator.reference.binding import Binding, Row
from feederforge_services.evaluator.reference.frames import Changes
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots

RUNS_PER_TASK = 32
SIDES = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


@dataclass(frozen=True)
class Candidate:
    position: int  # in the results
    open: Flags
    outages: Sequence[int]
    conductors: dict[int, Floats]  # by line: a row of Model.conductors
    snapshots: Sequence[int]


class Reference:
    def __init__(self, network: Network, grid: Grid, workers: Workers) -> None:
        self._network, self._grid, self._workers = network, grid, workers

    @cached_property
    def _binding(self) -> Binding:
        negligible = build.negligible_lines(self._grid)
        document = origin.own_document(self._network)
        if document is not None and (self._network.origin.reference_only or not negligible.any()):
            return origin.bind(document, self._grid)
        return build.build(self._network, self._grid)

    def export(self, open_switches: Flags) -> bytes:
        document = origin.own_document(self._network)
        if document is not None:
            return origin.export(document, self._grid, open_switches)
        changes = dict(_switching(self._binding, open_switches, ()))
        return str(self._workers.call("to_json", self._binding.frames, changes)).encode()

    def evaluate(
        self,
        candidates: Sequence[Candidate],
        snapshots: Snapshots,
        limits: Sequence[Floats],
        results: Results,
        threads: Executor,
    ) -> Iterator[None]:
        """Write the candidates' electrical figures, pausing now and then."""
        binding = self._binding
        sized = sorted({line for candidate in candidates for line in candidate.conductors})
        winding_out = any(binding.branches[b].winding for c in candidates for b in c.outages)
        own_file = bool(self._network.origin.reference_only)
        if winding_out and own_file:
            raise InputError("pandapower cannot take one winding of this network's trafo3w out.")
        if (winding_out or sized) and not own_file:
            binding = build.build(self._network, self._grid, sized)

        def solve(runs: Sequence[tuple[Candidate, int]]) -> list[Any]:
            changes = [self._changes(binding, candidate, snapshots, s) for candidate, s in runs]
            return list(
                zip(runs, self._workers.call("solve", binding.frames, changes), strict=True)
            )

        for candidate in candidates:
            results.figures[:5, candidate.position] = 0, np.inf, 0, 0, 0
        runs = [(candidate, s) for candidate in candidates for s in candidate.snapshots]
        tasks = [runs[i : i + RUNS_PER_TASK] for i in range(0, len(runs), RUNS_PER_TASK)]
        for solved in threads.map(solve, tasks):
            for (candidate, snapshot), solution in solved:
                share = snapshots.hours[snapshot] / snapshots.hours.sum()
                weight = share if len(candidate.snapshots) > 1 else 1.0
                self._add(binding, solution, weight, limits, results, candidate)
            yield

    def _changes(
        self, binding: Binding, candidate: Candidate, snapshots: Snapshots, snapshot: int
    ) -> Changes:
        changes, frames = _switching(binding, candidate.open, candidate.outages), binding.frames
        for line, (r, x, b, max_a) in candidate.conductors.items():
            cells = {
                "r_ohm_per_km": r,
                "x_ohm_per_km": x or r * 1e-7,
                "max_i_ka": max_a / 1e3,
                "g_us_per_km": 0,
            }
            cells |= {"c_nf_per_km": b * 1e9 / (2 * math.pi * frames.f_hz), "parallel": 1, "df": 1}
            cells |= {"length_km": max(self._grid.edges.length_km[line], 1e-4)}
            for column, value in cells.items():
                changes["line", column][binding.branches[line].position] = value
        if not snapshots.given:
            return dict(changes)

        bus_index = frames["bus"].index
        factors = zip(binding.buses, snapshots.bus_load_factors(snapshot).tolist(), strict=True)
        load = {float(bus_index[row]): factor for row, factor in factors if row >= 0}
        for table in ("load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "gen"):
            columns = frames[table].columns
            for row, bus in enumerate(columns.get("bus", ())):
                factor = (
                    snapshots.generation_factor[snapshot] if "gen" in table else load[float(bus)]
                )
                stored = columns["scaling"][row] if "scaling" in columns else None
                changes[table, "scaling"][row] = factor * (1 if stored is None else float(stored))
        if snapshots.source_voltage is not None:
            voltage = snapshots.source_voltage[snapshot]
            changes["ext_grid", "vm_pu"] = dict.fromkeys(range(len(frames["ext_grid"])), voltage)
            slack = frames["gen"].columns.get("slack", ())
            changes["gen", "vm_pu"] = {
                row: voltage for row, is_slack in enumerate(slack) if is_slack
            }
        return dict(changes)

    def _add(
        self, binding: Binding, solution: Any, weight: float,
        limits: Sequence[Floats], results: Results, candidate: Candidate,
    ) -> None:  # fmt: skip
        figures, grid = results.figures[:5, candidate.position], self._grid
        if solution is None:
            figures[:] = np.nan
            return
        buses = np.array(
            [np.append(solution["bus"][c], np.nan)[binding.buses] for c in ("vm_pu", "va_degree")]
        )
        rows = [_branch(solution, row) for row in binding.branches]
        flows = np.nan_to_num(rows).reshape(-1, 6).T
        count, max_a = flows.shape[1], grid.edges.circuits.max_a[: len(rows)]
        rated = np.asarray(np.isfinite(max_a).any(axis=1))
        rated[list(candidate.conductors)] = True
        is_winding = rated & grid.buses.internal[grid.edges.ends[:count]].any(axis=1)
        amperes = np.where(
            is_winding, (flows[2:4] * np.isfinite(max_a.T)).max(axis=0), flows[2:4].max(axis=0)
        )
        loading = np.where(is_winding, 100 * amperes / max_a.min(axis=1), flows[4] * rated)
        branches = np.array([flows[0], flows[1], amperes, loading, flows[5]])
        voltage = np.where(grid.buses.internal, np.nan, buses[0])
        excess = np.concatenate(
            [
                np.maximum(limits[0] - voltage, voltage - limits[1]),
                (branches[3] - limits[2][:count]) / 100,
            ]
        )
        figures[0] += weight * branches[4, grid.edges.counts_loss[:count]].sum()
        figures[1] = np.minimum(figures[1], np.fmin.reduce(voltage, initial=np.inf))
        figures[2] = np.maximum(figures[2], np.fmax.reduce(voltage, initial=0))
        figures[3] = np.maximum(figures[3], branches[3].max(initial=0))
        figures[4] += excess[excess > SLACK_PU].sum()
        if results.buses.shape[1]:
            results.buses[:, candidate.position], results.branches[:, candidate.position] = (
                buses,
                branches,
            )


def _switching(binding: Binding, open_switches: Flags, outages: Sequence[int]) -> Changes:
    changes: Changes = defaultdict(dict)
    turned_off = [
        row for switch in np.flatnonzero(open_switches) for row in binding.switches[switch]
    ]
    for row in turned_off + [binding.branches[branch] for branch in outages]:
        changes[row.state_column][row.position] = False
    return changes


def _branch(solution: Any, row: Row) -> tuple[float, ...]:
    """kW and kvar at the from end, amperes at each end, loading and loss."""
    if row.table == "switch":  # pandapower fuses its buses, and gives no flow
        return (0.0,) * 6
    cells = {column: values[row.position] for column, values in solution[row.table].items()}
    sides, loss = SIDES.get(row.table, (row.winding, row.winding)), cells["pl_mw"] * 1e3
    sign = 1
    if row.winding in ("mv", "lv"):  # its figures are at its terminal; "hv" has the whole loss
        sign, loss = -1, 0.0
    return (
        sign * cells[f"p_{sides[0]}_mw"] * 1e3,
        sign * cells[f"q_{sides[0]}_mvar"] * 1e3,
        *(cells[f"i_{side}_ka"] * 1e3 for side in sides),
        cells.get("loading_percent", 0.0),
        loss,
    )
