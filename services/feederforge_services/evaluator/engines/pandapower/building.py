"""A pandapower network for a Network that did not come from one.

The column `name` has the ids. Names and mRIDs, where there are any, are in `element_name` and `mrid`.
Whatever else pandapower has no column for is in columns of our own, which the reader takes back.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from feederforge.transport.fault_columns import CURTAILED_TO_MW, OPEN_WHEN_NORMAL
from feederforge.v1 import network_pb2 as pb
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.ids import source_id
from feederforge_services.evaluator.engines.pandapower.binding import Binding, Row
from feederforge_services.evaluator.engines.pandapower.frames import Frame, Frames
from feederforge_services.evaluator.engines.pandapower.tap_cells import tap_cells
from feederforge_services.evaluator.formats.pandapower_additions import STAND_IN_KM
from feederforge_services.evaluator.formats.standing import Standing
from feederforge_services.evaluator.formats.table_columns import DEVICE_COLUMNS, DEVICES
from feederforge_services.network.curtailed_units import limits_kw
from feederforge_services.network.devices import end_devices
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA, NEGLIGIBLE_PU, UNRATED

LEAST_X_PER_OHM = 1e-7  # pandapower starts from a DC power flow, which divides by the reactance
NO_MAX_VOLTAGE_PU = 2.0  # pandapower's way to say that a bus has no upper limit
ROWS_PER_CHECKPOINT = 10_000
SWITCH_TYPES = {
    pb.DEVICE_BREAKER: "CB",
    pb.DEVICE_RECLOSER: "recloser",
    pb.DEVICE_FUSE: "fuse",
    pb.DEVICE_SWITCH: "LBS",
    pb.DEVICE_DISCONNECTOR: "DS",
}
DEVICE_NAMES = {device: name for name, device in DEVICES.items()}
SWITCHED_ELEMENTS = {"line": "l", "trafo": "t"}  # a switch's `et`, by the table of its branch


def negligible_lines(grid: Grid) -> Flags:
    """Return the lines whose impedance is too small for Newton-Raphson."""
    return abs(grid.edges.pi_models.z[: grid.edges.line_count]) < NEGLIGIBLE_PU


def build(network: pb.Network, grid: Grid, sized_lines: Sequence[int] = ()) -> Binding:
    """Build the network with every switch closed, and with these lines ready for any conductor."""
    is_charged = (grid.edges.pi_models.y != 0).any(axis=1)
    is_charged[list(sized_lines)] = True
    as_switch = negligible_lines(grid) & ~is_charged[: grid.edges.line_count]
    standing = Standing.checked(network, grid)
    for branch in standing.branches:  # a switch between buses cannot be faulted
        if (edge := grid.edges.branches.position[branch]) < grid.edges.line_count:
            as_switch[edge] = False

    builder = _Builder(grid, standing)
    for bus in network.buses:
        builder.add_bus(bus)
    switches_on = defaultdict(list)
    for position in np.flatnonzero(np.isin(grid.switches.edge, np.flatnonzero(as_switch))).tolist():
        switches_on[network.switches[position].branch].append(network.switches[position])
    lines = zip(network.lines, as_switch.tolist(), _least_ratings(grid).tolist(), strict=True)
    branches = [
        builder.add_line_as_switch(line, max_a, switches_on[line.id])
        if is_link
        else builder.add_line(line)
        for line, is_link, max_a in lines
    ]
    branches += [builder.add_transformer(unit) for unit in network.transformers]
    branches += [builder.add_impedance(element) for element in network.impedances]
    for edge, end in np.argwhere(_ends_without_device(network, grid)).tolist():
        builder.state_no_device(branches[edge], end)

    switches = []
    edges = grid.switches.edge
    places = zip(
        network.switches,
        edges.tolist(),
        np.where(grid.switches.cuts, grid.edges.ends[edges], -1).tolist(),
        is_charged[edges].tolist(),
        strict=True,
    )
    for switch, edge, cut_buses, charged in places:
        if switch.branch:
            switches.append(builder.add_branch_switch(switch, branches[edge], cut_buses, charged))
        else:
            switches.append([builder.add_coupler(switch, grid.edges.pi_models.z[edge])])
    builder.add_injections(network)
    return Binding(
        frames=Frames(builder.tables(), grid.frequency_hz, name=network.name),
        is_users_file=False,
        buses=np.arange(len(network.buses)),
        branches=branches,
        switches=switches,
    )


def _least_ratings(grid: Grid) -> Floats:
    """Return, for each line, the least of its own rating and its switches'."""
    of_switches = grid.rated_switches.least_at_ends(len(grid.edges))
    least = np.minimum(grid.edges.pi_models.max_a, of_switches).min(axis=1)
    return least[: grid.edges.line_count]


def _ends_without_device(network: pb.Network, grid: Grid) -> Flags:
    """Return the ends that have no device, though a switch placed there would count as one."""
    devices = end_devices(network, grid)
    switched_whole = grid.switches.edge[grid.switches.cuts.all(axis=1)]
    is_switched = np.isin(np.arange(len(grid.edges)), switched_whole) & ~grid.edges.is_coupler
    return np.asarray((devices == pb.DEVICE_UNSPECIFIED) & is_switched[:, None] & devices.any())


class _Builder:
    """Gathers the rows of pandapower's tables. A row's index is its position."""

    def __init__(self, grid: Grid, standing: Standing) -> None:
        self._standing = standing
        self._bus = grid.buses.index.position
        self._kv: list[float] = grid.buses.kv.tolist()
        self._microsiemens_per_nf = 2e-3 * math.pi * grid.frequency_hz
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def tables(self) -> dict[str, Frame]:
        """Return the rows as columns."""
        tables = {}
        for table, rows in self._rows.items():
            names = dict.fromkeys(
                name for shape in dict.fromkeys(map(tuple, rows)) for name in shape
            )
            tables[table] = Frame(index=list(range(len(rows))))
            for name in names:
                clock.checkpoint()
                tables[table].columns[name] = [row.get(name) for row in rows]
        return tables

    def add_bus(self, bus: pb.Bus) -> None:
        geo = None
        if bus.HasField("x") and bus.HasField("y"):
            geo = f'{{"coordinates": [{bus.x!r}, {bus.y!r}], "type": "Point"}}'
        self._add(
            "bus",
            **_labels(bus),
            vn_kv=bus.nominal_kv,
            type="b",
            in_service=not bus.out_of_service,
            min_vm_pu=bus.min_voltage_pu,
            max_vm_pu=bus.max_voltage_pu or NO_MAX_VOLTAGE_PU,
            geo=geo,
            **_marks(internal_point=bus.internal, faulted=bus.id in self._standing.buses),
            **({"station": bus.station} if bus.station else {}),
        )

    def add_line(self, line: pb.Line) -> Row:
        from_bus = self._bus[line.from_bus]
        length_km = line.length_km or STAND_IN_KM
        derating = line.derating or 1.0
        ohm = math.hypot(line.r_ohm, line.x_ohm)
        least_ohm = NEGLIGIBLE_PU * self._kv[from_bus] * self._kv[from_bus]
        x_ohm = least_ohm if ohm < least_ohm else line.x_ohm or ohm * LEAST_X_PER_OHM
        reliability = _reliability_cells(line)
        if line.HasField("length_km") and not line.length_km:
            for rate in ("failures_per_year", "temporary_failures_per_year"):
                reliability.setdefault(rate, 0.0)  # which the stand-in must not change
        return self._add(
            "line",
            **_labels(line),
            from_bus=from_bus,
            to_bus=self._bus[line.to_bus],
            length_km=length_km,
            r_ohm_per_km=line.r_ohm / length_km,
            x_ohm_per_km=x_ohm / length_km,
            c_nf_per_km=line.b_us / self._microsiemens_per_nf / length_km,
            g_us_per_km=line.g_us / length_km,
            max_i_ka=line.max_a / derating / 1e3 or UNRATED,
            df=derating,
            max_loading_percent=line.max_loading_percent or None,
            in_service=not line.out_of_service,
            **_marks(length_unknown=not line.HasField("length_km")),
            **reliability,
            **self._fault_cells(line),
        )

    def add_line_as_switch(self, line: pb.Line, max_a: float, switches: list[pb.Switch]) -> Row:
        """Add one switch for a line and its own switches. It is locked unless they can work it."""
        free = [switch for switch in switches if not switch.locked]
        is_held_open = line.out_of_service or any(each.locked and each.open for each in switches)
        switch_cells = self._standing.switch_cells(switches)
        if line.out_of_service and OPEN_WHEN_NORMAL in switch_cells:
            switch_cells[OPEN_WHEN_NORMAL] = True
        return self._add(
            "switch",
            **_labels(line),
            bus=self._bus[line.from_bus],
            element=self._bus[line.to_bus],
            et="b",
            closed=not line.out_of_service,
            z_ohm=0.0,
            in_ka=max_a / 1e3 if math.isfinite(max_a) else None,
            type=SWITCH_TYPES.get(switches[0].device) if switches else None,
            **_marks(
                locked=is_held_open or not free,
                remote=bool(free) and all(switch.remote for switch in free),
            ),
            **switch_cells,
        )

    def state_no_device(self, branch: Row, end: int) -> None:
        if branch.table in SWITCHED_ELEMENTS:
            cells = self._rows[branch.table][branch.position]
            cells[DEVICE_COLUMNS[end]] = DEVICE_NAMES[pb.DEVICE_NONE]

    def add_transformer(self, unit: pb.Transformer) -> Row:
        x_percent = unit.x_percent or max(abs(unit.r_percent) * 1e-6, 100 * NEGLIGIBLE_PU)
        return self._add(
            "trafo",
            **_labels(unit),
            hv_bus=self._bus[unit.hv_bus],
            lv_bus=self._bus[unit.lv_bus],
            sn_mva=unit.rated_kva / 1e3,
            vn_hv_kv=unit.hv_kv,
            vn_lv_kv=unit.lv_kv,
            vk_percent=math.copysign(math.hypot(unit.r_percent, x_percent), x_percent),
            vkr_percent=unit.r_percent,
            pfe_kw=unit.iron_loss_kw,
            i0_percent=unit.no_load_current_percent,
            df=_field_or(unit, "max_kva", unit.rated_kva) / unit.rated_kva or UNRATED,
            max_loading_percent=unit.max_loading_percent or None,
            leakage_resistance_ratio_hv=_field_or(unit, "hv_resistance_share", 0.5),
            leakage_reactance_ratio_hv=_field_or(unit, "hv_reactance_share", 0.5),
            in_service=not unit.out_of_service,
            **tap_cells(unit),
            **_reliability_cells(unit),
            **self._fault_cells(unit),
        )

    def add_impedance(self, element: pb.Impedance, is_coupler: bool = False) -> Row:
        x_pu = element.x_pu or NEGLIGIBLE_PU * element.base_kva / BASE_KVA
        return self._add(
            "impedance",
            **_labels(element),
            from_bus=self._bus[element.from_bus],
            to_bus=self._bus[element.to_bus],
            sn_mva=element.base_kva / 1e3,
            rft_pu=element.r_pu,
            rtf_pu=_field_or(element, "reverse_r_pu", element.r_pu),
            xft_pu=x_pu,
            xtf_pu=element.reverse_x_pu or x_pu,
            gf_pu=element.from_g_pu,
            bf_pu=element.from_b_pu,
            gt_pu=element.to_g_pu,
            bt_pu=element.to_b_pu,
            in_service=not element.out_of_service,
            **_reliability_cells(element),
            **({} if is_coupler else self._fault_cells(element)),
        )

    def add_coupler(self, switch: pb.Switch, z_pu: complex) -> Row:
        """Add a switch between buses, or an impedance if pandapower's switches cannot have its."""
        if math.isclose(switch.r_ohm, 2 * switch.x_ohm):
            z_ohm = math.hypot(switch.r_ohm, switch.x_ohm)
            buses = self._bus[switch.bus], self._bus[switch.other_bus]
            return self._add_switch(switch, *buses, kind="b", z_ohm=z_ohm)
        element = pb.Impedance(
            id=switch.id,
            name=switch.name,
            mrid=switch.mrid,
            from_bus=switch.bus,
            to_bus=switch.other_bus,
            base_kva=BASE_KVA,
            r_pu=z_pu.real,
            x_pu=z_pu.imag,
        )
        return self.add_impedance(element, is_coupler=True)  # whose id may be a branch's too

    def add_branch_switch(
        self, switch: pb.Switch, branch: Row, cut_buses: list[int], is_charged: bool
    ) -> list[Row]:
        """Return the rows that opening it turns off. `cut_buses` has -1 for an end that it leaves."""
        kind = SWITCHED_ELEMENTS.get(branch.table)
        if kind is None:
            return [branch]
        buses = [bus for bus in cut_buses if bus >= 0]
        currents_differ = branch.table == "trafo" and switch.HasField("max_a")
        if len(buses) == 2 and not is_charged and not currents_differ:
            # Nothing flows into it from the other end.
            return [self._add_switch(switch, buses[0], branch.position, kind, whole_branch=True)]
        return [self._add_switch(switch, bus, branch.position, kind) for bus in buses]

    def add_injections(self, network: pb.Network) -> None:
        for source in network.sources:
            self._add(
                "ext_grid",
                **_labels(source),
                bus=self._bus[source.bus],
                vm_pu=source.voltage_pu or 1.0,
                va_degree=source.angle_degree,
                in_service=not source.out_of_service,
                **_marks(
                    held=source.out_of_service and source_id(source) in self._standing.lost_sources
                ),
            )
        for load, cells in _with_curtailment_cells(network, "loads"):
            self._add_injection(
                "load",
                load,
                q_mvar=load.q_kvar / 1e3,
                const_z_p_percent=load.const_z_p_percent,
                const_i_p_percent=load.const_i_p_percent,
                const_z_q_percent=load.const_z_q_percent,
                const_i_q_percent=load.const_i_q_percent,
                **_cells_if_set(load, "customers", "priority"),
                **cells,
            )
        for generator, cells in _with_curtailment_cells(network, "generators"):
            if generator.HasField("voltage_pu"):
                self._add_injection("gen", generator, vm_pu=generator.voltage_pu, **cells)
            else:
                self._add_injection("sgen", generator, q_mvar=generator.q_kvar / 1e3, **cells)
        for storage, cells in _with_curtailment_cells(network, "storages"):
            self._add_injection("storage", storage, q_mvar=storage.q_kvar / 1e3, **cells)
        for shunt in network.shunts:
            kv = self._kv[self._bus[shunt.bus]]
            self._add_injection("shunt", shunt, q_mvar=shunt.q_kvar / 1e3, vn_kv=kv)

    def _add(self, table: str, **cells: Any) -> Row:
        rows = self._rows[table]
        rows.append(cells)
        if len(rows) % ROWS_PER_CHECKPOINT == 0:
            clock.checkpoint()
        return Row(table, len(rows) - 1)

    def _add_switch(
        self,
        switch: pb.Switch,
        bus: int,
        element: int,
        kind: str,
        z_ohm: float = 0.0,
        whole_branch: bool = False,
    ) -> Row:
        return self._add(
            "switch",
            **_labels(switch),
            bus=bus,
            element=element,
            et=kind,
            closed=True,
            z_ohm=z_ohm,
            in_ka=switch.max_a / 1e3 or None,
            type=SWITCH_TYPES.get(switch.device),
            **_marks(locked=switch.locked, remote=switch.remote, whole_branch=whole_branch),
            **self._standing.switch_cells([switch]),
        )

    def _fault_cells(self, branch: pb.Line | pb.Transformer | pb.Impedance) -> dict[str, bool]:
        return _marks(faulted=branch.id in self._standing.branches)

    def _add_injection(
        self, table: str, element: pb.Load | pb.Generator | pb.Storage | pb.Shunt, **cells: float
    ) -> None:
        self._add(
            table,
            **_labels(element),
            bus=self._bus[element.bus],
            p_mw=element.p_kw / 1e3,
            in_service=not element.out_of_service,
            **({"profile": profile} if (profile := getattr(element, "profile", "")) else {}),
            **cells,
        )


def _labels(element: Any) -> dict[str, str]:
    """Return the cells that say which element a row is."""
    cells = {"name": element.id}
    if element.name:
        cells["element_name"] = element.name
    if element.mrid:
        cells["mrid"] = element.mrid
    return cells


def _marks(**flags: bool) -> dict[str, bool]:
    """Return the flags that are set, so that a table has no column which would say nothing."""
    return {column: True for column, is_set in flags.items() if is_set}


def _with_curtailment_cells(
    network: pb.Network, kind: str
) -> Iterator[tuple[Any, dict[str, float]]]:
    """Yield each element of one of the network's lists, with the cell for its limit if it has one."""
    elements = getattr(network, kind)
    limits = limits_kw(network.standing_faults.curtailed, kind, elements)
    for element, limit_kw in zip(elements, limits.tolist(), strict=True):
        yield element, {CURTAILED_TO_MW: limit_kw / 1e3} if math.isfinite(limit_kw) else {}


def _cells_if_set(message: Any, *fields: str) -> dict[str, Any]:
    return {field: getattr(message, field) for field in fields if message.HasField(field)}


def _reliability_cells(branch: pb.Line | pb.Transformer | pb.Impedance) -> dict[str, Any]:
    return {
        field.name: DEVICE_NAMES[value] if field.enum_type else value
        for field, value in branch.reliability.ListFields()
    }


def _field_or(message: Any, field: str, default: float) -> float:
    return getattr(message, field) if message.HasField(field) else default
