"""A reconfiguration problem as the circuit that its bounds are proven on."""

from collections.abc import Sequence

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.network import topology
from feederforge_services.network.per_unit import base_amperes
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.reconfiguration.methods.circuit import Circuit
from feederforge_services.reconfiguration.problem import Problem


def obstacle(problem: Problem, snapshots: Snapshots) -> str:
    """Why the relaxation would not hold for this problem. Empty if it does."""
    circuits = problem.grid.edges.circuits
    if (circuits.z.real < 0).any() or (circuits.y.real < 0).any():
        return "a branch has a negative resistance or conductance"
    if len(snapshots) > 1 and problem.grid.buses.shares.any():
        return "loads depend on the voltage and vary over the snapshots"
    return ""


def circuit_of(problem: Problem, snapshots: Snapshots, limits: Sequence[Floats]) -> Circuit:
    """Its edges are the graph's, and then those that close kept loops.

    Snapshots are replaced by their mean. For one state, the relaxation is convex and linear in the
    loads, so the mean of the snapshots' solutions solves it, at their mean loss.
    """
    grid, graph = problem.grid, problem.graph
    buses, circuits, fed = grid.buses, grid.edges.circuits, problem.node_of_bus >= 0
    chords = np.setdiff1d(np.flatnonzero(problem.kept), problem.edge)
    edges = np.concatenate([problem.edge, chords])
    weights = snapshots.hours / snapshots.hours.sum()

    net = snapshots.mean_power(grid)
    impedance = net.real * buses.shares[:, 0] + 1j * net.imag * buses.shares[:, 1]
    current = net.real * buses.shares[:, 2] + 1j * net.imag * buses.shares[:, 3]
    gain = 1 / abs(circuits.ratio) ** 2
    at_bus = np.column_stack([gain, np.ones(len(gain))])
    beyond = circuits.y[:, ::-1] / (1 + circuits.z[:, None] * circuits.y[:, ::-1])
    stubs = (circuits.y + beyond).conj() * at_bus

    cut = topology.cut_counts(grid, grid.switches.open) > 0
    hangs = ~cut & cut[:, ::-1]
    hangs[edges] = False
    fixed_stubs, stub_loss = np.zeros(len(fed), complex), np.zeros(len(fed))
    np.add.at(fixed_stubs, grid.edges.ends, stubs * hangs)
    np.add.at(stub_loss, grid.edges.ends, stubs.real * hangs * grid.edges.counts_loss[:, None])

    source = abs(buses.source_voltage) ** 2
    if snapshots.source_voltage is not None:
        source = buses.is_source * (weights @ snapshots.source_voltage**2)
    low = np.where(buses.is_source, source, np.where(buses.internal, 0, limits[0] ** 2))
    high = np.where(buses.is_source, source, np.where(buses.internal, 4, limits[1] ** 2))
    rated = circuits.max_a * limits[2][:, None] / 100 / base_amperes(buses.kv[grid.edges.ends])
    max_current = np.where((circuits.y == 0).all(axis=1), (rated**2 / at_bus).min(axis=1), np.inf)

    on_kept_loop = problem.kept.copy()
    on_kept_loop[problem.kept] = topology.on_loops(
        len(fed), topology.rooted_ends(grid)[problem.kept]
    )
    can_open = np.append(np.diff(graph.option_starts) > 0, np.zeros(len(chords), bool))
    operations = np.where(can_open, len(grid.switches.index), 0)
    np.minimum.at(operations, graph.option_edge, graph.option_operations)
    circuit = Circuit(
        low=low[fed],
        high=high[fed],
        is_source=buses.is_source[fed],
        power=(net - impedance - current)[fed],
        current_load=current[fed],
        shunt=(impedance + buses.shunt + fixed_stubs)[fed],
        stub_loss=stub_loss[fed],
        ends=(np.cumsum(fed) - 1)[grid.edges.ends[edges]],
        z=circuits.z[edges],
        gain=gain[edges],
        end_shunts=(circuits.y.conj() * at_bus)[edges],
        stubs=stubs[edges],
        counts_loss=grid.edges.counts_loss[edges],
        max_current=max_current[edges],
        can_open=can_open,
        on_kept_loop=on_kept_loop[edges],
        is_chord=np.arange(len(edges)) >= len(problem.edge),
        open_operations=operations,
        all_closed_operations=graph.all_closed_operations,
    )
    only_draws = all((circuit.drawn(part)[0] >= 0).all() for part in ("real", "imag"))
    if only_draws and (circuit.z.imag >= 0).all() and (circuit.gain == 1).all() and not len(chords):
        circuit.high[:] = np.minimum(circuit.high, source.max())  # voltage can then only fall
    return circuit
