"""power-grid-model and pandapower on the same network and candidates as the evaluator."""

import math
from functools import partial
from typing import Any

import numpy as np
import power_grid_model as pgm

import feederforge as ff
from benchmarks.measure import fastest
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid

REPEATS = 7  # of each timing, for both sides; the fastest counts
EXACT_METHODS = ("iterative_current", "newton_raphson")  # its linear methods are approximations


class PowerGridModel:
    """Every branch is its generic_branch or line, with the same per-unit circuit as the sweep's."""

    def __init__(self, network: ff.Network, threads: int) -> None:
        self._grid = grid = Grid.of(network.message)
        self._threads, buses, edges = threads, grid.buses, grid.edges
        self._stored = topology.cut_counts(grid, grid.switches.open) == 0
        self._first_edge = next_id = len(buses.index)

        def table(kind: str, count: int, **columns: Any) -> np.ndarray:
            nonlocal next_id
            rows = pgm.initialize_array("input", kind, count)
            rows["id"], next_id = np.arange(count) + next_id, next_id + count
            for name, values in columns.items():
                rows[name] = values
            return rows

        z, y, ratio = edges.circuits.z, edges.circuits.y.sum(axis=1), edges.circuits.ratio
        ohms, loaded = (
            buses.kv[edges.ends[:, 1]] ** 2,
            np.flatnonzero(buses.load - buses.generation),
        )
        sources, power = (
            np.flatnonzero(buses.is_source),
            (buses.load - buses.generation)[loaded] * 1e6,
        )
        branch = {
            "from_node": edges.ends[:, 0],
            "to_node": edges.ends[:, 1],
            "r1": z.real * ohms,
            "x1": z.imag * ohms,
        }
        branch |= {"from_status": self._stored[:, 0], "to_status": self._stored[:, 1]}
        self._kind = "generic_branch" if edges.transformer_count else "line"
        if edges.transformer_count:
            branch |= {
                "g1": y.real / ohms,
                "b1": y.imag / ohms,
                "k": abs(ratio),
                "theta": np.angle(ratio),
                "sn": 1e9,
            }
        else:
            branch |= {"c1": y.imag / ohms / (100 * math.pi), "tan1": 0, "i_n": 1e6}
        data = {
            self._kind: table(self._kind, len(edges), **branch),
            "sym_load": table(
                "sym_load",
                len(loaded),
                node=loaded,
                status=1,
                type=0,
                p_specified=power.real,
                q_specified=power.imag,
            ),
            "source": table(
                "source",
                len(sources),
                node=sources,
                status=1,
                u_ref=abs(buses.source_voltage[sources]),
                sk=1e20,
            ),
            "node": table(
                "node", len(buses.index), id=np.arange(len(buses.index)), u_rated=buses.kv * 1e3
            ),
        }
        self._loads, self._loaded, self._model = data["sym_load"], loaded, pgm.PowerGridModel(data)

    def switching(self, open_sets: np.ndarray) -> dict[str, Any]:
        """A sparse update: only the branches that change."""
        ids, statuses, starts = [], [], [0]
        for open_set in open_sets:
            mask = np.zeros(len(self._grid.switches.index), bool)
            mask[open_set] = True
            status = topology.cut_counts(self._grid, mask) == 0
            changed = np.flatnonzero((status != self._stored).any(axis=1))
            ids.append(changed + self._first_edge)
            statuses.append(status[changed])
            starts.append(starts[-1] + len(changed))
        rows = pgm.initialize_array("update", self._kind, starts[-1])
        rows["id"], (rows["from_status"], rows["to_status"]) = (
            np.concatenate(ids),
            np.concatenate(statuses).T,
        )
        return {self._kind: {"indptr": np.array(starts), "data": rows}}

    def loading(self, bus_factors: np.ndarray) -> dict[str, Any]:
        """A dense, columnar update without ids, which is its fastest form."""
        factors = bus_factors[:, self._loaded]
        return {
            "sym_load": {
                name: np.ascontiguousarray(factors * self._loads[name])
                for name in ("p_specified", "q_specified")
            }
        }

    def solve(self, update: dict[str, Any], method: str) -> tuple[np.ndarray, np.ndarray]:
        """Loss in kW and the lowest voltage, from the fewest outputs that give both."""
        result = self._model.calculate_power_flow(
            update_data=update,
            calculation_method=pgm.CalculationMethod[method],
            error_tolerance=1e-8,
            max_iterations=300,
            threading=self._threads if self._threads > 1 else -1,
            output_component_types={"node": ["u_pu", "p"]},
            continue_on_batch_error=True,
        )["node"]
        return result["p"].sum(axis=1) / 1e3, result["u_pu"].min(axis=1)

    def failures(self, update: dict[str, Any]) -> list[int]:
        """The candidates on which one of its methods does not converge."""
        failed = []
        for method in EXACT_METHODS:
            self.solve(update, method)
            failed += (
                list(self._model.batch_error.failed_scenarios) if self._model.batch_error else []
            )
        return failed

    def seconds(self, update: dict[str, Any]) -> tuple[float, str]:
        """With whichever of its exact methods is faster here."""
        return min(
            (fastest(partial(self.solve, update, method), REPEATS), method)
            for method in EXACT_METHODS
        )


def pandapower_seconds(suite: ff.Suite, network: ff.Network, open_sets: np.ndarray) -> float:
    """Per candidate on one core, with its numba code compiled."""
    import pandapower

    net = pandapower.from_json_string(suite.export(network).files[0].content.decode())
    names = (
        net.switch.name
        if not network.message.HasField("origin")
        else "switch:" + net.switch.index.astype(str)
    )
    states = [~np.isin(names, [network.switch_ids[i] for i in own]) for own in open_sets]

    def run() -> None:
        for closed in states:
            net.switch["closed"] = closed
            pandapower.runpp(net, max_iteration=30)

    return fastest(run, 2) / len(states)
