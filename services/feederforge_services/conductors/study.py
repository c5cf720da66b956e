"""One network whose lines are to be sized, and its line to the evaluator."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from feederforge.transport import wire
from feederforge.transport.streams import EvaluatorStreams
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import evaluator_pb2
from feederforge.v1.network_pb2 import Limits, Network
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.conductors.economics import Economics, Options
from feederforge_services.conductors.feeding import Feeding, floor_model
from feederforge_services.conductors.methods.model import Choices, Model, Paths
from feederforge_services.conductors.methods.sizing import Task
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import BASE_KVA, base_amperes
from feederforge_services.network.snapshots import Snapshots
from feederforge_services.serving.peers import Peers

SECONDS_PER_BUS = 4e-8  # nominal
REFERENCE_SECONDS = 0.02
BUSES_PER_BATCH = 300_000


@dataclass(frozen=True)
class Terms:
    """What every study of one request shares."""

    pool: Peers
    economics: Economics
    options: Options
    rules: pb.ConductorRules
    limits: Limits
    emergency_limits: Limits


class Study:
    """`lines` are positions in the network. Each outage is a pair of switches to toggle."""

    def __init__(
        self, terms: Terms, network: Network, lines: Ints, can_keep: Flags, cost_factor: Floats,
        outages: Sequence[Sequence[int]] = (),
    ) -> None:  # fmt: skip
        self.terms, self.network, self.lines = terms, network, lines
        self.grid = grid = Grid.of(network)
        self.outages = np.array(outages, int).reshape(-1, 2)
        self.snapshots = Snapshots.of(grid, terms.economics.profiles())
        self.feeding = Feeding(grid, grid.switches.open, lines)
        self._stack, self._digest = ExitStack(), ""
        self._open: dict[tuple[bool, bool], EvaluatorStreams] = {}

        options, edges = terms.options, grid.edges
        km, kv = edges.length_km[lines, None], grid.buses.kv[edges.ends[lines, 0], None]
        self._base_a, z = base_amperes(kv), edges.circuits.z[lines]
        self.max_a = np.column_stack([options.max_a + 0 * km, edges.circuits.max_a[lines, 0]])
        self.price = np.column_stack([options.cost * km * cost_factor[:, None], 0 * km])
        self._most_charging = (options.c.max() * 2e-9 * np.pi * grid.frequency_hz * km * kv**2)[
            :, 0
        ]
        peak_kva = abs(self.feeding.beyond(grid.buses.load)) * terms.economics.peak
        dense = self.feeding.by_line(peak_kva)[:, None] * self._base_a / options.density
        self.choices = Choices(
            investment=self.price * terms.economics.recovery,
            offered=np.column_stack([dense <= options.area * (1 + 1e-9), can_keep]),
            r=np.column_stack([options.r * km / kv**2, z.real]),
            x=np.column_stack([options.x * km / kv**2, z.imag]),
            area=np.append(options.area, 0),
            kind=np.append(options.kind, -1),
            above=self.feeding.above() if terms.rules.taper else np.full(len(lines), -1),
            max_types=terms.rules.max_types or len(options),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.clear()
        self._stack.__exit__(*error)  # type: ignore[arg-type]

    def task(self) -> Task:
        each = len(self.grid.buses.index) * SECONDS_PER_BUS
        if self._streams(False, False).ready().engine != evaluator_pb2.ENGINE_SWEEP:
            each = REFERENCE_SECONDS
        each *= len(self.snapshots) * (1 + len(self.outages))
        return Task(self.choices, self.evaluate, self.fit, self._floor, each)

    def _streams(self, outages: bool, details: bool) -> EvaluatorStreams:
        if (outages, details) not in self._open:
            terms = self.terms
            setup = evaluator_pb2.EvaluateSetup(
                limits=terms.emergency_limits if outages else terms.limits,
                profiles=terms.economics.profiles(),
                conductors=terms.options.messages(),
                details=details,
            )
            streams = self._stack.enter_context(
                terms.pool.streams(self.network, setup, self._digest)
            )
            self._open[outages, details], self._digest = streams, streams.ready().network_digest
        return self._open[outages, details]

    def figures(self, chosen: Ints, outages: bool = False, details: bool = False) -> wire.Batch:
        """For each row of options, each outage if asked, and with details each snapshot."""
        shape = (
            len(chosen),
            len(self.outages) if outages else 1,
            len(self.snapshots) if details else 1,
        )
        count, size = int(np.prod(shape)), max(BUSES_PER_BATCH // len(self.grid.buses.index), 1)

        def batches() -> Iterator[evaluator_pb2.CandidateBatch]:
            for start in range(0, count, size):
                row, outage, snapshot = np.unravel_index(
                    np.arange(start, min(start + size, count)), shape
                )
                new = chosen[row] != self.choices.keep
                yield evaluator_pb2.CandidateBatch(
                    count=len(row),
                    sized_lines=wire.pack_masked(np.broadcast_to(self.lines, new.shape), new),
                    conductors=wire.pack_positions(chosen[row][new]),
                    toggled=wire.pack_lists(self.outages[outage]) if outages else None,
                    snapshots=wire.pack_positions(snapshot) if details else b"",
                )

        return wire.Batch.join(self._streams(outages, details).run(batches()), count)

    def evaluate(self, chosen: Ints) -> tuple[Floats, Floats]:
        batch, choices = self.figures(chosen), self.choices
        cost = choices.pick(choices.investment, chosen).sum(axis=1)
        cost, violation = cost + self.terms.economics.loss_price * batch.loss_kw, batch.violation_pu
        if len(self.outages):
            each = self.figures(chosen, outages=True).violation_pu.reshape(len(chosen), -1)
            violation = violation + np.nan_to_num(each, nan=100).sum(axis=1)
        return np.nan_to_num(cost, nan=np.inf), np.nan_to_num(violation, nan=np.inf)

    @cached_property
    def _outage_feedings(self) -> list[Feeding]:
        stored = self.grid.switches.open
        states = (stored ^ np.isin(np.arange(len(stored)), pair) for pair in self.outages)
        return [Feeding(self.grid, state, self.lines) for state in states]

    def fit(self, chosen: Ints) -> Model | None:
        """The fixed-current model that is exact at this choice."""
        choices, terms = self.choices, self.terms
        normal = self.figures(chosen[None], details=True)
        if np.isnan(normal.loss_kw).any():
            return None
        parts = [self._paths(normal, [self.feeding], terms.limits)]
        carries = self._carries(normal, terms.limits)
        carries_outages = np.ones_like(carries)
        if len(self.outages):
            after = self.figures(chosen[None], outages=True, details=True)
            parts.append(self._paths(after, self._outage_feedings, terms.emergency_limits))
            carries_outages = self._carries(after, terms.emergency_limits)
        squared = (normal.branch_current_a[0, self.lines, None] / self._base_a) ** 2
        return Model(
            cost=choices.investment + terms.economics.loss_price * BASE_KVA * squared * choices.r,
            constant=0.0,
            carries=carries,
            carries_outages=carries_outages,
            paths=Paths(*map(np.concatenate, zip(*parts, strict=True))),
            more_r=choices.r - choices.pick(choices.r, chosen)[:, None],
            more_x=choices.x - choices.pick(choices.x, chosen)[:, None],
        )

    def _rated_a(self, limits: Limits) -> Floats:
        return self.max_a * self.grid.limits(limits)[2][self.lines, None] / 100

    def _carries(self, batch: wire.Batch, limits: Limits) -> Flags:
        amperes = np.nan_to_num(batch.branch_current_a[:, self.lines]).max(axis=0)
        return amperes[:, None] <= self._rated_a(limits)

    def _paths(self, batch: wire.Batch, feedings: list[Feeding], limits: Limits) -> Paths:
        order, parent, line, edge, sign = (
            np.repeat([getattr(own, name) for own in feedings], len(self.snapshots), axis=0)
            for name in ("order", "parent", "line", "edge", "sign")
        )
        level, (low, high, _) = batch.bus_voltage_pu, self.grid.limits(limits)
        p, q = (
            np.nan_to_num(np.take_along_axis(flow, edge * (line >= 0), 1) * sign / level / BASE_KVA)
            for flow in (batch.branch_p_kw, batch.branch_q_kvar)
        )
        watched = np.where(self.grid.buses.internal, np.nan, np.ones(level.shape))
        return Paths(order, parent, line, p, q, level, low * watched, high * watched)

    def _floor(self) -> Model:
        terms = self.terms
        return floor_model(
            self.feeding, self.choices, self.snapshots, self.grid.limits(terms.limits),
            rated_pu=self._rated_a(terms.limits) / self._base_a,
            loss_price=terms.economics.loss_price * BASE_KVA,
            charging=self._most_charging,
            modelled=self._streams(False, False).ready().engine == evaluator_pb2.ENGINE_SWEEP,
        )  # fmt: skip
