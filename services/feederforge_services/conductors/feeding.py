"""How each bus is fed in one state, and the flows that no choice of conductors can undercut."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from feederforge_services.base.arrays import Complexes, Flags, Floats, Ints
from feederforge_services.conductors.methods.model import Choices, Model, Paths
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.network.snapshots import Snapshots

STUB_FACTOR = 1.05  # an open-ended line's far end is a little above its near one


class Feeding:
    """For each bus, its parent and the edge to it. In a mesh, those of one shortest way."""

    def __init__(self, grid: Grid, open_switches: Flags, lines: Ints) -> None:
        self.grid, self._count, size = grid, len(lines), len(grid.buses.index)
        self.closed = closed = np.flatnonzero(topology.closed_edges(grid, open_switches))
        ends, sources = grid.edges.ends[closed], np.flatnonzero(grid.buses.is_source)
        a, b = np.append(ends[:, 0], sources), np.append(ends[:, 1], np.full(len(sources), size))
        graph = coo_array((np.ones(len(a)), (a, b)), (size + 1, size + 1))
        order, parent = breadth_first_order(graph, size, directed=False)
        self.order, self._fed = np.full(size, -1), order[1:].tolist()
        self.order[: len(self._fed)] = self._fed
        self.parent = np.where((parent < 0) | (parent == size), -1, parent)[:size].astype(np.int64)
        self.edge, self.sign = np.full(size, -1), np.zeros(size)  # 1 if the bus is at its to end
        for end in range(2):
            down = self.parent[ends[:, end]] == ends[:, 1 - end]
            self.edge[ends[down, end]], self.sign[ends[down, end]] = closed[down], 2 * end - 1
        number = np.full(len(grid.edges) + 1, -1)
        number[lines] = np.arange(len(lines))
        self.line = number[self.edge]

    def beyond(self, values: Floats) -> Floats:
        """For each bus, the sum over it and all that it feeds."""
        sums, parent = [*values.tolist(), 0], self.parent.tolist()
        for bus in reversed(self._fed):
            sums[parent[bus]] += sums[bus]
        return np.array(sums[:-1])

    def along(self, values: Floats) -> Floats:
        """For each bus, the sum over it and all that feed it."""
        sums, parent = [*values.tolist(), 0], self.parent.tolist()
        for bus in self._fed:
            sums[bus] += sums[parent[bus]]
        return np.array(sums[:-1])

    def by_line(self, values: Floats) -> Floats:
        """From a value for each bus, one for the line that feeds it. Other lines get 0."""
        own = np.zeros(self._count + 1)
        own[self.line] = values
        return own[:-1]

    def above(self) -> Ints:
        """For each line, the one that feeds it, looking through couplers; or -1."""
        feeder, coupled = self.line.copy(), np.append(self.grid.edges.is_coupler, False)[self.edge]
        for bus in filter(coupled.__getitem__, self._fed):
            feeder[bus] = feeder[self.parent[bus]]
        return self.by_line(feeder[self.parent] + 1).astype(np.int64) - 1


def _least_shunts(feeding: Feeding, highest: Floats, charging: Floats) -> Complexes:
    """The least that each bus's admittances draw. `charging` is the most for each sized line."""
    grid = feeding.grid
    drawn = grid.edges.circuits.y.conj()
    drawn[:, 0] /= abs(grid.edges.circuits.ratio) ** 2
    sized = feeding.line >= 0
    most = -1j * charging[feeding.line[sized], None] / 2
    drawn[feeding.edge[sized]] = np.where(
        most.imag < drawn[feeding.edge[sized]].imag, most, drawn[feeding.edge[sized]]
    )
    stubs = np.isin(np.arange(len(drawn)), feeding.closed, invert=True)
    drawn[stubs] = STUB_FACTOR * drawn[stubs].sum(axis=1, keepdims=True)  # all of it, at either end
    parts = np.zeros((2, len(highest)))
    for own, part in zip(parts, (np.real, np.imag), strict=True):
        own += np.minimum(part(grid.buses.shunt), 0)
        np.add.at(own, grid.edges.ends, np.minimum(part(drawn), 0))
    return (parts[0] + 1j * parts[1]) * np.minimum(highest, 4)


def floor_model(
    feeding: Feeding, choices: Choices, snapshots: Snapshots, limits: Sequence[Floats],
    *, rated_pu: Floats, loss_price: float, charging: Floats, modelled: bool,
) -> Model:  # fmt: skip
    """Lossless flows, with all that is capacitive at its most, at the highest voltage they allow.

    Losses only add to flows and to voltage drops, so no choice within limits does better. Loops
    count as carrying nothing, and with one, voltages are bounded by their limits alone.
    """
    grid = feeding.grid
    buses, circuits, size = grid.buses, grid.edges.circuits, len(feeding.parent)
    looped = np.zeros(len(grid.edges) + 1, bool)
    looped[feeding.closed] = topology.on_loops(size, topology.rooted_ends(grid)[feeding.closed])
    z, sized = np.append(circuits.z, 0)[feeding.edge], feeding.line >= 0
    sound = modelled and not buses.shares.any() and (circuits.z.real >= 0).all()
    inductive = (circuits.z.imag >= 0).all()
    alone = ~looped[feeding.edge] & (feeding.parent >= 0) & sound
    allowed = np.where(buses.internal, np.inf, limits[1] ** 2)
    shunts = _least_shunts(feeding, allowed, charging)
    # A level is a squared voltage as seen from the source, through the ideal transformers.
    turns = np.append(abs(circuits.ratio) ** 2, 1)[feeding.edge]
    seen = np.exp(feeding.along(np.log(turns) * feeding.sign))
    source = feeding.along(abs(buses.source_voltage) ** 2)

    cases, currents = [], []
    for snapshot in range(len(snapshots)):
        drawn = buses.load * snapshots.bus_load_factors(snapshot) + buses.storage + shunts
        flow = (
            feeding.beyond(drawn - buses.generation * snapshots.generation_factor[snapshot]) * alone
        )
        fall = 2 * flow * seen * np.where(feeding.sign < 0, turns, 1)
        level = source - feeding.along((z * fall.conj()).real * ~sized)
        highest, low = allowed, np.full(size, np.nan)
        if sound and inductive and not looped.any():
            each = (
                choices.r[feeding.line] * fall.real[:, None]
                + choices.x[feeding.line] * fall.imag[:, None]
            )
            highest = np.minimum(allowed, (level - feeding.along(each.min(axis=1) * sized)) / seen)
            low = np.where((source > 0) & ~buses.internal, limits[0] ** 2 * seen, np.nan)
        squared = np.maximum(flow.real, 0) ** 2 + inductive * np.maximum(flow.imag, 0) ** 2
        currents.append(squared / np.maximum(highest, 1e-6))
        cases.append(
            Paths(
                feeding.order,
                feeding.parent,
                feeding.line,
                fall.real,
                fall.imag,
                level,
                low,
                np.full(size, np.inf),
            )
        )
    lowest = np.where(buses.internal | (source == 0), 0, limits[0] ** 2)[grid.edges.ends]
    lowest[:, 0] /= abs(circuits.ratio) ** 2
    iron = (circuits.y.real * lowest)[feeding.closed][
        grid.edges.is_transformer[feeding.closed]
    ].sum()
    counted = ~sized & np.append(grid.edges.counts_loss, False)[feeding.edge]
    counted &= (turns == 1) | (feeding.sign > 0)
    carries = np.sqrt(feeding.by_line(np.max(currents, axis=0)))[:, None] <= rated_pu * (1 + 1e-8)
    return Model(
        cost=choices.investment + loss_price * feeding.by_line(currents[0])[:, None] * choices.r,
        constant=loss_price * float(currents[0] @ (z.real * counted) + iron),
        carries=carries,
        carries_outages=carries,
        paths=Paths(*map(np.array, zip(*cases, strict=True))),
        more_r=choices.r,
        more_x=choices.x,
    )
