"""A SimBench grid with its profiles in power-grid-model, built without the suite's reader."""

from typing import Any

import numpy as np
import power_grid_model as pgm
import simbench

from benchmarks.peer import input_table

# What a power of each table adds to the load of its bus.
SIGNS = {
    ("load", "p_mw"): 1,
    ("load", "q_mvar"): 1j,
    ("sgen", "p_mw"): -1,
    ("storage", "p_mw"): 1,
}


class YearInPowerGridModel:
    """Coupled buses are one node, and each node has one load, so that it has the least to do."""

    def __init__(self, net: Any, set_point_pu: float, band_pu: float, threads: int) -> None:
        self._net = net
        self._threads = threads
        self._next_id = 0
        self._node, kv = _nodes(net)
        load_va = self._net_load_va(len(kv))
        loaded = np.flatnonzero(load_va.any(axis=0))
        self._update = {
            "sym_load": {
                "p_specified": np.ascontiguousarray(load_va[:, loaded].real),
                "q_specified": np.ascontiguousarray(load_va[:, loaded].imag),
            }
        }
        tables = {
            "node": self._table("node", len(kv), u_rated=kv * 1e3),
            "line": self._lines(),
            "transformer": self._transformers(),
            "sym_load": self._table("sym_load", len(loaded), node=loaded, status=1, type=0),
            "source": self._table(
                "source",
                len(net.ext_grid),
                node=self._node[net.ext_grid.bus],
                status=1,
                u_ref=net.ext_grid.vm_pu,
                sk=1e20,
            ),
        }
        volts = net.trafo.vn_lv_kv * 1e3
        tables["transformer_tap_regulator"] = self._table(
            "transformer_tap_regulator",
            len(net.trafo),
            regulated_object=tables["transformer"]["id"],
            status=1,
            control_side=1,
            u_set=set_point_pu * volts,
            u_band=band_pu * volts,
        )
        self._model = pgm.PowerGridModel(tables)

    def solve(self, method: str, tap_strategy: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's loss in kW and lowest voltage, from the fewest outputs for both."""
        result = self._model.calculate_power_flow(
            update_data=self._update,
            calculation_method=pgm.CalculationMethod[method],
            tap_changing_strategy=pgm.TapChangingStrategy[tap_strategy],
            error_tolerance=1e-8,
            threading=self._threads if self._threads > 1 else -1,
            output_component_types={"node": ["u_pu", "p"]},
        )["node"]
        return result["p"].sum(axis=1) / 1e3, result["u_pu"].min(axis=1)

    def _table(self, kind: str, count: int, **columns: Any) -> np.ndarray:
        rows = input_table(kind, count, self._next_id, **columns)
        self._next_id += count
        return rows

    def _net_load_va(self, nodes: int) -> np.ndarray:
        """Return what each node draws in each step."""
        powers = simbench.get_absolute_values(self._net, profiles_instead_of_study_cases=True)
        drawn = np.zeros((len(powers["load", "p_mw"]), nodes), complex)
        for (table, column), sign in SIGNS.items():
            for index, bus in self._net[table].bus.items():
                drawn[:, self._node[bus]] += sign * 1e6 * powers[table, column][index].to_numpy()
        return drawn

    def _lines(self) -> np.ndarray:
        line = self._net.line
        switch = self._net.switch
        opened = switch[(switch.et == "l") & ~switch.closed]
        open_ends = set(zip(opened.element, opened.bus, strict=True))
        return self._table(
            "line",
            len(line),
            from_node=self._node[line.from_bus],
            to_node=self._node[line.to_bus],
            from_status=[end not in open_ends for end in line.from_bus.items()],
            to_status=[end not in open_ends for end in line.to_bus.items()],
            r1=line.r_ohm_per_km * line.length_km,
            x1=line.x_ohm_per_km * line.length_km,
            c1=line.c_nf_per_km * line.length_km * 1e-9,
            tan1=0,
            i_n=line.max_i_ka * 1e3,
        )

    def _transformers(self) -> np.ndarray:
        unit = self._net.trafo
        return self._table(
            "transformer",
            len(unit),
            from_node=self._node[unit.hv_bus],
            to_node=self._node[unit.lv_bus],
            from_status=1,
            to_status=1,
            u1=unit.vn_hv_kv * 1e3,
            u2=unit.vn_lv_kv * 1e3,
            sn=unit.sn_mva * 1e6,
            uk=unit.vk_percent / 100,
            pk=unit.vkr_percent / 100 * unit.sn_mva * 1e6,
            i0=unit.i0_percent / 100,
            p0=unit.pfe_kw * 1e3,
            winding_from=pgm.WindingType.wye_n,
            winding_to=pgm.WindingType.wye_n,
            clock=0,
            tap_side=0,
            tap_pos=unit.tap_pos,
            tap_min=unit.tap_min,
            tap_max=unit.tap_max,
            tap_nom=unit.tap_neutral,
            tap_size=unit.tap_step_percent / 100 * unit.vn_hv_kv * 1e3,
        )


def _nodes(net: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the node of each bus index, and each node's voltage in kV."""
    group = np.arange(net.bus.index.max() + 1)
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed]
    for bus, other in zip(couplers.bus, couplers.element, strict=True):
        group[group == group[other]] = group[bus]
    kept = np.unique(group[net.bus.index])
    return np.searchsorted(kept, group), net.bus.vn_kv[kept].to_numpy()
