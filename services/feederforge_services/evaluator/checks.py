"""Looks for likely mistakes in a network's data."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.arrays import Flags, column
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.candidates import one_state
from feederforge_services.evaluator.loaded_network import LoadedNetwork
from feederforge_services.evaluator.session import Session
from feederforge_services.network import topology
from feederforge_services.network.curtailed_units import curtailment_warning
from feederforge_services.network.grid import Grid
from feederforge_services.network.operating_warnings import (
    hunting_warning,
    profile_warnings,
)
from feederforge_services.network.per_unit import BASE_KVA, NEGLIGIBLE_PU
from feederforge_services.network.rating_warnings import assumed_split_warning, unrated_warning

# A finding's code, its message, and the edges or buses that it concerns.
Suspicion = tuple[str, str, Flags]


def check_network(network: LoadedNetwork, profiles: Profiles | None = None) -> list[Finding]:
    """Return all that looks wrong."""
    grid = network.grid
    found = topology.unfed_warning(grid, network.fed_as_stored)
    found += topology.fault_warnings(grid, grid.switches.open)
    found += curtailment_warning(network.message)
    for code, message, edges in (*_loops(network), *_branches(grid), *_branch_units(network)):
        found += findings(code, message, (grid.edge_ids[edge] for edge in np.flatnonzero(edges)))
    for code, message, buses in _buses(grid):
        found += findings(code, message, grid.buses.index.names(buses))
    checkpoint()
    found += _ratings(grid)
    found += _stored_flow(network)
    return found if profiles is None else found + _profiles(network, profiles)


def _loops(network: LoadedNetwork) -> Iterator[Suspicion]:
    grid = network.grid
    kept = network.kept_edges
    operable = np.zeros_like(kept)
    operable[grid.switches.edge[~grid.switches.locked]] = True
    on_fixed_loop = topology.looped_edges(grid, kept & ~operable)
    yield (
        "fixed_loop",
        "No switch can open the loop through {ids}. It is solved as a mesh.",
        on_fixed_loop,
    )
    yield (
        "parallel_transformers",
        "Transformer {each} runs in parallel with another, and reconfiguration keeps it so.",
        topology.looped_edges(grid, kept) & ~on_fixed_loop & grid.edges.is_transformer,
    )
    closed = topology.closed_edges(grid, grid.switches.open)
    yield (
        "closed_loop",
        "As stored, {each} closes a loop or joins two sources. Reconfiguration will open it.",
        topology.looped_edges(grid, closed) & ~kept,
    )


def _is_line(grid: Grid) -> Flags:
    return np.arange(len(grid.edges)) < grid.edges.line_count


def _has_no_impedance(grid: Grid) -> Flags:
    return ~grid.edges.is_coupler & (abs(grid.edges.pi_models.z) < NEGLIGIBLE_PU)


def _branches(grid: Grid) -> Iterator[Suspicion]:
    pi_models = grid.edges.pi_models
    from_kv, to_kv = grid.buses.kv[grid.edges.ends].T
    yield (
        "zero_impedance",
        "{each} has next to no impedance. It is solved as a direct link.",
        _has_no_impedance(grid),
    )
    yield (
        "negative_resistance",
        "{each} has a negative resistance.",
        _is_line(grid) & (pi_models.z.real < 0),
    )
    yield (
        "mixed_voltages",
        "Line {each} joins buses of different voltages. It acts as a transformer at their ratio, "
        "with its ohms on the side of from_bus.",
        _is_line(grid) & (from_kv != to_kv),
    )
    yield (
        "transformer_ratio",
        "The windings of {ids} are over 25 % off its buses' voltages. Are its sides swapped?",
        abs(np.log(abs(pi_models.ratio))) > np.log(1.25),
    )


def _branch_units(network: LoadedNetwork) -> Iterator[Suspicion]:
    grid = network.grid
    edges = grid.edges
    kv = grid.buses.kv[edges.ends[:, 0]]
    has_length = edges.length_km > 0
    has_impedance = ~_has_no_impedance(grid)
    with np.errstate(all="ignore"):
        ohm_per_km = abs(edges.pi_models.z) * kv**2 / edges.length_km
        siemens_per_km = edges.pi_models.y.sum(axis=1).imag / kv**2 / edges.length_km
        nf_per_km = siemens_per_km * 1e9 / (2 * np.pi * grid.frequency_hz)

    units = network.message.transformers
    oversized = np.zeros(len(edges), bool)
    oversized[edges.is_transformer] = column(units, "rated_kva") > 2e4 * column(units, "lv_kv")
    vk_percent = np.full(len(edges), np.inf)
    vk_percent[edges.is_transformer] = np.hypot(
        column(units, "r_percent"), column(units, "x_percent")
    )

    suspects = {
        "{each} is rated under 5 A. Is that figure in kA?": (
            _is_line(grid) & (edges.pi_models.max_a[:, 0] < 5)
        ),
        "{each} is far too long for its voltage. Is its length in metres?": (
            edges.length_km > np.maximum(10, 10 * kv)
        ),
        "{each} has over 30 ohm per km. Is that in milliohm?": has_length & (ohm_per_km > 30),
        "{each} has under 1 milliohm per km. Is that per metre, or per unit?": (
            has_impedance & (ohm_per_km < 1e-3)
        ),
        "{each} has over 20,000 nF per km. Is that in pF?": has_length & (nf_per_km > 2e4),
        "{each} is far too large for its voltage. Is its rating in kVA, not MVA?": oversized,
        "{each} has a short-circuit voltage under 0.25 %. Is that per unit?": (
            has_impedance & (vk_percent < 0.25)
        ),
    }
    for message, concerned in suspects.items():
        yield "suspect_unit", message, concerned


def _buses(grid: Grid) -> Iterator[Suspicion]:
    buses = grid.buses
    kva = np.maximum(abs(buses.load), abs(buses.generation)) * BASE_KVA
    yield "suspect_unit", "Bus {each} is above 1,200 kV. Is its voltage in volts?", buses.kv > 1200
    yield (
        "suspect_unit",
        "Bus {each} takes over 10 kA. Is its power in W, or kW for MW?",
        kva > 1e4 * 3**0.5 * buses.kv,
    )
    yield (
        "suspect_unit",
        "The source at {ids} is not near 1 pu. Is it in kV or percent?",
        buses.is_source & (abs(abs(buses.source_voltage) - 1) > 0.25),
    )
    yield (
        "impossible_limits",
        "Bus {each} has voltage limits that leave no room. A request's `limits.min_voltage_pu` and "
        "`limits.max_voltage_pu` override them.",
        (buses.min_voltage >= buses.max_voltage) & ~buses.is_source,
    )


def _ratings(grid: Grid) -> list[Finding]:
    rated = grid.rated_switches
    found = findings(
        "suspect_unit",
        "Switch {each} is rated under 1 A. Is that figure in kA?",
        grid.switches.index.names(rated.switch[rated.max_a < 1]),
    )
    return found + unrated_warning(grid) + assumed_split_warning(grid, grid.switches.open)


def _profiles(network: LoadedNetwork, profiles: Profiles) -> list[Finding]:
    setup = pb.EvaluateSetup(profiles=profiles, solve_islanded=True)
    session = Session(network, setup, tries_harder=True)
    grid = network.grid
    snapshots = session.conditions.snapshots
    results = session.evaluate(one_state(grid.switches.open, range(len(snapshots))))
    return profile_warnings(grid, snapshots) + findings(
        "no_solution",
        "No power flow solution was found in snapshot {ids}. Are the profiles in kW or percent, "
        "where factors are meant?",
        snapshots.ids(np.flatnonzero(results.unsolved)),
    )


def _stored_flow(network: LoadedNetwork) -> list[Finding]:
    session = Session(network, pb.EvaluateSetup(solve_islanded=True), tries_harder=True)
    figures = session.evaluate(one_state(network.grid.switches.open, [0])).figures
    loss = figures["loss_kw"][0]
    demand = network.grid.buses.demand_kw.sum()
    if np.isnan(loss):
        message = (
            f"No power flow solution was found for the stored state. Its {demand:.6g} kW of load "
            "may be more than it can carry. Are powers in W, or impedances in milliohm?"
        )
        return [Finding(code="no_solution", message=message)]
    found = []
    if network.grid.taps:
        hunting = network.grid.taps.table["edge"][figures["tap_hunts"][0] > 0]
        found += hunting_warning(network.grid.edges.branches.names(hunting))
    if 0 < loss < 1e-4 * demand:
        message = (
            f"Only {loss:.3g} kW is lost on {demand:.6g} kW of load. Are powers in MW, impedances "
            "per unit, or voltages in volts?"
        )
        found.append(Finding(code="suspect_unit", message=message))
    return found
