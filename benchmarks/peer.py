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


def input_table(kind: str, count: int, first_id: int, **columns: Any) -> np.ndarray:
    """Return an input table of power-grid-model, whose rows are numbered from `first_id`."""
    rows = pgm.initialize_array("input", kind, count)
    rows["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        rows[name] = values
    return rows


def _branch_columns(grid: Grid, closed_ends: np.ndarray) -> dict[str, Any]:
    """Return the columns of its generic_branch if there are transformers, and else of its line."""
    edges = grid.edges
    base_ohm = grid.buses.kv[edges.ends[:, 1]] ** 2
    impedance = edges.pi_models.z * base_ohm
    admittance = edges.pi_models.y.sum(axis=1) / base_ohm
    columns = {
        "from_node": edges.ends[:, 0],
        "to_node": edges.ends[:, 1],
        "from_status": closed_ends[:, 0],
        "to_status": closed_ends[:, 1],
        "r1": impedance.real,
        "x1": impedance.imag,
    }
    if not edges.transformer_count:
        return columns | {"c1": admittance.imag / (100 * math.pi), "tan1": 0, "i_n": 1e6}
    return columns | {
        "g1": admittance.real,
        "b1": admittance.imag,
        "k": abs(edges.pi_models.ratio),
        "theta": np.angle(edges.pi_models.ratio),
        "sn": 1e9,
    }


class PowerGridModel:
    """A network in power-grid-model, in which every branch has the same circuit as in the sweep."""

    def __init__(self, network: ff.Network, threads: int) -> None:
        grid = Grid.of(network.message)
        buses = grid.buses
        net_load_va = (buses.load - buses.generation) * 1e6
        sources = np.flatnonzero(buses.is_source)
        self._grid = grid
        self._threads = threads
        self._stored = topology.cut_counts(grid, grid.switches.open) == 0
        self._kind = "generic_branch" if grid.edges.transformer_count else "line"
        self._loaded = np.flatnonzero(net_load_va)

        # Ids run on through the nodes, branches, loads and sources.
        self._first_edge = len(buses.index)
        first_load = self._first_edge + len(grid.edges)
        first_source = first_load + len(self._loaded)
        branch_columns = _branch_columns(grid, self._stored)
        self._loads = input_table(
            "sym_load",
            len(self._loaded),
            first_load,
            node=self._loaded,
            status=1,
            type=0,
            p_specified=net_load_va[self._loaded].real,
            q_specified=net_load_va[self._loaded].imag,
        )
        tables = {
            "node": input_table("node", len(buses.index), 0, u_rated=buses.kv * 1e3),
            self._kind: input_table(
                self._kind, len(grid.edges), self._first_edge, **branch_columns
            ),
            "sym_load": self._loads,
            "source": input_table(
                "source",
                len(sources),
                first_source,
                node=sources,
                status=1,
                u_ref=abs(buses.source_voltage[sources]),
                sk=1e20,
            ),
        }
        self._model = pgm.PowerGridModel(tables)

    def switching(self, open_sets: np.ndarray) -> dict[str, Any]:
        """Return a sparse update, which holds only the branches that change."""
        ids = []
        statuses = []
        starts = [0]
        for open_set in open_sets:
            mask = np.zeros(len(self._grid.switches.index), bool)
            mask[open_set] = True
            status = topology.cut_counts(self._grid, mask) == 0
            changed = np.flatnonzero((status != self._stored).any(axis=1))
            ids.append(changed + self._first_edge)
            statuses.append(status[changed])
            starts.append(starts[-1] + len(changed))
        rows = pgm.initialize_array("update", self._kind, starts[-1])
        rows["id"] = np.concatenate(ids)
        rows["from_status"], rows["to_status"] = np.concatenate(statuses).T
        return {self._kind: {"indptr": np.array(starts), "data": rows}}

    def loading(self, bus_factors: np.ndarray) -> dict[str, Any]:
        """Return a dense, columnar update without ids, which is its fastest form."""
        factors = bus_factors[:, self._loaded]
        return {
            "sym_load": {
                name: np.ascontiguousarray(factors * self._loads[name])
                for name in ("p_specified", "q_specified")
            }
        }

    def solve(self, update: dict[str, Any], method: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss in kW and the lowest voltage, from the fewest outputs that give both."""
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
        """Return the candidates on which one of its methods does not converge."""
        failed = []
        for method in EXACT_METHODS:
            self.solve(update, method)
            if self._model.batch_error:
                failed += list(self._model.batch_error.failed_scenarios)
        return failed

    def seconds(self, update: dict[str, Any]) -> tuple[float, str]:
        """Return the time and the name of whichever exact method is faster here."""
        return min(
            (fastest(partial(self.solve, update, method), REPEATS), method)
            for method in EXACT_METHODS
        )


def agreement(
    batch: ff.Batch, peer: tuple[np.ndarray, np.ndarray], of_loss: float = 1e-4, but_for: int = 0
) -> str:
    """Say how well the two agree. Exit if they do not, since their speeds then mean nothing."""
    peer_loss_kw, peer_voltage_pu = peer
    loss = abs(batch.loss_kw / peer_loss_kw - 1)
    voltage = abs(batch.min_voltage_pu - peer_voltage_pu)
    agrees = (loss < of_loss) & (voltage < 1e-5)
    others = np.count_nonzero(~agrees)
    if others > but_for:
        raise SystemExit(
            f"The results differ: {loss.max():.1e} of the loss, {voltage.max():.1e} pu."
        )
    return f"agree to {voltage[agrees].max():.0e} pu" + (f" but for {others}" if others else "")


def pandapower_seconds(suite: ff.Suite, network: ff.Network, open_sets: np.ndarray) -> float:
    """Return pandapower's time for a candidate on one core, with its numba code compiled."""
    import pandapower

    net = pandapower.from_json_string(suite.export(network).files[0].content.decode())
    is_from_pandapower = network.message.HasField("origin")
    ids = "switch:" + net.switch.index.astype(str) if is_from_pandapower else net.switch.name
    states = [
        ~np.isin(ids, [network.switch_ids[position] for position in open_set])
        for open_set in open_sets
    ]

    def run() -> None:
        for closed in states:
            net.switch["closed"] = closed
            pandapower.runpp(net, max_iteration=30)

    return fastest(run, 2) / len(states)
