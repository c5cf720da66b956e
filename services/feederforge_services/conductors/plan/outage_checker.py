"""The final check of a plan's outages, from the request and the result alone.

The compiled engine solves every outage. The reference engine then re-checks those that it passed,
the most stressed first, and several in each power flow.
"""

import math
from collections import defaultdict

import numpy as np

from feederforge.transport import wire
from feederforge.transport.limits import during_outage
from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import site_pb2
from feederforge.v1.evaluator_pb2 import EvaluateSetup
from feederforge.v1.network_pb2 import Finding, Limits
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import findings, quoted
from feederforge_services.conductors.checked_cases import cases_to_check, heaviest_growth
from feederforge_services.conductors.plan.outage_groups import group_outages
from feederforge_services.conductors.switched_figures import switched_figures
from feederforge_services.network import grid
from feederforge_services.serving.evaluator_client import EvaluatorClient, EvaluatorSession
from feederforge_services.serving.recheck import VIOLATION_TOLERANCE_PU
from feederforge_services.solving.run import REPLY_SECONDS, Run

# The reference engine's work, in nominal seconds. Between the two, it is that of the time limit.
LEAST_REFERENCE_SECONDS = 2.0
MOST_REFERENCE_SECONDS = 30.0
FLOW_SECONDS = 0.02
FLOW_SECONDS_PER_BUS = 3e-5
SECONDS_AT_ONCE = 0.5


def flow_seconds(buses: int, load_cases: int) -> float:
    """Estimate what the reference engine takes for one group of outages."""
    return load_cases * (FLOW_SECONDS + buses * FLOW_SECONDS_PER_BUS)


def switches_of(result: pb.PlanResult) -> Ints:
    """Return, for each contingency, the positions of the switch to open and of the one to close."""
    position = {switch.branch: number for number, switch in enumerate(result.network.switches)}
    pairs = [(position[outage.line], position[outage.close]) for outage in result.contingencies]
    return np.array(pairs, np.int64).reshape(-1, 2)


def check_outages(
    request: pb.PlanRequest, result: pb.PlanResult, client: EvaluatorClient, run: Run
) -> list[Finding]:
    """Fill in each contingency's figures and verdict, and return the warnings about them."""
    peak_factor = (request.economics.coincidence or 1) * heaviest_growth(request.economics)
    limits = during_outage(request.limits, request.emergency_limits)
    feeders = _Feeders(request.site, result, peak_factor)
    feeders.verify_contingencies()
    setup = EvaluateSetup(limits=limits, profiles=cases_to_check(request))
    switches = switches_of(result)

    figures = switched_figures(client.session(setup), switches.tolist())
    for number, outage in enumerate(result.contingencies):
        _write(outage, figures, number, within_limits=bool(figures.violation_pu[number] == 0))

    by_stress = np.argsort(-_stress(figures, limits), kind="stable")
    passed = by_stress[figures.violation_pu[by_stress] == 0].tolist()
    shared = group_outages(feeders.touched_by(result.contingencies[number]) for number in passed)
    groups = [[passed[member] for member in group] for group in shared]
    reference = _ReferenceCheck(result, switches, client.reference_session(setup), run)
    unconfirmed = reference.confirm(groups, len(setup.profiles.snapshots))

    warnings = findings(
        "outage_limits_broken",
        "After the loss of {ids}, the emergency limits are broken. "
        "`emergency_limits.min_voltage_pu` and `emergency_limits.max_loading_percent` loosen them, "
        "and `rules.max_circuits` allows stronger lines.",
        (outage.line for outage in result.contingencies if not outage.within_limits),
    )
    overloading = feeders.overloading_a_substation(
        _max_loading(limits) / _max_loading(request.limits)
    )
    for outage in overloading:
        outage.within_limits = False
    warnings += findings(
        "outage_limits_broken",
        "After the loss of {ids}, the substation that takes over feeds more than it may.",
        (outage.line for outage in overloading),
    )
    warnings += findings(
        "outages_not_rechecked",
        f"pandapower re-checked {len(passed) - len(unconfirmed):,} of the {len(passed):,} outages "
        "that keep their limits, the most stressed first. Only the compiled engine solved the loss "
        "of {ids}.",
        (result.contingencies[number].line for number in sorted(unconfirmed)),
    )
    return warnings


class _Feeders:
    """The closed lines of a plan as trees. They are radial, and listed parents first."""

    def __init__(self, site: site_pb2.Site, result: pb.PlanResult, load_factor: float) -> None:
        self._result = result
        self._lines = {line.id: line for line in result.lines}
        self._closed = [line for line in result.lines if not line.normally_open]
        substations = [p for p in site.points if p.kind == site_pb2.POINT_KIND_SUBSTATION]
        loads = [p for p in site.points if p.kind == site_pb2.POINT_KIND_LOAD]
        self._capacity = {p.id: p.capacity_kva for p in substations if p.HasField("capacity_kva")}

        # Each of these counts a point and all beyond it.
        self._kva = defaultdict(float, {load.id: load.kva * load_factor for load in loads})
        self._loads = defaultdict(int, {load.id: 1 for load in loads})
        self._size: dict[str, int] = defaultdict(lambda: 1)
        for line in reversed(self._closed):
            self._kva[line.from_id] += self._kva[line.to_id]
            self._loads[line.from_id] += self._loads[line.to_id]
            self._size[line.from_id] += self._size[line.to_id]
        checkpoint()

        # Points are numbered so that those beyond each follow it without a gap.
        self._substation = {point.id: point.id for point in substations}
        self._feeder: dict[str, str] = {}
        self._number = {point.id: 0 for point in substations}
        next_number = {point.id: 1 for point in substations}
        for line in self._closed:
            self._substation[line.to_id] = self._substation[line.from_id]
            self._feeder[line.to_id] = self._feeder.get(line.from_id, line.id)
            self._number[line.to_id] = next_number[line.from_id]
            next_number[line.from_id] += self._size[line.to_id]
            next_number[line.to_id] = self._number[line.to_id] + 1

    def verify_contingencies(self) -> None:
        """Raise unless each loaded line has one contingency, whose tie feeds all beyond it again."""
        loaded = [line.id for line in self._closed if self._loads[line.to_id]]
        if sorted(loaded) != sorted(outage.line for outage in self._result.contingencies):
            raise RuntimeError("The answer does not list one outage for each loaded line.")
        for outage in self._result.contingencies:
            tie = self._lines[outage.close]
            ends_fed = tie.from_id in self._substation and tie.to_id in self._substation
            if not (tie.normally_open and ends_fed and len(self._live_ends(outage)) == 1):
                raise RuntimeError(f"The answer's tie does not back line {quoted(outage.line)}.")
        checkpoint()

    def touched_by(self, outage: pb.Contingency) -> set[str]:
        """Return the feeders that an outage changes, which are those at the ends of its tie."""
        tie = self._lines[outage.close]
        return {self._feeder[end] for end in (tie.from_id, tie.to_id) if end in self._feeder}

    def overloading_a_substation(self, capacity_factor: float) -> list[pb.Contingency]:
        """Return the outages that move more load to another substation than it may then feed."""
        overloading = []
        for outage in self._result.contingencies:
            cut_off = self._lines[outage.line].to_id
            taker = self._substation[self._live_ends(outage)[0]]
            most_kva = self._capacity.get(taker, math.inf) * capacity_factor * (1 + 1e-8)
            if (
                taker != self._substation[cut_off]
                and self._kva[taker] + self._kva[cut_off] > most_kva
            ):
                overloading.append(outage)
        return overloading

    def _live_ends(self, outage: pb.Contingency) -> list[str]:
        """Return the ends of an outage's tie that the lost line does not feed."""
        cut_off = self._lines[outage.line].to_id
        beyond = range(self._number[cut_off], self._number[cut_off] + self._size[cut_off])
        tie = self._lines[outage.close]
        return [
            end
            for end in (tie.from_id, tie.to_id)
            if self._substation[end] != self._substation[cut_off] or self._number[end] not in beyond
        ]


class _ReferenceCheck:
    """Has the reference engine solve groups of outages, as far as the time allows."""

    def __init__(
        self, result: pb.PlanResult, switches: Ints, session: EvaluatorSession, run: Run
    ) -> None:
        self._result = result
        self._switches = switches
        self._session = session
        self._run = run

    def confirm(self, groups: list[list[int]], load_cases: int) -> list[int]:
        """Mark the outages that break their limits. Return those that were not re-checked."""
        run = self._run
        each = flow_seconds(len(self._result.network.buses), load_cases)
        seconds = min(max(run.time_limit, LEAST_REFERENCE_SECONDS), MOST_REFERENCE_SECONDS)
        budget = max(int(seconds / each), 1)
        at_once = max(int(SECONDS_AT_ONCE / each), 1)
        waiting = groups
        suspects: list[list[int]] = []  # alone, from groups that broke a limit
        while (suspects or waiting) and budget > 0:
            began = run.seconds
            if suspects:
                piece, suspects = suspects[:at_once], suspects[at_once:]
            else:
                count = min(at_once, budget)
                piece, waiting = waiting[:count], waiting[count:]
            suspects += self._solve_groups(piece)
            budget -= len(piece)
            if run.clock.seconds_left() < 2 * (run.seconds - began) + REPLY_SECONDS:
                if suspects or waiting:
                    run.note_cut_short()
                break
        for (number,) in suspects:  # one of them is at fault, and there is no time to tell which
            self._result.contingencies[number].within_limits = False
        return [number for group in waiting for number in group]

    def _solve_groups(self, groups: list[list[int]]) -> list[list[int]]:
        """Mark each lone outage that breaks a limit. Return the members of larger groups that do."""
        figures = switched_figures(
            self._session, [self._switches[group].ravel().tolist() for group in groups]
        )
        suspects = []
        for row, group in enumerate(groups):
            if figures.violation_pu[row] <= VIOLATION_TOLERANCE_PU:
                continue
            if len(group) == 1:
                _write(self._result.contingencies[group[0]], figures, row, within_limits=False)
            else:
                suspects += [[number] for number in group]
        return suspects


def _write(outage: pb.Contingency, figures: wire.Batch, row: int, *, within_limits: bool) -> None:
    solved = not math.isnan(figures.violation_pu[row])
    outage.min_voltage_pu = figures.min_voltage_pu[row] if solved else 0
    outage.max_loading_percent = figures.max_loading_percent[row] if solved else 0
    outage.within_limits = within_limits


def _max_loading(limits: Limits) -> float:
    return limits.max_loading_percent or grid.DEFAULT_MAX_LOADING_PERCENT


def _stress(figures: wire.Batch, limits: Limits) -> Floats:
    """Return the largest share of a limit that each outage uses up: of a rating, a drop or a rise."""
    given = limits.HasField("min_voltage_pu")
    lowest = limits.min_voltage_pu if given else grid.DEFAULT_MIN_VOLTAGE_PU
    highest = limits.max_voltage_pu or grid.DEFAULT_MAX_VOLTAGE_PU
    shares = [
        figures.max_loading_percent / _max_loading(limits),
        (1 - figures.min_voltage_pu) / max(1 - lowest, 1e-9),
        (figures.max_voltage_pu - 1) / max(highest - 1, 1e-9),
    ]
    return np.max(shares, axis=0)
