"""Statuses and bounds of reconfiguration, against brute force over the real switches."""

import itertools
import math

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1.network_pb2 import Network
from feederforge.v1.reconfiguration_pb2 import SwitchingRules
from feederforge_services.network.features import NetworkFeature, features_of
from feederforge_services.network.limits import max_switch_loading
from feederforge_services.network.per_unit import BASE_KVA
from feederforge_services.network.profile_messages import snapshots_of
from feederforge_services.reconfiguration.reconfigure.bounds import cone_relaxation, enumeration
from feederforge_services.reconfiguration.reconfigure.bounds.flow_bound import (
    FLOW_BOUND,
    flow_bound,
)
from feederforge_services.reconfiguration.reconfigure.bounds.relaxed_grid import relaxed_grid_of
from feederforge_services.solving.run import Run
from tests.support import mixed
from tests.support.candidates import problem_of
from tests.support.operating import in_operation
from tests.support.outcomes import FEASIBLE, INFEASIBLE, OPTIMAL, codes
from tests.support.switch_states import allowed_states

OBJECTIVES = ("loss", "saifi", "saidi", "ens", "switching")
TOLERANCE = 2e-6  # relative, and absolute


class MixedCase:
    """A mixed network with random options, and the figures of all its allowed states."""

    def __init__(self, suite, seed, for_relaxations=False):
        rng = self.rng = np.random.default_rng(seed)
        by_reference = not for_relaxations and seed % 40 == 7  # which is slow, so the case is tiny
        size = {"stations": 3, "ties": 1} if by_reference else {"ties": rng.integers(1, 4)}
        message = mixed.MixedNetwork(rng, **size, three_windings=not by_reference).message
        self._add_odd_equipment(message)
        if by_reference:
            message.generators.add(id="regulating", bus="b2", p_kw=300, voltage_pu=1.0)
        if not for_relaxations and message.lines and rng.random() < 0.04:
            message.lines[0].r_ohm *= -0.3

        shapes = None if by_reference else in_operation(message, seed, counts=[1, 5, 60])
        self.network = ff.Network(message)
        self.limits = self._draw_limits()
        snapshots = self._draw_profiles() if rng.random() < 0.3 else None
        self.profiles = shapes or snapshots
        self.rules = {
            "locked": [switch.id for switch in message.switches if rng.random() < 0.05],
            "remote_only": rng.random() < 0.15,
            "max_switching": int(rng.integers(0, 6)) if rng.random() < 0.3 else None,
            "keep_live": seed % 4 == 1,
        }
        self.manual_cost_kw = rng.uniform(0, 2) if rng.random() < 0.3 else 0.0
        self.objectives = ["loss"]
        if not for_relaxations and rng.random() < 0.25:
            self.objectives = rng.choice(OBJECTIVES, rng.integers(1, 4), replace=False).tolist()

        self.states = allowed_states(message, **self.rules)
        self.values = np.empty((0, len(self.objectives)))
        self.violation = np.empty(0)
        if self.states:
            self._evaluate(suite)
        self.within_limits = self.values[self.violation == 0]
        self.optimum = self.within_limits[:, 0].min(initial=math.inf)

    def _add_odd_equipment(self, message):
        """Add second switches on branches, and cables to buses that are dark or out of service."""
        rng = self.rng
        ends = [(line.id, ["", line.from_bus, line.to_bus]) for line in message.lines]
        ends += [(unit.id, [unit.hv_bus]) for unit in message.transformers]
        for branch, places in ends:
            if rng.random() < 0.1:
                ratings = [each.max_a for each in message.switches if each.branch == branch]
                message.switches.add(
                    id=f"{branch}+",
                    branch=branch,
                    bus=rng.choice(places),
                    remote=rng.random() < 0.5,
                    locked=rng.random() < 0.2,
                    max_a=0.9 * max(ratings, default=0) or None,
                )
        if rng.random() < 0.15:
            out_of_service = rng.random() < 0.4
            message.buses.add(id="dark", nominal_kv=10, out_of_service=out_of_service)
            message.lines.add(id="spur", from_bus="b1", to_bus="dark", r_ohm=1, x_ohm=1, b_us=2000)
            message.switches.add(id="near", branch="spur", bus="b1", open=rng.random() < 0.3)
            if not out_of_service:
                message.switches.add(id="far", branch="spur", bus="dark", open=True)

    def _draw_limits(self):
        rng = self.rng
        return ff.Limits(
            min_voltage_pu=rng.choice([0.8, 0.9, 0.94, 0.97]),
            max_voltage_pu=rng.choice([1.05, 1.1, 1.2]),
            max_loading_percent=rng.choice([80, 100, 150, 400]),
        )

    def _draw_profiles(self):
        rng = self.rng
        sets_voltage = rng.random() < 0.3
        snapshots = [
            ff.Snapshot(
                id=str(number),
                hours=rng.integers(0, 4) if number else 1,
                load_factor=rng.uniform(0.1, 1.2),
                generation_factor=rng.uniform(0, 1.2),
                source_voltage_pu=rng.uniform(0.99, 1.04) if sets_voltage else None,
            )
            for number in range(rng.integers(1, 4))
        ]
        factors = rng.uniform(-0.3, 1.5, len(snapshots))
        return ff.Profiles(snapshots=snapshots, buses=["b0"], bus_load_factors=factors.tobytes())

    def _evaluate(self, suite):
        batch = suite.evaluate(
            self.network,
            [sorted(state) for state in self.states],
            limits=self.limits,
            profiles=self.profiles,
            load_points=True,
        )
        points = suite.reliability(self.network, profiles=self.profiles).load_points
        mean_kw = {point.id: point.p_kw for point in points}
        by_bus = [mean_kw.get(bus, 0) for bus in self.network.bus_ids]
        manual = {switch.id for switch in self.network.message.switches if not switch.remote}
        operated = [state ^ set(self.network.open_ids) for state in self.states]
        manual_operations = np.array([len(switches & manual) for switches in operated])
        self.loss_kw = batch.loss_kw
        columns = {
            "loss": batch.loss_kw + self.manual_cost_kw * manual_operations,
            "saifi": batch.saifi,
            "saidi": batch.saidi,
            "ens": np.nan_to_num(batch.bus_outage_hours_per_year) @ by_bus,
            "switching": list(map(len, operated)),
        }
        self.values = np.column_stack([columns[name] for name in self.objectives]).astype(float)
        self.violation = np.nan_to_num(batch.violation_pu, nan=math.inf)

    def draw_solving(self):
        """Draw the method, its budget and its start."""
        rng = self.rng
        solving = {"seed": int(rng.integers(100))}
        kind = rng.random()
        if kind < 0.12:
            solving |= {"method": rng.choice(["qabc", "abc"]), "population": 6, "iterations": 3}
        elif kind < 0.27:
            solving["max_evaluations"] = int(rng.choice([1, 5, 40, 1100]))
        if self.states and rng.random() < 0.2:
            solving["warm_start"] = sorted(self.states[rng.integers(len(self.states))])
        return solving

    def row_of(self, open_ids):
        """Find a state among those that keep the rules."""
        assert frozenset(open_ids) in self.states
        return self.states.index(frozenset(open_ids))


def no_more(first, second):
    return first <= second + TOLERANCE * (1 + abs(second))


@pytest.mark.parametrize("seed", mixed.seeds(in_ci=55))
def test_mixed_cases_claim_nothing_false(suite, seed, record_property):
    case = MixedCase(suite, seed)
    solving = case.draw_solving()
    result = suite.reconfigure(
        case.network,
        objectives=case.objectives,
        limits=case.limits,
        profiles=case.profiles,
        manual_cost_kw=case.manual_cost_kw,
        **case.rules,
        **solving,
    )
    summary = result.summary
    record_property("status", ff.SolveStatus.Name(summary.status))

    for claim in (summary, *summary.history):
        assert not claim.HasField("lower_bound") or no_more(claim.lower_bound, case.optimum)
    if "engines_differ" in codes(result):  # pandapower gives coupled buses one load model
        assert any(load.const_z_p_percent for load in case.network.message.loads)
        assert summary.status not in (OPTIMAL, INFEASIBLE)
    elif "tap_hunting" in codes(result):
        assert summary.status not in (OPTIMAL, INFEASIBLE) and not summary.HasField("lower_bound")
    elif solving.keys() <= {"seed", "warm_start"} and np.isfinite(case.violation).any():
        assert summary.status in (OPTIMAL, INFEASIBLE)
    if summary.status == INFEASIBLE:
        assert not len(case.within_limits)
    if not result.HasField("best"):
        assert summary.status not in (OPTIMAL, FEASIBLE)
        return

    best = case.row_of(result.best.open)
    assert summary.objective == pytest.approx(case.values[best, 0], rel=TOLERANCE, abs=TOLERANCE)
    assert_order_reaches_best(case, result)
    assert not (case.rules["keep_live"] and "left_dead" in codes(result))
    if summary.status not in (OPTIMAL, FEASIBLE):
        assert case.violation[best] > 0
        return
    rows = [case.row_of(state.open) for state in result.front]
    assert best in rows and not case.violation[rows].any()
    to_match = case.within_limits if summary.status == OPTIMAL else []
    if "warm_start" in solving and not case.violation[case.row_of(solving["warm_start"])]:
        to_match = [*to_match, case.values[case.row_of(solving["warm_start"])]]
    gap = 1e-4 if len(case.objectives) == 1 else 0
    for values in to_match:
        assert no_more(case.values[rows], values + gap * abs(values)).all(axis=1).any()
    if len(case.objectives) > 1:
        assert not summary.HasField("lower_bound")


def assert_order_reaches_best(case, result):
    state = set(case.network.open_ids)
    for step in result.switching:
        state ^= {step.id}
        assert step.id not in case.rules["locked"] and step.unserved_kw == 0
    assert state == set(result.best.open)


CUT_OFF_BY_FULL_PRESOLVE = 9153


@pytest.mark.parametrize("seed", [*mixed.seeds(in_ci=30), CUT_OFF_BY_FULL_PRESOLVE])
def test_the_proofs_for_large_networks_hold_on_mixed_cases(suite, seed, record_property):
    """Small cases are enumerated, so these proofs are called directly."""
    case = MixedCase(suite, seed, for_relaxations=True)
    most = case.rules["max_switching"]
    rules = SwitchingRules(locked=case.rules["locked"], remote_only=case.rules["remote_only"])
    problem = problem_of(case.network, rules, case.rules["keep_live"])
    grid = problem.grid
    least_kw = case.loss_kw[case.violation == 0].min(initial=math.inf) if case.states else math.inf

    run = Run()
    if most is not None and problem.stored_state is not None:
        listed = enumeration.states_within_operations(
            problem, problem.stored_state, most, 10**6, run
        )
        rows = [case.row_of(grid.switches.index.names(problem.open_switches(s))) for s in listed]
        losses = case.loss_kw[rows][case.violation[rows] == 0]
        assert losses.min(initial=math.inf) == pytest.approx(least_kw)

    snapshots = snapshots_of(grid, case.profiles or ff.Profiles())
    features = features_of(case.network.message, grid, snapshots)
    if {NetworkFeature.SNAPSHOTS, NetworkFeature.VOLTAGE_DEPENDENT_LOADS} <= features:
        return
    run.declare(features)
    relaxed = relaxed_grid_of(
        problem, snapshots, grid.limits(case.limits), max_switch_loading(case.limits)
    )
    run.record_bound(FLOW_BOUND, flow_bound(relaxed) * BASE_KVA)
    if NetworkFeature.TAP_CONTROL in features:
        assert run.lower_bound is None
        return
    # A cut-off well above the optimum, or none, so that it cannot stand in for the bound.
    known_kw = 1.5 * least_kw + 0.1 if seed % 3 else math.inf
    cone_relaxation.prove(
        relaxed,
        run,
        known_loss=known_kw / BASE_KVA,
        max_operations=2**32 if most is None else most,
        seconds=20,
        root_only=False,
    )
    assert no_more(run.lower_bound, least_kw * (1 + 1e-5))
    record_property("status", "tight" if run.lower_bound >= 0.99 * least_kw else "loose")


def test_feeders_that_a_coupler_joins_are_not_optimised_apart(suite):
    """Each busbar's feeder can pass load to a far source, which relieves both transformers."""
    message = Network()
    message.buses.add(id="hv", nominal_kv=110)
    message.sources.add(bus="hv")
    for side, loads_kw, open_line in (("a", (900, 1500, 600), 3), ("b", (1200, 400, 1400), 0)):
        buses = [side, *(f"{side}{number}" for number in range(3)), f"far {side}"]
        for bus in buses:
            message.buses.add(id=bus, nominal_kv=20)
        for bus, kw in zip(buses[1:-1], loads_kw, strict=True):
            message.loads.add(bus=bus, p_kw=kw)
        message.sources.add(bus=buses[-1])
        message.transformers.add(
            id=side,
            hv_bus="hv",
            lv_bus=side,
            rated_kva=1600,
            hv_kv=110,
            lv_kv=20,
            r_percent=0.5,
            x_percent=6,
        )
        for number, (first, second) in enumerate(itertools.pairwise(buses)):
            id_ = f"{side} line {number}"
            ohm = 3 if number == 3 else 0.3
            message.lines.add(id=id_, from_bus=first, to_bus=second, r_ohm=ohm, x_ohm=ohm)
            message.switches.add(id=id_, branch=id_, open=number == open_line)
    message.switches.add(id="coupler", bus="a", other_bus="b")
    network = ff.Network(message)

    problem = problem_of(network)
    assert len(problem.independent_parts(problem.stored_state)) == 1
    batch = suite.evaluate(network, [sorted(state) for state in allowed_states(message)])
    result = suite.reconfigure(network)
    assert result.summary.status == OPTIMAL
    assert result.best.loss_kw == pytest.approx(batch.loss_kw[batch.feasible].min())


def cable_ring(*tie_switches):
    """Two equal cables from a source, and a third as a tie whose charging only adds loss."""
    message = Network(switches=tie_switches)
    message.sources.add(bus="source")
    for bus in ("source", "left", "right"):
        message.buses.add(id=bus, nominal_kv=20)
    for bus in ("left", "right"):
        message.loads.add(bus=bus, p_kw=400)
    for id_, first, second in (
        ("1", "source", "left"),
        ("2", "source", "right"),
        ("tie", "left", "right"),
    ):
        message.lines.add(id=id_, from_bus=first, to_bus=second, r_ohm=2, x_ohm=1, b_us=900)
    return ff.Network(message)


@pytest.mark.parametrize("locked", [False, True])
def test_a_cable_is_opened_at_both_ends_if_its_charging_adds_loss(suite, locked):
    network = cable_ring(
        {"id": "left", "branch": "tie", "bus": "left", "open": True, "locked": locked},
        {"id": "right", "branch": "tie", "bus": "right"},
    )
    result = suite.reconfigure(network)
    assert (result.summary.status, list(result.best.open)) == (OPTIMAL, ["left", "right"])
    assert result.radial_states == (2 if locked else 3)
    assert [step.id for step in result.switching] == ["right"]
    assert result.best.loss_kw < 0.8 * result.initial.loss_kw
    assert [list(note.ids) for note in result.warnings if note.code == "left_dead"] == [["tie"]]
    assert list(suite.reconfigure(network, max_switching=0).best.open) == ["left"]
    assert "left_dead" not in codes(suite.reconfigure(network, locked=["right"]))
    live = suite.reconfigure(network, keep_live=True)
    assert live.summary.status == OPTIMAL and len(live.best.open) == 1


def test_a_cable_is_named_as_dead_whichever_switch_takes_its_voltage(suite):
    left = {"id": "left", "branch": "tie", "bus": "left", "open": True, "locked": True}
    result = suite.reconfigure(cable_ring(left, {"id": "whole", "branch": "tie"}))
    assert "whole" in result.best.open and "left_dead" in codes(result)
    dead_as_stored = cable_ring(left, {"id": "whole", "branch": "tie", "open": True})
    assert "left_dead" not in codes(suite.reconfigure(dead_as_stored))


def test_a_breaker_breaks_the_load_for_a_disconnector_that_keeps_its_cable_live(suite):
    end = {"id": "end", "branch": "tie", "bus": "left", "device": "DEVICE_DISCONNECTOR"}
    result = suite.reconfigure(cable_ring({"id": "whole", "branch": "tie"}, end), keep_live=True)
    assert (result.summary.status, list(result.best.open)) == (OPTIMAL, ["end"])
    assert [step.id for step in result.switching] == ["whole", "end", "whole"]


def test_two_remote_operations_can_beat_one_manual_one(suite):
    network = cable_ring(
        {"id": "whole", "branch": "tie"},
        {"id": "left", "branch": "tie", "bus": "left", "remote": True},
        {"id": "right", "branch": "tie", "bus": "right", "remote": True},
    )
    assert list(suite.reconfigure(network).best.open) == ["whole"]
    assert list(suite.reconfigure(network, manual_cost_kw=0.1).best.open) == ["left", "right"]
    one = suite.reconfigure(network, manual_cost_kw=0.1, max_switching=1)
    assert list(one.best.open) == ["whole"]
