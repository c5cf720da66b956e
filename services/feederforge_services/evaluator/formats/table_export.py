"""Writes a network as its bus and branch tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederforge.transport.csv_text import csv_bytes
from feederforge.transport.fault_columns import FAULTED, HELD, OPEN_WHEN_NORMAL
from feederforge.transport.feed_in import is_battery
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.files_pb2 import File
from feederforge_services.base.arrays import Complexes, Flags, Floats, flags
from feederforge_services.base.errors import findings
from feederforge_services.base.ids import source_id, unit_id
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import profile_names
from feederforge_services.evaluator.formats.standing import Standing, lost_sources
from feederforge_services.evaluator.formats.table_columns import (
    BRANCH_COLUMNS,
    BUS_COLUMNS,
    CURTAILED_TO_KW,
    DEVICES,
    FAILURE_COLUMNS,
)
from feederforge_services.evaluator.reliability.data import DEFAULTS
from feederforge_services.network import snapshots, topology
from feederforge_services.network.devices import end_devices
from feederforge_services.network.features import impedances_by_direction
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA

Row = dict[str, Any]  # by column; None is an empty cell

DEVICE_NAMES = {device: name or None for name, device in DEVICES.items()}


class _BusPowers(NamedTuple):
    """Each bus's power in per unit, as the columns divide it."""

    generation: Complexes
    batteries: Complexes  # drawn
    other: Complexes  # drawn by what has no column, and so counts as load


def write(
    network: pb.Network, grid: Grid, open_switches: Flags
) -> tuple[list[File], list[pb.Finding]]:
    """Return the two CSV files, and warnings that name what they cannot hold."""
    standing = Standing.checked(network, grid)
    bus_rows = _bus_rows(network, grid)
    branch_rows = _branch_rows(network, grid, open_switches)
    warnings = _warnings_of_what_is_lost(network, grid)
    _add_faults(bus_rows, branch_rows, grid, standing)
    warnings += _add_curtailment(bus_rows, grid, standing)
    warnings += _add_lost_sources(bus_rows, network, grid)
    warnings += _add_switch_data(branch_rows, network, grid, standing)
    files = [
        _csv_file("buses.csv", bus_rows, BUS_COLUMNS),
        _csv_file("branches.csv", branch_rows, BRANCH_COLUMNS),
    ]
    return files, warnings


def _warnings_of_what_is_lost(network: pb.Network, grid: Grid) -> list[pb.Finding]:
    buses = grid.buses
    pi_models = grid.edges.pi_models
    edge_ids = np.array(grid.edge_ids, object)
    depends_on_voltage = buses.shares.any(axis=1) | (buses.shunt != 0)
    lost = {
        "the charging or iron loss of": edge_ids[(pi_models.y != 0).any(axis=1)],
        "the tap or phase shift of": edge_ids[abs(pi_models.ratio - 1) > 1e-12],
        "the voltage dependence of the load or shunt at": buses.index.names(depends_on_voltage),
        "the voltage control of": [
            generator.id for generator in network.generators if generator.HasField("voltage_pu")
        ],
        "the derating, which max_a includes but a new conductor would need too, of": (
            grid.edges.branches.names(grid.edges.derating != 1)
        ),
        "the impedance by direction of": impedances_by_direction(network),
        "a fixed exchange or negative generation apart from the load, which includes it, at": (
            buses.index.names(_bus_powers(grid).other != 0)
        ),
        "a negative load apart from the other loads, which are netted with it, at": (
            buses.index.names((buses.demand_kw > 0) & _has_negative_load(grid))
        ),
        "the different profiles of elements of one kind, which then follow none, at": [
            bus
            for by_bus in _profiles_by_column(network).values()
            for bus, names in paced(by_bus.items())
            if len(names) > 1
        ],
        "the range and step of the tap changer of": [
            unit.id for unit in paced(network.transformers) if unit.HasField("tap_changer")
        ],
        "the tap control of": [
            unit.id for unit in paced(network.transformers) if unit.tap_changer.HasField("control")
        ],
        "the different priorities, of which they have the highest, of the loads at": (
            _buses_with_mixed_priorities(network)
        ),
        "the different angles of the sources at": _sources_at_different_angles(grid),
        "that no voltage limit applies at the internal point": buses.index.names(buses.internal),
        "that only one end is switched of": edge_ids[_is_switched_at_one_end(network, grid)],
        "the lock, except as a branch that is not switchable, of switch": (
            grid.switches.index.names(flags(network.switches, "locked"))
        ),
        "": network.origin.reference_only,
    }
    warnings = []
    for what, ids in lost.items():
        warnings += findings("not_exported", f"The tables cannot hold {what} {{ids}}.", ids)
    warnings += findings(
        "assumed_values",
        "The tables hold a transformer as a line. So that {each} fails as before, they state a "
        "transformer's default failure rate and repair time where it had none.",
        (unit.id for unit in paced(network.transformers) if _default_failure_cells(unit)),
    )
    rated = grid.rated_switches
    return warnings + findings(
        "not_exported",
        "The tables cannot hold the rating of switch {ids} apart from its branch's. "
        "The branch has the lower of the two.",
        grid.switches.index.names(rated.switch[~grid.edges.is_coupler[rated.edge]]),
    )


def _has_negative_load(grid: Grid) -> Flags:
    return np.bincount(grid.loads.bus, grid.loads.drawn.real < 0, len(grid.buses.index)) > 0


def _buses_with_mixed_priorities(network: pb.Network) -> list[str]:
    return [bus for bus, priorities in _priorities_by_bus(network).items() if len(priorities) > 1]


def _priorities_by_bus(network: pb.Network) -> dict[str, set[float]]:
    priorities = defaultdict(set)
    for load in paced(network.loads):
        if not load.out_of_service:
            priorities[load.bus].add(load.priority if load.HasField("priority") else 1.0)
    return priorities


def _sources_at_different_angles(grid: Grid) -> list[str]:
    buses = grid.buses
    angles = np.angle(buses.source_voltage[buses.is_source])
    return buses.index.names(buses.is_source) if np.ptp(angles) > 1e-12 else []


def _stay_switches(network: pb.Network) -> Flags:
    """Return the switches that make their branch switchable. A tag keeps one locked by itself."""
    return ~flags(network.switches, "locked") | flags(network.switches, "tag")


def _is_switched_at_one_end(network: pb.Network, grid: Grid) -> Flags:
    can_be_cut = topology.cut_counts(grid, _stay_switches(network)) > 0
    return np.asarray(can_be_cut.sum(axis=1) == 1) & ~grid.edges.dead_end.any(axis=1)


def _csv_file(name: str, rows: list[Row], required: tuple[str, ...]) -> File:
    """Return a file with the required columns, and the others that some row fills."""
    filled = (column for row in paced(rows) for column, value in row.items() if value is not None)
    header = list(dict.fromkeys(required) | dict.fromkeys(filled))
    cells = ([row.get(column) for column in header] for row in paced(rows))
    return File(name=name, content=csv_bytes(header, cells))


def _if_set(message: Any, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None


def _bus_powers(grid: Grid) -> _BusPowers:
    buses = grid.buses
    storages = grid.storages
    is_fixed = ~snapshots.batteries(grid)
    batteries = np.zeros(len(buses.index), complex)
    other = np.zeros(len(buses.index), complex)
    np.add.at(batteries, storages.bus[~is_fixed], storages.drawn[~is_fixed])
    np.add.at(other, storages.bus[is_fixed], storages.drawn[is_fixed])
    generation = np.where(buses.generation.real < 0, 0, buses.generation)
    return _BusPowers(generation, batteries, other + (generation - buses.generation))


def _profiles_by_column(network: pb.Network) -> dict[str, dict[str, set[str]]]:
    """Return the `profile`, even an empty one, of each element with power, by column and bus."""
    elements_of: dict[str, Sequence[Any]] = {
        profile_names.LOAD: network.loads,
        profile_names.GENERATION: network.generators,
        profile_names.STORAGE: [each for each in paced(network.storages) if is_battery(each)],
    }
    names: dict[str, dict[str, set[str]]] = {}
    for column, elements in elements_of.items():
        names[column] = defaultdict(set)
        for element in paced(elements):
            if profile_names.has_power(element):
                names[column][element.bus].add(element.profile)
    return names


def _add_generation_and_storage(rows: list[Row], powers: _BusPowers) -> None:
    for kind, power in (("generation", powers.generation), ("storage", powers.batteries)):
        for row, kva in paced(zip(rows, np.round(power * BASE_KVA, 9).tolist(), strict=True)):
            row[f"{kind}_kw"] = kva.real or None
            row[f"{kind}_kvar"] = kva.imag or None


def _add_profiles(rows: list[Row], network: pb.Network) -> None:
    """Name the shape that all of a bus's elements of one kind follow, if there is one."""
    powers_of = {
        profile_names.LOAD: ("p_kw", "q_kvar"),
        profile_names.GENERATION: ("generation_kw", "generation_kvar"),
        profile_names.STORAGE: ("storage_kw", "storage_kvar"),
    }
    for column, by_bus in _profiles_by_column(network).items():
        for row in paced(rows):
            names = by_bus[row["bus"]]
            has_power = any(row[power] for power in powers_of[column])
            row[column] = (min(names) or None) if has_power and len(names) == 1 else None
    for row in paced(rows):
        if row[profile_names.LOAD] and row["generation_kw"] and not row[profile_names.GENERATION]:
            row[profile_names.GENERATION] = ""  # so that the column shows that it has none


def _bus_rows(network: pb.Network, grid: Grid) -> list[Row]:
    """Return a row for each bus. Its load includes all that is neither generation nor a battery."""
    buses = grid.buses
    powers = _bus_powers(grid)
    drawn = buses.load + powers.other + buses.shunt
    drawn_kva = np.round(drawn * BASE_KVA, 9).tolist()
    source_voltages = buses.source_voltage.tolist()
    rows: list[Row] = [
        {
            "bus": bus.id,
            "name": bus.name or None,
            "station": bus.station or None,
            "kv": bus.nominal_kv,
            "p_kw": kva.real,
            "q_kvar": kva.imag,
            "is_source": bool(voltage),
            "voltage_pu": round(abs(voltage), 12) or None,
            **{name: _if_set(bus, name) for name in ("x", "y", "min_voltage_pu", "max_voltage_pu")},
        }
        for bus, kva, voltage in paced(zip(network.buses, drawn_kva, source_voltages, strict=True))
    ]
    _add_generation_and_storage(rows, powers)
    _add_profiles(rows, network)
    loads_at = defaultdict(list)
    for load in paced(network.loads):
        if not load.out_of_service:
            loads_at[load.bus].append(load)
    for row in paced(rows):
        row["customers"] = _customers(loads_at[row["bus"]], row["p_kw"])
    for bus, priorities in paced(_priorities_by_bus(network).items()):
        if any(load.HasField("priority") for load in loads_at[bus]):
            rows[buses.index.position[bus]]["priority"] = max(priorities)
    return rows


def _customers(loads: list[pb.Load], net_kw: float) -> float | None:
    """Return a bus's customers, or None if the default for its one net load gives the same."""
    stated = [load.customers for load in loads if load.HasField("customers")]
    on_default = sum(load.p_kw > 0 for load in loads if not load.HasField("customers"))
    if not stated and on_default == int(net_kw > 0):
        return None
    return sum(stated) + on_default * DEFAULTS.customers_per_load


def _branch_rows(network: pb.Network, grid: Grid, open_switches: Flags) -> list[Row]:
    """Return a row for each branch and coupler, with its impedance as seen from its first bus."""
    edges = grid.edges
    switches = grid.switches
    bus_ids = grid.buses.index.ids
    closed = topology.closed_edges(grid, open_switches)
    has_free_switch = np.isin(np.arange(len(edges)), switches.edge[_stay_switches(network)])
    switchable = has_free_switch & ~edges.dead_end.any(axis=1)
    remote = np.isin(np.arange(len(edges)), switches.edge[switches.remote])
    ohms = edges.pi_models.z * grid.buses.kv[edges.ends[:, 0]] ** 2
    devices = end_devices(network, grid)
    branches: list[Any] = [*network.lines, *network.transformers, *network.impedances]
    couplers = [switch for switch in paced(network.switches) if not switch.branch]
    names = [element.name for element in paced([*branches, *couplers])]
    own_max_a, switch_max_a = _ratings_at_lower_voltage(grid)
    rows = []
    for edge, id_ in enumerate(paced(grid.edge_ids)):
        max_a = min(own_max_a[edge], switch_max_a[edge])
        row = {
            "branch": id_,
            "name": names[edge] or None,
            "from_bus": bus_ids[edges.ends[edge, 0]],
            "to_bus": bus_ids[edges.ends[edge, 1]],
            "r_ohm": _without_rounding_noise(ohms[edge].real),
            "x_ohm": _without_rounding_noise(ohms[edge].imag),
            "closed": bool(closed[edge]),
            "switchable": bool(switchable[edge]),
            "remote": bool(remote[edge]) or None,
            "max_a": float(max_a) if np.isfinite(max_a) else None,
            "from_device": DEVICE_NAMES[devices[edge, 0]],
            "to_device": DEVICE_NAMES[devices[edge, 1]],
        }
        if not edges.is_coupler[edge]:
            for column, field in FAILURE_COLUMNS.items():
                row[column] = _if_set(branches[edge].reliability, field)
        if edges.is_transformer[edge]:
            row |= _default_failure_cells(branches[edge])
        elif edge >= edges.line_count and row.get("failure_rate") is None:
            row["failure_rate"] = 0  # a coupler or an impedance must not fail as a line does
        if edge >= edges.line_count and row.get("temporary_failure_rate") is None:
            row["temporary_failure_rate"] = 0  # only a line has a default
        if edge < edges.line_count:
            row["length_km"] = _if_set(branches[edge], "length_km")
        if edges.counts_loss[edge]:  # a line or a transformer
            row["max_loading_percent"] = _if_set(branches[edge], "max_loading_percent")
        if np.isfinite(switch_max_a[edge]):  # neither may carry more than it might before
            allowed_a = min(own_max_a[edge] * edges.max_loading[edge] / 100, switch_max_a[edge])
            percent = _without_rounding_noise(100 * allowed_a / max_a)
            row["max_loading_percent"] = None if percent == 100 else percent
        rows.append(row)
    return rows


def _add_faults(
    bus_rows: list[Row], branch_rows: list[Row], grid: Grid, standing: Standing
) -> None:
    for bus in standing.buses:
        bus_rows[grid.buses.index.position[bus]][FAULTED] = True
    for branch in standing.branches:
        branch_rows[grid.edges.branches.position[branch]][FAULTED] = True


def _add_curtailment(rows: list[Row], grid: Grid, standing: Standing) -> list[pb.Finding]:
    """Limit the generation at each bus with a curtailed generator. Warn of the other units."""
    generators = grid.generators
    allowed_kw = -generators.drawn.real * generators.allowed_share * BASE_KVA
    by_bus = np.bincount(generators.bus, allowed_kw, len(rows))
    lost = [unit.id for unit in standing.curtailed if unit.kind != pb.ELEMENT_KIND_GENERATOR]
    for position in np.flatnonzero(generators.allowed_share < 1).tolist():
        bus = generators.bus[position]
        if rows[bus]["generation_kw"] and generators.drawn[position].real < 0:
            rows[bus][CURTAILED_TO_KW] = _without_rounding_noise(max(by_bus[bus], 0))
        else:
            lost.append(unit_id(generators.messages[position]))
    message = "The tables hold a curtailment only for generation in kW, and so lack that of {ids}."
    return findings("not_exported", message, lost)


def _add_lost_sources(rows: list[Row], network: pb.Network, grid: Grid) -> list[pb.Finding]:
    """Mark the buses of the lost sources, and return a warning of those that have no place."""
    beside_another = []
    for source in lost_sources(network):
        row = rows[grid.buses.index.position[source.bus]]
        if row["is_source"]:
            beside_another.append(source_id(source))
        else:
            row |= {"is_source": True, "voltage_pu": source.voltage_pu or 1.0, HELD: True}
    message = "The tables cannot hold the lost source {ids} beside another source at its bus."
    return findings("not_exported", message, beside_another)


def _add_switch_data(
    rows: list[Row], network: pb.Network, grid: Grid, standing: Standing
) -> list[pb.Finding]:
    """Add the switches' holds, normal state, tags and short-circuit ratings. Return warnings."""
    switches_on = defaultdict(list)
    for switch, edge in paced(zip(network.switches, grid.switches.edge.tolist(), strict=True)):
        switches_on[edge].append(switch)
    not_switchable = []
    for edge, switches in paced(switches_on.items()):
        row = rows[edge]
        cells = standing.switch_cells(switches)
        if row["switchable"]:
            row |= cells
            continue
        is_abnormal = cells.pop(OPEN_WHEN_NORMAL, None) == row["closed"]
        if cells or is_abnormal:
            not_switchable += [switch.id for switch in switches]
    return findings(
        "not_exported",
        "The tables lack the hold, normal state, tag or short-circuit rating of switch "
        "{ids}, whose branch is not switchable there.",
        not_switchable,
    )


def _default_failure_cells(unit: pb.Transformer) -> Row:
    """Return the defaults that a transformer relies on, which are not those of a line."""
    cells = {}
    if not unit.reliability.HasField("failures_per_year"):
        cells["failure_rate"] = DEFAULTS.transformer_failures_per_year
    if not unit.reliability.HasField("repair_hours"):
        cells["repair_hours"] = DEFAULTS.transformer_repair_hours
    return cells


def _ratings_at_lower_voltage(grid: Grid) -> tuple[Floats, Floats]:
    """Return each edge's own rating and the least of its switches', as one current for both ends.

    A line is loaded by the larger of its two currents, which is that at the lower voltage.
    """
    edges = grid.edges
    kv = grid.buses.kv[edges.ends]
    to_lower_voltage = kv / kv.min(axis=1, keepdims=True)
    own = edges.pi_models.max_a * to_lower_voltage
    of_switches = grid.rated_switches.least_at_ends(len(edges)) * to_lower_voltage
    return own.min(axis=1), of_switches.min(axis=1)


def _without_rounding_noise(value: float) -> float:
    return float(f"{value:.15g}")
