"""Builds the sweep's arrays from a grid."""

import math

import numpy as np

from feederforge_services.base import clock
from feederforge_services.base.arrays import Complexes, Floats, column
from feederforge_services.evaluator.conditions import Conditions
from feederforge_services.evaluator.engines.balanced import arc_columns, node_columns
from feederforge_services.evaluator.engines.balanced.model import LEAST_REACTANCE, BalancedModel
from feederforge_services.evaluator.engines.balanced.series.building import (
    NO_SERIES,
    build_series,
    series_elements,
)
from feederforge_services.evaluator.tally import HIGHEST_V, LOWEST_V, TALLY_COLUMNS, VIOLATION
from feederforge_services.evaluator.topology.building import padded
from feederforge_services.network.element_factors import KIND_COLUMN
from feederforge_services.network.flow_costs import is_solved_as_series
from feederforge_services.network.grid import Buses, Grid
from feederforge_services.network.limits import SLACK_PU
from feederforge_services.network.per_unit import base_amperes
from feederforge_services.network.snapshots import Snapshots

MONOTONE_RATIO = 1.1  # behind a greater step up, a flat start is too far below the solution


def _read_only(values: Floats) -> Floats:
    """Return an array of the same type as one that arrives as bytes, so numba compiles once."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


NO_FLOW = BalancedModel(
    wanted=False,
    nodes=np.empty((0, node_columns.COUNT)),
    arcs=np.empty((0, arc_columns.COUNT)),
    source_voltage=np.empty(0, complex),
    line_bases=np.empty((0, 3)),
    conductors=np.empty((0, 4)),
    weights=np.ones(1),
    load_factors=_read_only(np.empty((0, 0))),
    load_column=np.empty(0, np.uint32),
    generation_factor=np.empty(0),
    source_level=np.empty(0),
    source_tallies=np.empty((0, TALLY_COLUMNS)),
    profiled=False,
    shunted=False,
    voltage_dependent=False,
    current_loads=False,
    rated_switches=False,
    monotone=True,
    series=NO_SERIES,
)


def build_model(conditions: Conditions) -> BalancedModel:
    """Return the arrays for a session's network, limits, snapshots and conductors."""
    grid = conditions.network.grid
    buses = grid.buses
    snapshots = conditions.snapshots
    source_voltage = buses.source_voltage
    source_level = np.ones(len(snapshots))
    if snapshots.source_voltage is not None:  # the sources then keep only their angles
        source_voltage = np.where(buses.is_source, np.exp(1j * np.angle(source_voltage)), 0)
        source_level[:] = snapshots.source_voltage  # a read-only array would be compiled for anew

    min_voltage, max_voltage, max_loading, max_switch_loading = conditions.limits
    nodes = _nodes(grid, min_voltage, max_voltage)
    clock.checkpoint()
    arcs = _arcs(grid, source_voltage, max_loading)
    if grid.rated_switches:
        arcs = _with_switch_columns(arcs, grid, max_switch_loading)
    conductors = _conductors(conditions)
    base_ohm = buses.kv[grid.edges.ends[: grid.edges.line_count, 0]] ** 2
    length_km = grid.edges.length_km[: grid.edges.line_count]

    voltage_dependent = bool(buses.shunt.any() or buses.shares.any())
    shunted = voltage_dependent or bool(conditions.graph.charged.any())
    model = NO_FLOW._replace(
        wanted=True,
        nodes=nodes,
        arcs=arcs,
        source_voltage=padded(source_voltage),
        line_bases=np.column_stack(
            [length_km / base_ohm, length_km * base_ohm, grid.edges.derating]
        ),
        conductors=conductors,
        weights=snapshots.weights,
        source_level=source_level,
        source_tallies=_source_tallies(nodes, source_voltage, source_level),
        profiled=snapshots.given,
        shunted=shunted,
        voltage_dependent=voltage_dependent,
        current_loads=bool(nodes[:, node_columns.I_SHARE_P :].any()),
        rated_switches=bool(grid.rated_switches),
        monotone=not shunted and _only_drops(grid, arcs, conductors, snapshots),
    )
    return _with_factors(model, grid, snapshots, as_series=is_solved_as_series(grid, snapshots))


def with_loads(model: BalancedModel, grid: Grid, snapshots: Snapshots) -> BalancedModel:
    """Give a model without profiles snapshots that vary its loads alone."""
    model = model._replace(
        weights=snapshots.weights,
        source_level=np.ones(len(snapshots)),
        source_tallies=np.repeat(model.source_tallies[:1], len(snapshots) + 1, axis=0),
        profiled=True,
        monotone=model.monotone and bool(snapshots.loads.table.min() >= 0),
    )
    return _with_factors(model, grid, snapshots, as_series=model.series.wanted)


def with_powers(model: BalancedModel, scaled: Grid, snapshots: Snapshots) -> BalancedModel:
    """Give a model the stored powers of a grid whose elements are those of its own, scaled."""
    nodes = model.nodes.copy()
    _set_powers(nodes, scaled.buses)
    series = model.series
    if series.wanted:
        elements, first_element = series_elements(scaled, snapshots)
        series = series._replace(elements=elements, first_element=first_element)
    # A negative load that is scaled down, or one beside it, may change the sign of a bus's sum.
    is_monotone = model.monotone and not any(
        (each.drawn.real < 0).any() or (each.drawn.imag < 0).any()
        for each, _ in snapshots.by_kind(scaled)
    )
    return model._replace(nodes=nodes, series=series, monotone=is_monotone)


def _with_factors(
    model: BalancedModel, grid: Grid, snapshots: Snapshots, as_series: bool
) -> BalancedModel:
    """Give a model the factors of its snapshots, in the form that its solver reads."""
    load_column = snapshots.load_column_by_bus(grid)
    if as_series or load_column is None:
        return model._replace(series=build_series(grid, snapshots))
    return model._replace(
        load_factors=_read_only(snapshots.loads.table),
        load_column=padded(load_column).astype(np.uint32),
        generation_factor=np.array(snapshots.generators.table[:, KIND_COLUMN]),
    )


def _set_pair(table: Floats, first_column: int, values: Complexes) -> None:
    """Write real and imaginary parts into two neighbouring columns."""
    table[: len(values), first_column] = values.real
    table[: len(values), first_column + 1] = values.imag


def _set_powers(nodes: Floats, buses: Buses) -> None:
    _set_pair(nodes, node_columns.NET_P, buses.load - buses.generation + buses.storage)
    _set_pair(nodes, node_columns.LOAD_P, buses.load)
    _set_pair(nodes, node_columns.GENERATION_P, buses.generation)
    _set_pair(nodes, node_columns.STORAGE_P, buses.storage)


def _nodes(grid: Grid, min_voltage: Floats, max_voltage: Floats) -> Floats:
    buses = grid.buses
    nodes = np.zeros((len(buses.index) + 1, node_columns.COUNT))
    _set_powers(nodes, buses)
    _set_pair(nodes, node_columns.SHUNT_P, buses.shunt)
    nodes[:-1, node_columns.Z_SHARE_P : node_columns.I_SHARE_Q + 1] = buses.shares
    nodes[:, node_columns.MIN_V] = np.append(np.where(buses.internal, -1, min_voltage), -1)
    nodes[:, node_columns.MAX_V] = np.append(np.where(buses.internal, np.inf, max_voltage), np.inf)
    return nodes


def _arcs(grid: Grid, source_voltage: Complexes, max_loading: Floats) -> Floats:
    """Return two arcs for each edge, and a last one without impedance for padding."""
    edges = grid.edges
    pi_models = edges.pi_models
    z = np.where(pi_models.z == 0, 1j * LEAST_REACTANCE, pi_models.z)
    amperes = base_amperes(grid.buses.kv[edges.ends])
    amperes[edges.is_transformer[:, None] & grid.buses.internal[edges.ends]] = 0  # no terminal
    all_arcs = np.zeros((2 * len(edges) + 1, arc_columns.COUNT))
    all_arcs[-1, arc_columns.GAIN] = 1
    for near, far in ((0, 1), (1, 0)):
        arcs = all_arcs[near:-1:2]
        if near == 1:
            ratio = 1 / pi_models.ratio
            referral = np.ones(len(edges))
        else:  # fed from its to end, the circuit moves across the ideal ratio
            ratio = pi_models.ratio
            referral = abs(ratio) ** 2
        _set_pair(arcs, arc_columns.R, z * referral)
        _set_pair(arcs, arc_columns.NEAR_P, pi_models.y[:, near].conj() / referral)
        _set_pair(arcs, arc_columns.FAR_P, pi_models.y[:, far].conj() / referral)
        _set_pair(arcs, arc_columns.RATIO_REAL, ratio)
        parent_voltage = abs(source_voltage[edges.ends[:, far]])
        near_amperes = amperes[:, near]
        far_amperes = amperes[:, far] * abs(ratio)
        gain = abs(ratio * np.where(parent_voltage > 0, parent_voltage, 1)) ** 2
        arcs[:, arc_columns.GAIN] = gain
        arcs[:, arc_columns.NEAR_AMPERES] = near_amperes
        arcs[:, arc_columns.FAR_AMPERES] = far_amperes
        arcs[:, arc_columns.NEAR_LOADING] = (100 * near_amperes / pi_models.max_a[:, near]) ** 2
        arcs[:, arc_columns.FAR_LOADING] = (100 * far_amperes / pi_models.max_a[:, far]) ** 2
        arcs[:, arc_columns.MAX_LOADING] = max_loading
        arcs[:, arc_columns.COUNTS_LOSS] = edges.counts_loss
    return all_arcs


def _with_switch_columns(arcs: Floats, grid: Grid, max_loading: Floats) -> Floats:
    """Return the arcs with the columns for the ratings of their switches."""
    max_a = grid.rated_switches.least_at_ends(len(grid.edges))
    near_max_a = np.append(max_a.ravel(), np.inf)
    far_max_a = np.append(max_a[:, ::-1].ravel(), np.inf)
    near_percent = 100 * arcs[:, arc_columns.NEAR_AMPERES] / near_max_a
    far_percent = 100 * arcs[:, arc_columns.FAR_AMPERES] / far_max_a
    wider = np.zeros((len(arcs), arc_columns.COUNT_WITH_SWITCHES))
    wider[:, : arc_columns.COUNT] = arcs
    wider[:, arc_columns.NEAR_SWITCH_LOADING] = near_percent**2
    wider[:, arc_columns.FAR_SWITCH_LOADING] = far_percent**2
    wider[:-1, arc_columns.MAX_SWITCH_LOADING] = max_loading.repeat(2)
    return wider


def _conductors(conditions: Conditions) -> Floats:
    catalogue = conditions.setup.conductors
    siemens_per_nf = 2e-9 * math.pi * conditions.network.grid.frequency_hz
    return np.column_stack(
        [
            column(catalogue, "r_ohm_per_km"),
            column(catalogue, "x_ohm_per_km"),
            column(catalogue, "c_nf_per_km") * siemens_per_nf,
            column(catalogue, "max_a"),
        ]
    )


def _only_drops(grid: Grid, arcs: Floats, conductors: Floats, snapshots: Snapshots) -> bool:
    """Return whether, shunts aside, nothing can raise a voltage much above a flat start."""
    buses = grid.buses
    never_negative = [
        buses.load.real,
        buses.load.imag,
        buses.storage.real,
        buses.storage.imag,
        arcs[:, arc_columns.R],
        arcs[:, arc_columns.X],
        conductors,
        snapshots.loads.table,
    ]
    steps_up = (arcs[:, arc_columns.GAIN] > MONOTONE_RATIO**2).any()
    has_negative = any((values < 0).any() for values in never_negative)
    return not (buses.generation.any() or steps_up or has_negative)


def _source_tallies(nodes: Floats, source_voltage: Complexes, source_level: Floats) -> Floats:
    """Return the source buses' tally in each snapshot, and then in all together."""
    sources = np.flatnonzero(source_voltage)
    voltages = np.outer(source_level, abs(source_voltage[sources]))
    min_voltage = nodes[sources, node_columns.MIN_V]
    max_voltage = nodes[sources, node_columns.MAX_V]
    watched = min_voltage >= 0
    excess = np.maximum(min_voltage - voltages, voltages - max_voltage)

    tallies = np.zeros((len(source_level) + 1, TALLY_COLUMNS))
    each = tallies[:-1]
    each[:, LOWEST_V] = voltages.min(axis=1, where=watched, initial=np.inf)
    each[:, HIGHEST_V] = voltages.max(axis=1, where=watched, initial=0)
    each[:, VIOLATION] = excess.sum(axis=1, where=excess > SLACK_PU)
    tallies[-1, LOWEST_V] = each[:, LOWEST_V].min()
    tallies[-1, HIGHEST_V] = each[:, HIGHEST_V].max()
    tallies[-1, VIOLATION] = each[:, VIOLATION].sum()
    return tallies
