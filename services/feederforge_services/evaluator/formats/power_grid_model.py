"""power-grid-model's JSON input. Ids are its own, and each line and link is a switch."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed
from feederforge_services.evaluator.formats.elements import add_three_winding, reactance
from feederforge_services.tables.table import Table, add_rows, cell_text

FREQUENCY_HZ = 50.0  # the format stores none
IDEAL_FROM_VA = 1e15  # a source this strong has no impedance worth modelling
APPLIANCES = ("sym_load", "asym_load", "sym_gen", "asym_gen")
MODELLED = (
    "node",
    "line",
    "link",
    "transformer",
    "three_winding_transformer",
    "source",
    "shunt",
    *APPLIANCES,
)
CONSTANT_IMPEDANCE, CONSTANT_CURRENT = 1, 2


def is_power_grid_model(document: Any) -> bool:
    data = document.get("data", document) if isinstance(document, dict) else None
    return isinstance(data, dict) and isinstance(data.get("node"), list)


def read(file: str, document: dict[str, Any]) -> tuple[Network, list[Finding]]:
    data = document.get("data", document)
    if document.get("type", "input") != "input":
        raise InputError(
            f"{file}: this is not power-grid-model's input data, but an update or a result."
        )
    present = [cell_text(name) for name, rows in data.items() if rows and name not in MODELLED]
    passive = [name for name in present if name.endswith(("_sensor", "tap_regulator", "fault"))]
    if unknown := [name for name in present if name not in passive]:
        raise InputError(f"{file}: the component {listed(unknown)} cannot be modelled.")
    reader = _Reader({name: _table(file, document, name) for name in MODELLED})
    warnings = reader.read()
    message = "{ids} is not used. Taps are frozen as stored."
    return reader.network, warnings + findings("objects_not_run", message, passive)


def _table(file: str, document: dict[str, Any], name: str) -> Table:
    try:
        names = document.get("attributes", {}).get(name, [])
        rows = [
            dict(zip(names, row, strict=True)) if isinstance(row, list) else dict(row)
            for row in document.get("data", document).get(name, [])
        ]
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{file}, {name}: the list is damaged.") from None
    columns = {key: [row.get(key) for row in rows] for key in {key for row in rows for key in row}}
    for key in ("p_specified", "q_specified"):  # per phase
        with np.errstate(all="ignore"):
            columns[key] = [_phase_sum(cell) for cell in columns.get(key, [None] * len(rows))]
    if "sk" in columns:
        columns["sk"] = [
            min(c, IDEAL_FROM_VA) if isinstance(c, int | float) else c for c in columns["sk"]
        ]
    return Table(f"{file}, {name}", columns, range(1, len(rows) + 1), "entry")


def _phase_sum(cell: Any) -> Any:
    return (
        sum(cell)
        if isinstance(cell, list) and all(isinstance(c, int | float) for c in cell)
        else cell
    )


def _at_tap(table: Table, column: str) -> Floats:
    """A figure at the present tap, between its values at the nominal and the extreme taps."""
    nominal, own = table.numbers("tap_nom", 0), table.numbers(column)
    steps = _tap_steps(table)
    for extreme in ("min", "max"):
        reach = table.numbers(f"tap_{extreme}", 0) - nominal
        change = np.nan_to_num(table.numbers(f"{column}_{extreme}", np.nan) - table.numbers(column))
        own = own + change * np.divide(
            steps, reach, out=np.zeros(len(table)), where=steps * reach > 0
        )
    return own


def _tap_steps(table: Table) -> Floats:
    return np.nan_to_num(table.numbers("tap_pos", np.nan) - table.numbers("tap_nom", 0))


def _tap_volts(table: Table) -> Floats:
    direction = np.where(table.numbers("tap_max", 0) > table.numbers("tap_min", 0), 1, -1)
    return direction * _tap_steps(table) * table.numbers("tap_size", 0)


class _Reader:
    def __init__(self, tables: dict[str, Table]) -> None:
        self.network, self._tables = Network(frequency_hz=FREQUENCY_HZ), tables
        nodes = tables["node"]
        self._kv = dict(
            zip(nodes.ids("id"), nodes.numbers("u_rated", sign="positive") / 1e3, strict=True)
        )

    def read(self) -> list[Finding]:
        add_rows(self.network.buses, id=list(self._kv), nominal_kv=list(self._kv.values()))
        self._lines()
        self._transformers()
        self._three_winding_transformers()
        self._sources()
        table = self._tables["shunt"]
        buses = self._buses(table, "node")
        kva_per_siemens = np.array([self._kv[bus] for bus in buses]) ** 2 * 1e3
        add_rows(
            self.network.shunts, id=table.ids("id"), bus=buses, out_of_service=~table.flags("status"),
            p_kw=table.numbers("g1") * kva_per_siemens, q_kvar=-table.numbers("b1") * kva_per_siemens,
        )  # fmt: skip
        return self._appliances()

    def _buses(self, table: Table, column: str) -> list[str]:
        return table.references(column, self._kv, "node")

    def _lines(self) -> None:
        table = self._tables["line"]
        b_us = table.numbers("c1") * 2e6 * math.pi * FREQUENCY_HZ
        rating = table.numbers("i_n", 0)
        add_rows(
            self.network.lines,
            id=table.ids("id"),
            from_bus=self._buses(table, "from_node"),
            to_bus=self._buses(table, "to_node"),
            r_ohm=table.numbers("r1"),
            x_ohm=table.numbers("x1"),
            b_us=b_us,
            g_us=b_us * table.numbers("tan1", 0),
            max_a=np.where(rating > 0, rating, np.nan),
        )
        for line, a, b in zip(
            self.network.lines, table.flags("from_status"), table.flags("to_status"), strict=True
        ):
            bus = "" if a == b else line.to_bus if a else line.from_bus
            self.network.switches.add(id=line.id, branch=line.id, bus=bus, open=not (a and b))
        links = self._tables["link"]
        add_rows(
            self.network.switches,
            id=links.ids("id"),
            bus=self._buses(links, "from_node"),
            other_bus=self._buses(links, "to_node"),
            open=~(links.flags("from_status") & links.flags("to_status")),
        )

    def _disconnect(self, branch: str, bus: str) -> None:
        self.network.switches.add(
            id=f"{branch}@{bus}", branch=branch, bus=bus, open=True, locked=True
        )

    def _transformers(self) -> None:
        table = self._tables["transformer"]
        size, u1, u2 = (table.numbers(name, sign="positive") for name in ("sn", "u1", "u2"))
        r = _at_tap(table, "pk") / size * 100
        on_from_side, volts = table.numbers("tap_side", 0) == 0, _tap_volts(table)
        add_rows(
            self.network.transformers,
            id=table.ids("id"),
            hv_bus=self._buses(table, "from_node"),
            lv_bus=self._buses(table, "to_node"),
            rated_kva=size / 1e3,
            hv_kv=u1 / 1e3,
            lv_kv=u2 / 1e3,
            r_percent=r,
            x_percent=list(map(reactance, _at_tap(table, "uk") * 100, r)),
            iron_loss_kw=table.numbers("p0", sign="not negative") / 1e3,
            no_load_current_percent=table.numbers("i0", sign="not negative") * 100,
            shift_degree=table.numbers("clock") * 30,
            hv_tap_pu=1 + volts * on_from_side / u1,
            lv_tap_pu=1 + volts * ~on_from_side / u2,
        )
        for end, field in (("from_status", "hv_bus"), ("to_status", "lv_bus")):
            for row in np.flatnonzero(~table.flags(end)).tolist():
                unit = self.network.transformers[row]
                self._disconnect(unit.id, getattr(unit, field))

    def _three_winding_transformers(self) -> None:
        table = self._tables["three_winding_transformer"]
        buses = list(zip(*(self._buses(table, f"node_{side}") for side in "123"), strict=True))
        sizes = np.column_stack([table.numbers(f"sn_{side}", sign="positive") for side in "123"])
        volts = np.column_stack([table.numbers(f"u{side}", sign="positive") for side in "123"])
        status = np.column_stack([table.flags(f"status_{side}") for side in "123"])
        pairs = ("12", "23", "13")
        z = np.column_stack([_at_tap(table, f"uk_{pair}") for pair in pairs]) * 100
        r = np.column_stack([_at_tap(table, f"pk_{pair}") for pair in pairs]) * 100
        r /= np.minimum(sizes, np.roll(sizes, -1, axis=1))
        side, step = table.choices("tap_side", {"": 0, "0": 0, "1": 1, "2": 2}), _tap_volts(table)
        iron, current = (
            table.numbers("p0", sign="not negative"),
            table.numbers("i0", sign="not negative"),
        )
        clocks = table.numbers("clock_12"), table.numbers("clock_13")
        for row, id_ in enumerate(table.ids("id")):
            impedances = [complex(a, reactance(b, a)) for a, b in zip(r[row], z[row], strict=True)]
            legs = add_three_winding(
                self.network,
                id_,
                buses[row],
                self._kv[buses[row][0]],
                sizes[row] / 1e3,
                volts[row] / 1e3,
                impedances,
            )
            legs[0].iron_loss_kw, legs[0].no_load_current_percent = (
                iron[row] / 1e3,
                current[row] * 100,
            )
            legs[1].shift_degree, legs[2].shift_degree = clocks[0][row] * 30, clocks[1][row] * 30
            tap = 1 + step[row] / volts[row, side[row]]
            setattr(legs[side[row]], "lv_tap_pu" if side[row] else "hv_tap_pu", tap)
            for leg, bus, connected in zip(legs, buses[row], status[row], strict=True):
                if not connected:
                    self._disconnect(leg.id, bus)

    def _sources(self) -> None:
        table = self._tables["source"]
        ids, buses, active = table.ids("id"), self._buses(table, "node"), table.flags("status")
        if not active.any():
            raise InputError(f"{table.where}: the network has no source in service.")
        strength, ratio = table.numbers("sk", 1e10, "positive"), table.numbers("rx_ratio", 0.1)
        voltage, angle = table.numbers("u_ref", sign="positive"), table.numbers("u_ref_angle", 0)
        for row in np.flatnonzero(active).tolist():
            bus = buses[row]
            if strength[row] < IDEAL_FROM_VA:
                bus, x = f"{ids[row]}:grid", 1 / math.hypot(1, ratio[row])
                self.network.buses.add(id=bus, nominal_kv=self._kv[buses[row]], internal=True)
                self.network.impedances.add(
                    id=ids[row], from_bus=bus, to_bus=buses[row], base_kva=strength[row] / 1e3,
                    r_pu=x * ratio[row], x_pu=x,
                )  # fmt: skip
            self.network.sources.add(
                id=ids[row], bus=bus, voltage_pu=voltage[row], angle_degree=math.degrees(angle[row])
            )

    def _appliances(self) -> list[Finding]:
        """Each appliance has its own voltage dependence, so a bus's shares are weighted by power."""
        drawn: dict[str, Floats] = defaultdict(lambda: np.zeros((3, 2)))  # by type: P and Q
        per_phase = []
        for name in APPLIANCES:
            table, is_load = self._tables[name], name.endswith("load")
            ids, buses, active = table.ids("id"), self._buses(table, "node"), table.flags("status")
            power = (
                np.column_stack([table.numbers("p_specified"), table.numbers("q_specified")]) / 1e3
            )
            target = self.network.loads if is_load else self.network.generators
            add_rows(
                target,
                id=ids,
                bus=buses,
                p_kw=power[:, 0],
                q_kvar=power[:, 1],
                out_of_service=~active,
            )
            for row, kind in enumerate(table.choices("type", {"0": 0, "1": 1, "2": 2})):
                drawn[buses[row]][kind] += power[row] * active[row] * (1 if is_load else -1)
            per_phase += ids if name.startswith("asym") else []

        shares, constant = {}, []
        for bus, power in drawn.items():
            if power[1:].any():
                with np.errstate(all="ignore"):
                    percent = np.where(power == 0, 0, 100 * power / power.sum(axis=0))
                if ((percent >= 0) & (percent <= 100)).all():
                    shares[bus] = np.floor(percent * 2**40) / 2**40  # so that no sum exceeds 100
                else:
                    constant.append(bus)
        for bus in sorted(
            shares.keys() - {load.bus for load in self.network.loads if not load.out_of_service}
        ):
            self.network.loads.add(id=f"{bus}:shares", bus=bus)
        for load in self.network.loads:
            if load.bus in shares:
                load.const_z_p_percent, load.const_z_q_percent = shares[load.bus][
                    CONSTANT_IMPEDANCE
                ]
                load.const_i_p_percent, load.const_i_q_percent = shares[load.bus][CONSTANT_CURRENT]
        return findings(
            "balanced_model",
            "The model is balanced: the per-phase power of {ids} is summed.",
            per_phase,
        ) + findings(
            "constant_power",
            "Node {ids} has opposing powers with different voltage dependence. They count as constant power.",
            constant,
        )
