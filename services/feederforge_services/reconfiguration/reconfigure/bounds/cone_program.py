"""Every radial state of a network and its power flow, relaxed to a mixed-integer cone program.

It is the branch flow model (Farivar and Low, 2013) on directed arcs, with one parent for each bus.
Each arc has its own copies of the squared voltages at its ends, which are zero when it is unused,
so that its cone is the perspective of the true one. Angles are dropped, and the current's equation
is relaxed to an inequality. An open edge may hang on either end, on both or on neither, to any
degree. Flows are bounded in sign only as far as the network has no generation or capacitors.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from feederforge_services.base.arrays import Ints
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import (
    COMPONENTS,
    RelaxedGrid,
)

Expression = Any  # of SCIP's variables


class _Arc(NamedTuple):
    used: Expression
    voltages: list[Expression]  # at the edge's from and to end; zero if it is unused


class _Parent(NamedTuple):
    used: Expression
    voltage: Expression  # at the bus that the arc feeds


class ConeProgram:
    """The SCIP model of the states that lose no more than `known_loss`, per unit."""

    def __init__(
        self,
        relaxed: RelaxedGrid,
        known_loss: float,
        max_operations: int,
        check: Callable[[], None],
    ) -> None:
        """`check` is called often while the model is built, and raises if that has to end."""
        self._buses = relaxed.buses
        self._edges = relaxed.edges
        self._known_loss = known_loss
        self.model = pyscipopt.Model()
        self.model.hideOutput()
        self.has_unbounded_flows = False

        # Powers are scaled to a typical load's, so that SCIP's tolerances are small beside them.
        buses = relaxed.buses
        loads = abs(buses.power + buses.current_load + buses.shunt)
        self._power_unit = float(loads.sum() / math.sqrt(len(loads))) or 1.0
        self._loss_unit = (known_loss if 0 < known_loss < math.inf else self._power_unit) / 100
        # The most P and Q that can flow toward a source, on an edge that is on no loop.
        self._backflow = [-np.minimum(relaxed.drawn(each)[0], 0).sum() for each in COMPONENTS]
        if (relaxed.edges.z.imag < 0).any():
            self._backflow[1] = math.inf

        self._voltage = [
            self.model.addVar(lb=low, ub=high)
            for low, high in zip(buses.low, buses.high, strict=True)
        ]
        self._leaving: list[tuple[list[Expression], ...]] = [([], []) for _ in buses.low]  # P, Q
        self._parents: list[list[_Parent]] = [[] for _ in buses.low]
        self._losses = [
            buses.stub_loss[bus] * self._voltage[bus] for bus in np.flatnonzero(buses.stub_loss)
        ]
        self._closed = []
        for edge in range(len(relaxed.edges.ends)):
            check()
            self._closed.append(self._add_edge(edge))
        for bus in np.flatnonzero(~buses.is_source).tolist():
            check()
            self._add_bus(bus)
        self._limit_operations(max_operations - relaxed.all_closed_operations)
        self.model.setObjective(quicksum(self._losses) * (1 / self._loss_unit))

    # Solving

    def cut_off_at(self, loss: float) -> None:
        """Have SCIP look only for solutions below this loss, if it is finite."""
        if math.isfinite(loss):
            self.model.setObjlimit(loss / self._loss_unit)
            self.model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)

    def watch(self, should_continue: Callable[[float], bool]) -> None:
        """Have SCIP report its dual bound as it goes, and stop if it is told to."""
        watcher = _Watcher(lambda: should_continue(self.dual_bound()))
        self.model.includeEventhdlr(watcher, "watcher", "reports the bound, and stops the solve")

    def dual_bound(self) -> float:
        """Return the loss that SCIP has proven so far, per unit."""
        stages = pyscipopt.SCIP_STAGE
        if self.model.getStage() not in (stages.SOLVING, stages.SOLVED):
            return 0.0
        bound = self.model.getDualbound()
        return math.inf if self.model.isInfinity(bound) else max(bound * self._loss_unit, 0.0)

    def open_edges(self, solution: Any) -> Ints:
        is_open = np.array([solution[closed] < 0.5 for closed in self._closed], bool)
        return np.flatnonzero(is_open & self._edges.can_open)

    # Building

    def _draw(self, bus: int, power: complex, amount: Expression) -> None:
        """Have a bus draw this power times an amount."""
        for terms, factor in zip(self._leaving[bus], (power.real, power.imag), strict=True):
            if factor:
                terms.append(amount * (factor / self._power_unit))

    def _add_bus(self, bus: int) -> None:
        """Add a bus's loads, its balance of power, and its one parent."""
        buses = self._buses
        model = self.model
        voltage = self._voltage[bus]
        self._draw(bus, buses.power[bus], 1.0)
        self._draw(bus, buses.shunt[bus], voltage)
        if buses.current_load[bus]:  # the magnitude lies between the square root and its chord
            low = math.sqrt(buses.low[bus])
            high = math.sqrt(buses.high[bus])
            magnitude = model.addVar(lb=low, ub=high)
            model.addCons(magnitude * magnitude <= voltage)
            model.addCons(magnitude * (low + high) >= voltage + low * high)
            self._draw(bus, buses.current_load[bus], magnitude)
        for terms in self._leaving[bus]:
            model.addCons(quicksum(terms) == 0)
        model.addCons(quicksum(parent.used for parent in self._parents[bus]) == 1)
        model.addCons(quicksum(parent.voltage for parent in self._parents[bus]) == voltage)

    def _add_edge(self, edge: int) -> Expression:
        """Add an edge's arcs and shunts. Return the variable that says whether it is closed."""
        buses = self._buses
        edges = self._edges
        model = self.model
        closed = model.addVar(vtype="B", lb=0 if edges.can_open[edge] else 1)
        arcs = [self._add_arc(edge, start) for start in self._sending_ends(edge)]
        model.addCons(quicksum(arc.used for arc in arcs) == closed)
        for end, bus in enumerate(edges.ends[edge].tolist()):
            when_closed = quicksum(arc.voltages[end] for arc in arcs)
            when_open = self._voltage[bus] - when_closed
            model.addCons(when_open >= buses.low[bus] * (1 - closed))
            model.addCons(when_open <= buses.high[bus] * (1 - closed))
            shunts = [(edges.end_shunts[edge, end], when_closed)]
            if edges.can_open[edge] and edges.stubs[edge, end]:
                when_stub = model.addVar(ub=buses.high[bus])
                model.addCons(when_stub <= when_open)
                shunts.append((edges.stubs[edge, end], when_stub))
            for power, voltage in shunts:
                self._draw(bus, power, voltage)
                if power.real and edges.counts_loss[edge]:
                    self._losses.append(power.real * voltage)
        return closed

    def _sending_ends(self, edge: int) -> list[int]:
        """Return the ends that may be the parent of the other. A chord needs just one arc."""
        edges = self._edges
        if edges.is_chord[edge]:
            return [0]
        if not edges.can_close[edge]:
            return []
        return [end for end in (0, 1) if not self._buses.is_source[edges.ends[edge, 1 - end]]]

    def _add_arc(self, edge: int, start: int) -> _Arc:
        """Add the arc that leaves this end of an edge."""
        buses = self._buses
        edges = self._edges
        model = self.model
        ends = edges.ends[edge].tolist()
        used = model.addVar(vtype="B")
        voltages = [model.addVar(ub=buses.high[bus]) for bus in ends]
        for voltage, bus in zip(voltages, ends, strict=True):
            model.addCons(voltage >= buses.low[bus] * used)
            model.addCons(voltage <= buses.high[bus] * used)

        gains = (float(edges.gain[edge]), 1.0)
        z = complex(edges.z[edge]) * self._power_unit
        max_current = self._max_current(edge, z)
        max_flow = math.sqrt(max_current * buses.high[ends[start]] * gains[start])
        p, q = (self._add_flow(edge, used, max_flow, backflow) for backflow in self._backflow)
        current: Expression = 0.0  # squared
        if z:
            current = model.addVar(ub=_or_none(max_current))
            model.addCons(p * p + q * q <= gains[start] * voltages[start] * current)
            if math.isfinite(max_current):
                model.addCons(current <= max_current * used)
            if edges.counts_loss[edge]:
                self._losses.append(z.real * self._power_unit * current)
        drop = 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * current
        finish = 1 - start
        model.addCons(gains[finish] * voltages[finish] == gains[start] * voltages[start] - drop)

        for component, (flow, impedance) in enumerate(((p, z.real), (q, z.imag))):
            self._leaving[ends[start]][component].append(flow)
            self._leaving[ends[finish]][component].append(impedance * current - flow)
        if not edges.is_chord[edge]:
            self._parents[ends[finish]].append(_Parent(used, voltages[finish]))
        return _Arc(used, voltages)

    def _max_current(self, edge: int, z: complex) -> float:
        """Return the squared current that the edge's rating and the known loss allow, scaled."""
        by_rating = self._edges.max_current[edge] / self._power_unit**2
        if self._edges.counts_loss[edge] and z.real > 0:
            return min(by_rating, self._known_loss / (z.real * self._power_unit))
        return by_rating

    def _add_flow(self, edge: int, used: Expression, most: float, backflow: float) -> Expression:
        """Add P or Q on an arc. It is zero if the arc is unused."""
        most_back = most
        if not self._edges.on_kept_loop[edge]:
            most_back = min(backflow / self._power_unit, most)
        flow = self.model.addVar(lb=_or_none(-most_back), ub=_or_none(most))
        for sign, limit in ((1, most), (-1, most_back)):
            if not math.isfinite(limit):
                self.has_unbounded_flows = True
                self.model.addConsIndicator(sign * flow <= 0, used, activeone=False)
            elif limit:
                self.model.addCons(sign * flow <= limit * used)
        return flow

    def _limit_operations(self, most_added: int) -> None:
        """Limit what the open edges add to the operations of the all-closed state."""
        added = self._edges.open_operations
        if most_added >= np.maximum(added, 0).sum():
            return
        terms = (int(added[edge]) * (1 - self._closed[edge]) for edge in np.flatnonzero(added))
        self.model.addCons(quicksum(terms) <= most_added)


class _Watcher(pyscipopt.Eventhdlr):
    """Asks at each of SCIP's steps whether to go on."""

    def __init__(self, should_continue: Callable[[], bool]) -> None:
        self._should_continue = should_continue

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        self.model.catchEvent(events.NODESOLVED | events.LPEVENT | events.PRESOLVEROUND, self)

    def eventexec(self, event: Any) -> None:
        if not self._should_continue():
            self.model.interruptSolve()


def _or_none(limit: float) -> float | None:
    """Return a variable's bound as SCIP takes it."""
    return limit if math.isfinite(limit) else None
