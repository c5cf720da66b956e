"""Builds the kernel's arrays from a grid."""

from collections.abc import Sequence

import numpy as np

from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.evaluator.kernel import layout as at
from feederforge_services.evaluator.kernel.layout import Base, Faults, Model
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import base_amperes
from feederforge_services.network.snapshots import Snapshots

NO_FAULTS = Faults(
    False, np.empty((0, 3)), np.empty((0, 2), np.uint8), np.empty((0, 2)), np.empty(0, bool)
)


def _padded(values: np.ndarray) -> np.ndarray:
    """With one more entry, for the node that stands for stubs and padding."""
    return np.append(values, np.zeros(1, values.dtype))


def _frozen(values: Floats) -> Floats:
    """Read-only, like those that arrive as bytes, so that the kernel is compiled for one type."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def _set_pair(table: Floats, field: int, values: np.ndarray) -> None:
    table[: len(values), field], table[: len(values), field + 1] = values.real, values.imag


def _nodes(grid: Grid, low: Floats, high: Floats) -> Floats:
    buses = grid.buses
    nodes = np.zeros((len(buses.index) + 1, at.NODE_FIELDS))
    _set_pair(nodes, at.NET_P, buses.load - buses.generation + buses.storage)
    _set_pair(nodes, at.LOAD_P, buses.load)
    _set_pair(nodes, at.GENERATION_P, buses.generation)
    _set_pair(nodes, at.STORAGE_P, buses.storage)
    _set_pair(nodes, at.SHUNT_P, buses.shunt)
    nodes[:-1, at.Z_SHARE_P : at.I_SHARE_Q + 1] = buses.shares
    nodes[:, at.MIN_V] = np.append(np.where(buses.internal, -1, low), -1)
    nodes[:, at.MAX_V] = np.append(np.where(buses.internal, np.inf, high), np.inf)
    return nodes


def _arcs(grid: Grid, source_voltage: np.ndarray, max_loading: Floats) -> Floats:
    """Two arcs for each edge, and a last one without impedance for padding."""
    edges, circuits = grid.edges, grid.edges.circuits
    amperes = base_amperes(grid.buses.kv[edges.ends])
    amperes[edges.is_transformer[:, None] & grid.buses.internal[edges.ends]] = 0  # no terminal
    arcs = np.zeros((2 * len(edges) + 1, at.ARC_FIELDS))
    arcs[-1, at.GAIN] = 1
    for near, far in ((0, 1), (1, 0)):
        own = arcs[near:-1:2]
        ratio = 1 / circuits.ratio if near else circuits.ratio
        referred = 1 if near else abs(ratio) ** 2  # moves the circuit across the ideal ratio
        _set_pair(
            own, at.R, np.where(circuits.z == 0, 1j * at.LEAST_REACTANCE, circuits.z) * referred
        )
        _set_pair(own, at.NEAR_P, circuits.y[:, near].conj() / referred)
        _set_pair(own, at.FAR_P, circuits.y[:, far].conj() / referred)
        _set_pair(own, at.RATIO_REAL, ratio)
        parent = abs(source_voltage[edges.ends[:, far]])
        own[:, at.GAIN] = abs(ratio * np.where(parent > 0, parent, 1)) ** 2
        own[:, at.NEAR_AMPERES] = amperes[:, near]
        own[:, at.FAR_AMPERES] = amperes[:, far] * abs(ratio)
        own[:, at.NEAR_LOADING] = (100 * own[:, at.NEAR_AMPERES] / circuits.max_a[:, near]) ** 2
        own[:, at.FAR_LOADING] = (100 * own[:, at.FAR_AMPERES] / circuits.max_a[:, far]) ** 2
        own[:, at.MAX_LOADING] = max_loading
        own[:, at.COUNTS_LOSS] = edges.counts_loss
    return arcs


def _source_tally(grid: Grid, voltages: Floats, nodes: Floats, faults: Faults) -> Floats:
    """`voltages` has a row for each snapshot and a column for each source."""
    sources = np.flatnonzero(grid.buses.is_source)
    watched = nodes[sources, at.MIN_V] >= 0
    excess = np.maximum(nodes[sources, at.MIN_V] - voltages, voltages - nodes[sources, at.MAX_V])
    tally = np.zeros((len(voltages) + 1, at.TALLY_FIELDS))
    tally[:-1, at.LOWEST_V] = voltages.min(axis=1, where=watched, initial=np.inf)
    tally[:-1, at.HIGHEST_V] = voltages.max(axis=1, where=watched, initial=0)
    tally[:-1, at.VIOLATION] = excess.sum(axis=1, where=excess > at.SLACK_PU)
    tally[-1, at.LOWEST_V] = tally[:-1, at.LOWEST_V].min()
    tally[-1, at.HIGHEST_V] = tally[:-1, at.HIGHEST_V].max()
    tally[-1, at.VIOLATION] = tally[:-1, at.VIOLATION].sum()
    if faults.wanted:
        tally[:, at.CUSTOMERS] = faults.weights[sources, 0].sum()
    return tally


def build_model(
    grid: Grid,
    limits: Sequence[Floats],
    snapshots: Snapshots,
    faults: Faults,
    conductors: Floats,
    *,
    solve_flow: bool,
    solve_islanded: bool,
) -> tuple[Model, Floats]:
    """The model and its arcs. `conductors` has the columns of Model.conductors."""
    buses, edges, switches = grid.buses, grid.edges, grid.switches
    voltage, level = buses.source_voltage, np.ones(len(snapshots))
    if snapshots.source_voltage is not None:
        voltage = np.exp(1j * np.angle(voltage)) * buses.is_source
        level = snapshots.source_voltage
    nodes, arcs = _nodes(grid, limits[0], limits[1]), _arcs(grid, voltage, limits[2])
    charged = (edges.circuits.y != 0).any(axis=1)
    charged[: edges.line_count] |= conductors[:, 2].any()
    voltage_dependent = bool(nodes[:, at.SHUNT_P :].any())
    shunted = voltage_dependent or bool(charged.any())
    signs = [
        nodes[:, at.LOAD_P : at.LOAD_Q + 1],
        nodes[:, at.STORAGE_P : at.STORAGE_Q + 1],
        arcs[:, at.R : at.X + 1],
        snapshots.load_factors,
        conductors,
        1.1**2 - arcs[:, at.GAIN],
    ]
    base_ohm = buses.kv[edges.ends[: edges.line_count, 0]] ** 2
    length = edges.length_km[: edges.line_count]
    model = Model(
        nodes=nodes,
        source_voltage=_padded(voltage),
        is_source=_padded(buses.is_source),
        fed_as_stored=_padded(topology.fed_buses(grid, switches.open) & ~buses.internal),
        demand_kw=_padded(buses.demand_kw),
        ends=edges.ends.astype(np.uint32, order="C"),
        charged=charged,
        kept=topology.kept_edges(grid),
        switch_edge=switches.edge.astype(np.uint32),
        switch_cuts=(switches.cuts @ [1, 2]).astype(np.uint8),
        switch_locked=switches.locked,
        line_bases=np.column_stack([length / base_ohm, length * base_ohm]),
        conductors=conductors,
        weights=snapshots.hours / snapshots.hours.sum(),
        load_factors=_frozen(snapshots.load_factors),
        load_column=_padded(snapshots.load_column).astype(np.uint32),
        generation_factor=snapshots.generation_factor,
        source_level=level,
        source_tally=_source_tally(
            grid, np.outer(level, abs(voltage[buses.is_source])), nodes, faults
        ),
        profiled=snapshots.given,
        shunted=shunted,
        voltage_dependent=voltage_dependent,
        current_loads=bool(buses.shares[:, 2:].any()),
        monotone=not (shunted or buses.generation.any() or any((s < 0).any() for s in signs)),
        solve_flow=solve_flow,
        solve_islanded=solve_islanded,
    )
    return model, arcs


def with_loads(model: Model, snapshots: Snapshots) -> Model:
    """A model without profiles, given snapshots that vary its loads alone."""
    return model._replace(
        weights=snapshots.hours / len(snapshots),
        load_factors=_frozen(snapshots.load_factors),
        load_column=_padded(snapshots.load_column).astype(np.uint32),
        generation_factor=snapshots.generation_factor,
        source_level=np.ones(len(snapshots)),
        source_tally=np.repeat(model.source_tally[:1], len(snapshots) + 1, axis=0),
        profiled=True,
        monotone=model.monotone and bool(snapshots.load_factors.min() >= 0),
    )


def _grouped(part: Ints, parts: int) -> tuple[Ints, np.ndarray]:
    """Where each part's members start, and the members. Those of part -1 are left out."""
    members = np.argsort(part, kind="stable")[np.count_nonzero(part < 0) :]
    starts = np.searchsorted(part[members], np.arange(parts + 1))
    return starts, members.astype(np.uint32)


def build_base(grid: Grid, model: Model, faults: Faults, open_switches: Flags) -> tuple[Base, Ints]:
    """The base, split into parts but not yet solved, and its cuts as Job.cuts has them."""
    buses, ends = len(grid.buses.index), grid.edges.ends
    cuts = topology.cut_counts(grid, open_switches)
    locked = grid.switches.edge[open_switches & grid.switches.locked]
    hard = np.bincount(locked, minlength=len(ends)) + grid.edges.dead_end.any(axis=1)
    state = (cuts > 0) @ np.array([1, 2])
    state[(state > 0) & ~model.charged] = at.FULLY_OPEN

    # A source separates its feeders, unless a fault on one of them can trip it.
    joins = grid.buses.live & ~grid.buses.is_source
    if faults.wanted:
        joins[ends[(faults.devices < at.PROTECTS) & ~grid.edges.dead_end]] = True
    live = state != at.FULLY_OPEN
    edge, end = np.nonzero((cuts == 0) & live[:, None] & joins[ends])
    label = topology.components(buses + len(ends), np.column_stack([buses + edge, ends[edge, end]]))
    belongs = np.concatenate([joins, live])
    labels, numbers = np.unique(label[belongs], return_inverse=True)
    part = np.full(len(label), -1)
    part[belongs] = numbers
    base = Base(
        open_switches,
        np.flatnonzero(open_switches).astype(np.uint32),
        state.astype(np.uint8),
        part[:buses],
        part[buses:],
        *_grouped(np.where(grid.buses.is_source, -1, part[:buses]), len(labels)),
        *_grouped(part[buses:], len(labels)),
        tally=np.zeros((len(labels), at.TALLY_FIELDS)),
        waiting=np.zeros((len(ends) + 1, 2)),
    )
    return base, np.column_stack([cuts, hard])
