"""Looks for likely mistakes in a network's data."""

import numpy as np

from feederforge.v1 import evaluator_pb2 as pb
from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, column
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.reference.build import NEGLIGIBLE_PU
from feederforge_services.evaluator.session import Case, Session
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA


def check(case: Case) -> list[Finding]:
    grid = case.grid
    return [
        *topology.unfed_warning(grid, topology.fed_buses(grid, grid.switches.open)),
        *_loops(grid),
        *_branches(case),
        *_buses(grid),
        *_stored_flow(case),
    ]


def _edge_ids(grid: Grid, which: Flags) -> list[str]:
    return [grid.edge_ids[edge] for edge in np.flatnonzero(which)]


def _loops(grid: Grid) -> list[Finding]:
    ends, kept = topology.rooted_ends(grid), topology.kept_edges(grid)
    size = len(grid.buses.index)
    lasting = kept.copy()
    lasting[kept] = topology.on_loops(size, ends[kept])
    operable = np.isin(np.arange(len(ends)), grid.switches.edge[~grid.switches.locked])
    fixed = kept & ~operable
    fixed[fixed] = topology.on_loops(size, ends[fixed])
    others = topology.closed_edges(grid, grid.switches.open) & ~kept
    others[others] = topology.on_loops(size, topology.components(size, ends[kept])[ends[others]])
    return [
        *findings(
            "fixed_loop",
            "No switch can open the loop through {ids}. It is solved as a mesh.",
            _edge_ids(grid, fixed),
        ),
        *findings(
            "parallel_transformers",
            "Transformer {ids} runs in parallel with another, and reconfiguration keeps it so.",
            _edge_ids(grid, lasting & ~fixed & grid.edges.is_transformer),
        ),
        *findings(
            "closed_loop",
            "As stored, {ids} closes a loop or joins two sources. Reconfiguration will open it.",
            _edge_ids(grid, others),
        ),
    ]


def _branches(case: Case) -> list[Finding]:
    grid, units = case.grid, case.network.transformers
    edges, z = grid.edges, grid.edges.circuits.z
    is_line, kv = np.arange(len(edges)) < edges.line_count, grid.buses.kv[edges.ends]
    with np.errstate(all="ignore"):
        ohm_per_km = abs(z) * kv[:, 0] ** 2 / edges.length_km
        nf_per_km = edges.circuits.y.sum(axis=1).imag / kv[:, 0] ** 2 / edges.length_km
    nf_per_km *= 1e9 / (2 * np.pi * grid.frequency_hz)
    negligible = ~edges.is_coupler & (abs(z) < NEGLIGIBLE_PU)
    oversized, per_unit = np.zeros((2, len(edges)), bool)
    oversized[edges.is_transformer] = column(units, "rated_kva") > 2e4 * column(units, "lv_kv")
    per_unit[edges.is_transformer] = (
        np.hypot(column(units, "r_percent"), column(units, "x_percent")) < 0.25
    )
    rules = [
        (
            "zero_impedance",
            "{ids} has next to no impedance. It is solved as a direct link.",
            negligible,
        ),
        ("negative_resistance", "{ids} has a negative resistance.", (z.real < 0) & is_line),
        (
            "mixed_voltages",
            "Line {ids} joins buses of different voltages. It acts as a transformer at their ratio, "
            "with its ohms on the side of from_bus.",
            is_line & (kv[:, 0] != kv[:, 1]),
        ),
        (
            "transformer_ratio",
            "The windings of {ids} are over 25 % off its buses' voltages. Are its sides swapped?",
            abs(np.log(abs(edges.circuits.ratio))) > np.log(1.25),
        ),
        (
            "suspect_unit",
            "{ids} is rated under 5 A. Is that figure in kA?",
            is_line & (edges.circuits.max_a[:, 0] < 5),
        ),
        (
            "suspect_unit",
            "{ids} is far too long for its voltage. Is its length in metres?",
            edges.length_km > np.maximum(10, 10 * kv[:, 0]),
        ),
        (
            "suspect_unit",
            "{ids} has over 30 ohm per km. Is that in milliohm?",
            (ohm_per_km > 30) & (edges.length_km > 0),
        ),
        (
            "suspect_unit",
            "{ids} has under 1 milliohm per km. Is that per metre, or per unit?",
            (ohm_per_km < 1e-3) & ~negligible,
        ),
        (
            "suspect_unit",
            "{ids} has over 20,000 nF per km. Is that in pF?",
            (nf_per_km > 2e4) & (edges.length_km > 0),
        ),
        (
            "suspect_unit",
            "{ids} is far too large for its voltage. Is its rating in kVA, not MVA?",
            oversized,
        ),
        (
            "suspect_unit",
            "{ids} has a short-circuit voltage under 0.25 %. Is that per unit?",
            per_unit & ~negligible,
        ),
    ]
    return [
        f for code, message, which in rules for f in findings(code, message, _edge_ids(grid, which))
    ]


def _buses(grid: Grid) -> list[Finding]:
    buses = grid.buses
    kva = np.maximum(abs(buses.load), abs(buses.generation)) * BASE_KVA
    level = abs(buses.source_voltage)
    rules = [
        ("suspect_unit", "Bus {ids} is above 1,200 kV. Is its voltage in volts?", buses.kv > 1200),
        (
            "suspect_unit",
            "Bus {ids} takes over 10 kA. Is its power in W, or kW for MW?",
            kva > 1e4 * 3**0.5 * buses.kv,
        ),
        (
            "suspect_unit",
            "The source at {ids} is not near 1 pu. Is it in kV or percent?",
            buses.is_source & (abs(level - 1) > 0.25),
        ),
        (
            "impossible_limits",
            "Bus {ids} has voltage limits that leave no room. Override them with --vmin and --vmax.",
            (buses.min_voltage >= buses.max_voltage) & ~buses.is_source,
        ),
    ]
    return [
        f
        for code, message, which in rules
        for f in findings(code, message, buses.index.names(which))
    ]


def _stored_flow(case: Case) -> list[Finding]:
    outcome = Session(case, pb.EvaluateSetup(solve_islanded=True)).evaluate(
        pb.CandidateBatch(count=1)
    )
    loss, demand = outcome.figure("loss_kw")[0], case.grid.buses.demand_kw.sum()
    if np.isnan(loss):
        message = (
            f"The stored state has no power flow solution: its {demand:.6g} kW of load is more than "
            "it can carry. Are powers in W, or impedances in milliohm?"
        )
        return [Finding(code="no_solution", message=message)]
    if 0 < loss < 1e-4 * demand:
        message = (
            f"Only {loss:.3g} kW is lost on {demand:.6g} kW of load. Are powers in MW, impedances "
            "per unit, or voltages in volts?"
        )
        return [Finding(code="suspect_unit", message=message)]
    return []
