"""Reads power-grid-model's JSON input. Ids are its own, and each line and link is a switch."""

import math
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Controls, Finding, Network, Transformer
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import power_grid_model_regulators as regulators
from feederforge_services.evaluator.formats import reader_findings, tap_changers
from feederforge_services.evaluator.formats.elements import (
    DEGREES_PER_CLOCK_HOUR,
    add_three_winding,
    impedances,
    reactance,
    star_percents,
)
from feederforge_services.evaluator.formats.power_grid_model_tables import (
    DEFAULT_R_OVER_X,
    DEFAULT_SHORT_CIRCUIT_VA,
    IDEAL_FROM_VA,
    assumptions,
    read_table,
    unread_attributes,
)
from feederforge_services.evaluator.formats.power_grid_model_taps import TapColumns
from feederforge_services.tables.table import Table, add_rows, cell_text, rows_where

FREQUENCY_HZ = 50.0  # the format stores none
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
REGULATORS = "transformer_tap_regulator"
PASSIVE_ENDINGS = ("_sensor", "tap_regulator", "fault")  # of components that carry no power
DOCUMENT_KEYS = ("version", "type", "is_batch", "attributes", "data")

# An appliance's type.
CONSTANT_POWER = 0
CONSTANT_IMPEDANCE = 1
CONSTANT_CURRENT = 2
APPLIANCE_TYPES = {"0": CONSTANT_POWER, "1": CONSTANT_IMPEDANCE, "2": CONSTANT_CURRENT}


def is_power_grid_model(document: Any) -> bool:
    """Return whether a JSON document is power-grid-model's."""
    if not isinstance(document, dict):
        return False
    if document.keys() >= set(DOCUMENT_KEYS):
        return True
    components = document.get("data", document)
    return isinstance(components, dict) and isinstance(components.get("node"), list)


def read(
    file_name: str, document: dict[str, Any], controls: Controls
) -> tuple[Network, list[Finding]]:
    """Return the network, and warnings about what it leaves out."""
    if document.get("type", "input") != "input":
        raise InputError(
            f'{file_name}: type is {quoted(document["type"])}, and not "input". An update or a '
            "result of power-grid-model's is no network."
        )
    components = document.get("data", document)
    if document.get("is_batch") or not isinstance(components, dict):
        raise InputError(
            f"{file_name}: data must hold the components of one network, and no batch."
        )
    others = [
        cell_text(name) for name, rows in paced(components.items()) if rows and name not in MODELLED
    ]
    unknown = [name for name in others if not name.endswith(PASSIVE_ENDINGS)]
    if unknown:
        raise InputError(f"{file_name}: the component {listed(unknown)} cannot be modelled.")
    attributes = document.get("attributes", {})
    if not isinstance(attributes, dict):
        raise InputError(f"{file_name}: attributes must hold a list of names for each component.")
    tables = {
        name: read_table(f"{file_name}, {name}", components.get(name, []), attributes.get(name, []))
        for name in MODELLED
    }

    builder = _NetworkBuilder(tables["node"])
    builder.add_lines(tables["line"])
    builder.add_links(tables["link"])
    builder.add_transformers(tables["transformer"])
    builder.add_three_winding_transformers(tables["three_winding_transformer"])
    builder.add_sources(tables["source"])
    builder.add_shunts(tables["shunt"])
    warnings = builder.add_appliances({name: tables[name] for name in APPLIANCES})

    def read_regulators() -> list[Finding]:
        entries = components.get(REGULATORS) or []
        table = read_table(f"{file_name}, {REGULATORS}", entries, attributes.get(REGULATORS))
        if tap_changers.are_on(controls):
            tables[REGULATORS] = table  # so that its unread attributes are named
        return regulators.read(builder.network, table, builder.transformers)

    if tap_changers.are_on(controls):
        warnings += read_regulators()
        warnings += regulators.warnings_of_moving_taps(builder.transformers, controls)
        unused = [name for name in others if name != REGULATORS]
        warnings += findings(tap_changers.NOT_RUN, "{each} is not used.", unused)
    else:
        with suppress(InputError):  # regulators that do not run need not be valid
            read_regulators()
        message = "{each} is not used. Taps are frozen as stored."
        warnings += findings(tap_changers.NOT_RUN, message, others)
    warnings += findings(
        "limited_taps",
        "The tap_pos of {ids} is beyond its range. As in power-grid-model, the nearer end is used.",
        builder.limited_taps,
    )
    assumed = list(assumptions(tables))
    if tables["line"].numbers("c1").any():
        assumed.append(f"frequency = {FREQUENCY_HZ:g} Hz")
    warnings += reader_findings.assumed_values(assumed)
    if "data" in document:
        warnings += reader_findings.ignored_tables(
            key for key in paced(document) if key not in DOCUMENT_KEYS
        )
    return builder.network, warnings + reader_findings.ignored_columns(unread_attributes(tables))


class _NetworkBuilder:
    """A network that has its buses, and takes the other components a table at a time."""

    def __init__(self, nodes: Table) -> None:
        ids = nodes.ids("id")
        kv = nodes.numbers("u_rated", sign="positive") / 1e3
        self._kv = dict(paced(zip(ids, kv, strict=True)))
        self.limited_taps: list[str] = []  # transformers whose tap_pos is beyond its range
        self.transformers: dict[str, regulators.TappedTransformer] = {}  # by id
        self.network = Network(frequency_hz=FREQUENCY_HZ)
        add_rows(self.network.buses, id=ids, nominal_kv=kv)

    def add_lines(self, table: Table) -> None:
        """Add the lines, each with a switch: at its open end, if only one is open."""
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
        from_closed = table.flags("from_status")
        to_closed = table.flags("to_status")
        for row, line in enumerate(paced(self.network.lines)):
            is_closed = from_closed[row] and to_closed[row]
            switch = self.network.switches.add(id=line.id, branch=line.id, open=not is_closed)
            if from_closed[row] != to_closed[row]:
                switch.bus = line.to_bus if from_closed[row] else line.from_bus

    def add_links(self, table: Table) -> None:
        """Add each link as a coupler."""
        add_rows(
            self.network.switches,
            id=table.ids("id"),
            bus=self._buses(table, "from_node"),
            other_bus=self._buses(table, "to_node"),
            open=~(table.flags("from_status") & table.flags("to_status")),
        )

    def add_transformers(self, table: Table) -> None:
        """Add the two-winding transformers. They come before any with three windings."""
        rated_va = table.numbers("sn", sign="positive")
        from_volts = table.numbers("u1", sign="positive")
        to_volts = table.numbers("u2", sign="positive")
        taps = TapColumns(table, windings=2)
        self.limited_taps += taps.limited_ids
        r_percent = taps.at_position("pk") / rated_va * 100
        z_percent = taps.at_position("uk") * 100
        add_rows(
            self.network.transformers,
            id=table.ids("id"),
            hv_bus=self._buses(table, "from_node"),
            lv_bus=self._buses(table, "to_node"),
            rated_kva=rated_va / 1e3,
            hv_kv=from_volts / 1e3,
            lv_kv=to_volts / 1e3,
            r_percent=r_percent,
            x_percent=list(map(reactance, paced(z_percent), r_percent)),
            iron_loss_kw=table.numbers("p0", sign="not negative") / 1e3,
            no_load_current_percent=table.numbers("i0", sign="not negative") * 100,
            shift_degree=table.numbers("clock") * DEGREES_PER_CLOCK_HOUR,
            hv_tap_pu=np.where(taps.side == 0, 1 + taps.volts / from_volts, 1.0),
            lv_tap_pu=np.where(taps.side == 1, 1 + taps.volts / to_volts, 1.0),
        )
        units = self.network.transformers
        for row, unit in enumerate(paced(units)):
            taps.add_changer(row, unit, to_volts[row] if taps.side[row] else from_volts[row])
            self._keep_for_regulators(unit.id, (unit.hv_bus, unit.lv_bus), unit, taps, row)
        for row in rows_where(~table.flags("from_status")):
            self._disconnect(units[row].id, units[row].hv_bus)
        for row in rows_where(~table.flags("to_status")):
            self._disconnect(units[row].id, units[row].lv_bus)

    def add_three_winding_transformers(self, table: Table) -> None:
        """Add each as three transformers around a star point."""
        sides = ("1", "2", "3")
        pairs = ("12", "23", "13")
        buses = list(zip(*(self._buses(table, f"node_{side}") for side in sides), strict=True))
        rated_va = np.column_stack([table.numbers(f"sn_{side}", sign="positive") for side in sides])
        volts = np.column_stack([table.numbers(f"u{side}", sign="positive") for side in sides])
        connected = np.column_stack([table.flags(f"status_{side}") for side in sides])
        taps = TapColumns(table, windings=3)
        self.limited_taps += taps.limited_ids
        z_percent = np.column_stack([taps.at_position(f"uk_{pair}") for pair in pairs]) * 100
        loss_w = np.column_stack([taps.at_position(f"pk_{pair}") for pair in pairs])
        smaller_va_of_pair = np.minimum(rated_va, np.roll(rated_va, -1, axis=1))
        r_percent = loss_w * 100 / smaller_va_of_pair
        iron_loss_kw = table.numbers("p0", sign="not negative") / 1e3
        no_load_percent = table.numbers("i0", sign="not negative") * 100
        middle_shift = table.numbers("clock_12") * DEGREES_PER_CLOCK_HOUR
        low_shift = table.numbers("clock_13") * DEGREES_PER_CLOCK_HOUR

        for row, id_ in enumerate(paced(table.ids("id"))):
            legs = add_three_winding(
                self.network,
                id_,
                buses=buses[row],
                star_kv=self._kv[buses[row][0]],
                rated_kva=rated_va[row] / 1e3,
                rated_kv=volts[row] / 1e3,
                pairs_percent=impedances(z_percent[row], r_percent[row]),
            )
            # power-grid-model splits the impedances by their size, and not as complex numbers.
            sizes = star_percents(z_percent[row], rated_va[row])
            for leg, size in zip(legs, sizes, strict=True):
                leg.x_percent = reactance(size.real, leg.r_percent)
            high, middle, low = legs
            high.iron_loss_kw = iron_loss_kw[row]
            high.no_load_current_percent = no_load_percent[row]
            middle.shift_degree = middle_shift[row]
            low.shift_degree = low_shift[row]
            tap_side = taps.side[row]
            tap_pu = 1 + taps.volts[row] / volts[row, tap_side]
            if tap_side == 0:
                high.hv_tap_pu = tap_pu
            else:
                legs[tap_side].lv_tap_pu = tap_pu
            taps.add_changer(row, legs[tap_side], volts[row, tap_side])
            self._keep_for_regulators(id_, buses[row], legs[tap_side], taps, row)
            for leg, bus, is_connected in zip(legs, buses[row], connected[row], strict=True):
                if not is_connected:
                    self._disconnect(leg.id, bus)

    def add_sources(self, table: Table) -> None:
        """Add the sources in service. One of finite strength sits behind an impedance."""
        ids = table.ids("id")
        buses = self._buses(table, "node")
        active = table.flags("status")
        if not active.any():
            raise InputError(f"{table.where}: the network has no source in service.")
        short_circuit_va = table.numbers("sk", DEFAULT_SHORT_CIRCUIT_VA, "positive")
        r_over_x = table.numbers("rx_ratio", DEFAULT_R_OVER_X)
        voltages = table.numbers("u_ref", sign="positive")
        angles = table.numbers("u_ref_angle", 0)
        for row in rows_where(active):
            source = self.network.sources.add(
                id=ids[row],
                bus=buses[row],
                voltage_pu=voltages[row],
                angle_degree=math.degrees(angles[row]),
            )
            if short_circuit_va[row] >= IDEAL_FROM_VA:
                continue
            source.bus = f"{ids[row]}:grid"
            self.network.buses.add(id=source.bus, nominal_kv=self._kv[buses[row]], internal=True)
            x_pu = 1 / math.hypot(1, r_over_x[row])
            self.network.impedances.add(
                id=ids[row],
                from_bus=source.bus,
                to_bus=buses[row],
                base_kva=short_circuit_va[row] / 1e3,
                r_pu=x_pu * r_over_x[row],
                x_pu=x_pu,
            )

    def add_shunts(self, table: Table) -> None:
        """Add the shunts."""
        buses = self._buses(table, "node")
        kva_per_siemens = np.array([self._kv[bus] for bus in paced(buses)]) ** 2 * 1e3
        add_rows(
            self.network.shunts,
            id=table.ids("id"),
            bus=buses,
            out_of_service=~table.flags("status"),
            p_kw=table.numbers("g1") * kva_per_siemens,
            q_kvar=-table.numbers("b1") * kva_per_siemens,
        )

    def add_appliances(self, tables: dict[str, Table]) -> list[Finding]:
        """Add the loads and generators, and return warnings."""
        drawn: dict[str, Floats] = defaultdict(lambda: np.zeros((3, 2)))  # by type: P and Q
        given_by_phase = []
        for name, table in tables.items():
            is_load = name.endswith("load")
            ids = table.ids("id")
            buses = self._buses(table, "node")
            active = table.flags("status")
            p_kw = table.numbers("p_specified") / 1e3
            q_kvar = table.numbers("q_specified") / 1e3
            add_rows(
                self.network.loads if is_load else self.network.generators,
                id=ids,
                bus=buses,
                p_kw=p_kw,
                q_kvar=q_kvar,
                out_of_service=~active,
            )
            power = np.column_stack([p_kw, q_kvar])
            types = table.choices("type", APPLIANCE_TYPES)
            for row in rows_where(active):
                drawn[buses[row]][types[row]] += power[row] if is_load else -power[row]
            if name.startswith("asym"):
                given_by_phase += ids
        return reader_findings.balanced_model(given_by_phase) + self._set_voltage_dependence(drawn)

    def _set_voltage_dependence(self, drawn: dict[str, Floats]) -> list[Finding]:
        """Give each bus's loads the shares that the three types have of the bus's net power."""
        shares = {}
        opposing = []
        for bus, power in paced(drawn.items()):
            if not power[[CONSTANT_IMPEDANCE, CONSTANT_CURRENT]].any():
                continue
            with np.errstate(all="ignore"):
                percent = np.where(power == 0, 0, 100 * power / power.sum(axis=0))
            if ((percent >= 0) & (percent <= 100)).all():
                shares[bus] = np.floor(percent * 2**40) / 2**40  # so that no sum exceeds 100
            else:
                opposing.append(bus)

        loads = self.network.loads
        with_load = {load.bus for load in paced(loads) if not load.out_of_service}
        for bus in paced(sorted(shares.keys() - with_load)):
            loads.add(id=f"{bus}:shares", bus=bus)  # only a load can hold them
        for load in paced(loads):
            if load.bus in shares:
                percent = shares[load.bus]
                load.const_z_p_percent, load.const_z_q_percent = percent[CONSTANT_IMPEDANCE]
                load.const_i_p_percent, load.const_i_q_percent = percent[CONSTANT_CURRENT]
        return findings(
            "constant_power",
            "Node {each} has opposing powers with different voltage dependence. They count as constant power.",
            opposing,
        )

    def _keep_for_regulators(
        self, id_: str, buses: tuple[str, ...], unit: Transformer, taps: TapColumns, row: int
    ) -> None:
        """Keep what a regulator needs to know of a transformer."""
        self.transformers[id_] = regulators.TappedTransformer(
            buses, unit, has_steps=taps.has_steps[row], impedance_varies=taps.impedance_varies[row]
        )

    def _buses(self, table: Table, column: str) -> list[str]:
        return table.references(column, self._kv, "node")

    def _disconnect(self, branch: str, bus: str) -> None:
        """Open a transformer at one end, for good."""
        self.network.switches.add(
            id=f"{branch}@{bus}", branch=branch, bus=bus, open=True, locked=True
        )
