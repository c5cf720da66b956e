"""A lower bound on the loss from a mixed-integer cone program, solved by SCIP.

It is the branch flow model (Farivar and Low, 2013) on directed arcs, with one parent for each bus.
Each arc has its own copies of the voltages at its ends, which are zero when it is unused, so that
its cone is the perspective of the true one. Angles are dropped, and the current's equation is
relaxed to an inequality: every AC solution within limits is a solution here. Flows are bounded in
sign only as far as the network has no generation or capacitors.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from feederforge_services.base.arrays import Flags
from feederforge_services.reconfiguration.methods.circuit import Circuit

GAP = 0.9e-4  # inside the 1e-4 that OPTIMAL promises


@dataclass(frozen=True)
class Proof:
    bound: float  # per unit; infinite if no state keeps the limits
    open_edges: list[Flags]  # of the relaxation's best solutions, which may beat the cut-off
    complete: bool


class _Watcher(pyscipopt.Eventhdlr):
    def __init__(self, notify: Callable[[float], bool]) -> None:
        self._notify = notify

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        self.model.catchEvent(events.NODESOLVED | events.LPEVENT | events.PRESOLVEROUND, self)

    def eventexec(self, event: Any) -> None:
        solving = self.model.getStage() == pyscipopt.SCIP_STAGE.SOLVING
        if not self._notify(self.model.getDualbound() if solving else 0.0):
            self.model.interruptSolve()


@contextmanager
def _interrupting(model: Any, carry_on: Callable[[], bool]) -> Iterator[None]:
    """SCIP can go seconds without an event, but looks at its interrupt flag more often."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            if not carry_on():
                with suppress(Exception):  # it is between stages; the next try will do
                    model.interruptSolve()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def prove(
    circuit: Circuit,
    best_loss: float,
    max_operations: int,
    *,
    seconds: float,
    root_only: bool,
    carry_on: Callable[[float], bool],
) -> Proof:
    """`best_loss` is infinite if no state within limits is known. `carry_on` is told the bound."""
    program = _Program(circuit, best_loss, max_operations)
    model, unit = program.model, program.loss_unit
    cutoff = best_loss * (1 - GAP)
    if math.isfinite(cutoff):
        model.setObjlimit(cutoff / unit)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParams(
        {
            "limits/time": max(seconds, 0.01),
            "limits/nodes": 1 if root_only else -1,
            "limits/gap": GAP / 2,
            "limits/memory": 1500,
            "misc/catchctrlc": False,
            "nlp/disable": True,  # its solver is not safe beside other threads
            "propagating/obbt/freq": -1,
            "separating/aggregation/freq": -1,
        }
    )
    watcher = _Watcher(lambda bound: carry_on(min(max(bound * unit, 0), cutoff)))
    model.includeEventhdlr(watcher, "watcher", "reports the bound, and stops the solve")
    with _interrupting(model, lambda: carry_on(0.0)):
        model.optimizeNogil()
    status = model.getStatus()
    bound = math.inf if status == "infeasible" else max(model.getDualbound() * unit, 0)
    found = [program.open_edges(solution) for solution in model.getSols()[:10]]
    model.freeProb()
    return Proof(min(bound, cutoff), found, status in ("infeasible", "optimal", "gaplimit"))


class _Program:
    def __init__(self, circuit: Circuit, best_loss: float, max_operations: int) -> None:
        self._circuit, self._best_loss = circuit, best_loss
        self.model = model = pyscipopt.Model()
        model.hideOutput()
        # Powers are scaled to a typical load's, so that SCIP's tolerances are small beside them.
        sizes = abs(circuit.power + circuit.current_load + circuit.shunt)
        self._power_unit = float(sizes.sum() / math.sqrt(len(sizes))) or 1.0
        self.loss_unit = best_loss / 100 if 0 < best_loss < math.inf else self._power_unit / 100
        self._backflow = [-np.minimum(circuit.drawn(part)[0], 0).sum() for part in ("real", "imag")]
        if (circuit.z.imag < 0).any():
            self._backflow[1] = math.inf

        buses = range(len(circuit.low))
        self._v = [model.addVar(lb=circuit.low[bus], ub=circuit.high[bus]) for bus in buses]
        self._out: list[tuple[list[Any], list[Any]]] = [([], []) for _ in buses]  # P and Q leaving
        self._parents: list[list[tuple[Any, Any]]] = [[] for _ in buses]  # choice and voltage
        self._losses = [
            circuit.stub_loss[bus] * self._v[bus] for bus in buses if circuit.stub_loss[bus]
        ]
        self._closed = [self._add_edge(edge) for edge in range(len(circuit.ends))]
        for bus in np.flatnonzero(~circuit.is_source).tolist():
            self._add_bus(bus)
        opened = (
            int(n) * (1 - closed)
            for n, closed in zip(circuit.open_operations, self._closed, strict=True)
            if n
        )
        if (
            max_operations
            < circuit.all_closed_operations + np.maximum(circuit.open_operations, 0).sum()
        ):
            model.addCons(quicksum(opened) <= max_operations - circuit.all_closed_operations)
        model.setObjective(quicksum(self._losses) * (1 / self.loss_unit))

    def open_edges(self, solution: Any) -> Flags:
        return np.array([solution[closed] < 0.5 for closed in self._closed])

    def _draw(self, bus: int, coefficient: complex, amount: Any) -> None:
        for terms, factor in zip(self._out[bus], (coefficient.real, coefficient.imag), strict=True):
            if factor:
                terms.append(amount * (factor / self._power_unit))

    def _add_bus(self, bus: int) -> None:
        circuit, model, v = self._circuit, self.model, self._v[bus]
        self._draw(bus, circuit.power[bus], 1.0)
        self._draw(bus, circuit.shunt[bus], v)
        if circuit.current_load[bus]:  # between the square root and its chord
            low, high = math.sqrt(circuit.low[bus]), math.sqrt(circuit.high[bus])
            root = model.addVar(lb=low, ub=high)
            model.addCons(root * root <= v)
            model.addCons(root * (low + high) >= v + low * high)
            self._draw(bus, circuit.current_load[bus], root)
        for terms in self._out[bus]:
            model.addCons(quicksum(terms) == 0)
        model.addCons(quicksum(choice for choice, _ in self._parents[bus]) == 1)
        model.addCons(quicksum(voltage for _, voltage in self._parents[bus]) == v)

    def _add_edge(self, edge: int) -> Any:
        circuit, model, ends = self._circuit, self.model, self._circuit.ends[edge].tolist()
        closed = model.addVar(vtype="B", lb=0 if circuit.can_open[edge] else 1)
        if circuit.is_chord[edge]:
            directions = [0]
        else:
            directions = [start for start in (0, 1) if not circuit.is_source[ends[1 - start]]]
        arcs = [self._add_arc(edge, start) for start in directions]
        model.addCons(quicksum(choice for choice, _ in arcs) == closed)
        for end, bus in enumerate(ends):
            when_closed = quicksum(copies[end] for _, copies in arcs)
            when_open = self._v[bus] - when_closed
            model.addCons(when_open >= circuit.low[bus] * (1 - closed))
            model.addCons(when_open <= circuit.high[bus] * (1 - closed))
            draws = [(circuit.end_shunts[edge, end], when_closed)]
            if circuit.can_open[edge] and circuit.stubs[edge, end]:
                as_stub = model.addVar(ub=circuit.high[bus])  # it may hang on either end, or none
                model.addCons(as_stub <= when_open)
                draws.append((circuit.stubs[edge, end], as_stub))
            for coefficient, voltage in draws:
                self._draw(bus, coefficient, voltage)
                if coefficient.real and circuit.counts_loss[edge]:
                    self._losses.append(coefficient.real * voltage)
        return closed

    def _add_arc(self, edge: int, start: int) -> tuple[Any, list[Any]]:
        """The arc that leaves this end. Return its choice, and its voltages at the edge's ends."""
        circuit, model, unit = self._circuit, self.model, self._power_unit
        ends, z = circuit.ends[edge].tolist(), complex(circuit.z[edge]) * unit
        choice = model.addVar(vtype="B")
        copies = [model.addVar(ub=circuit.high[bus]) for bus in ends]
        for copy, bus in zip(copies, ends, strict=True):
            model.addCons(copy >= circuit.low[bus] * choice)
            model.addCons(copy <= circuit.high[bus] * choice)
        gains = (float(circuit.gain[edge]), 1.0)

        most = circuit.max_current[edge] / unit**2
        if circuit.counts_loss[edge] and z.real > 0:
            most = min(most, self._best_loss / (z.real * unit))
        reach = math.sqrt(most * circuit.high[ends[start]] * gains[start])
        flows = []
        for backflow in self._backflow:
            back = reach if circuit.on_kept_loop[edge] else min(backflow / unit, reach)
            flow = model.addVar(
                lb=-back if math.isfinite(back) else None,
                ub=reach if math.isfinite(reach) else None,
            )
            for sign, limit in ((1, reach), (-1, back)):
                if not math.isfinite(limit):
                    model.addConsIndicator(sign * flow <= 0, choice, activeone=False)
                elif limit:
                    model.addCons(sign * flow <= limit * choice)
            flows.append(flow)
        p, q = flows
        current: Any = 0.0
        if z:
            current = model.addVar(ub=most if math.isfinite(most) else None)
            model.addCons(p * p + q * q <= gains[start] * copies[start] * current)
            if math.isfinite(most):
                model.addCons(current <= most * choice)
            if circuit.counts_loss[edge]:
                self._losses.append(z.real * unit * current)
        drop = 2 * (z.real * p + z.imag * q) - abs(z) ** 2 * current
        model.addCons(gains[1 - start] * copies[1 - start] == gains[start] * copies[start] - drop)

        sender, receiver = ends[start], ends[1 - start]
        for part, (flow, resistance) in enumerate(((p, z.real), (q, z.imag))):
            self._out[sender][part].append(flow)
            self._out[receiver][part].append(resistance * current - flow)
        if not circuit.is_chord[edge]:
            self._parents[receiver].append((choice, copies[1 - start]))
        return choice, copies
