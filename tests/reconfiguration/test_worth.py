"""What a reconfiguration saves in a year, as a whole and by transfer."""

import numpy as np
import pytest

import feederforge as ff
from feederforge.v1 import network_pb2
from tests.support.operating import series
from tests.support.outcomes import codes


def test_each_transfer_saves_what_a_flow_after_it_shows(suite, feeder33):
    result = suite.reconfigure(feeder33, price_per_kwh=0.2, loss_hours=3000)
    assert result.annual_saving_mwh == pytest.approx((202.677 - 139.551) * 3, abs=0.01)
    assert result.annual_saving == pytest.approx(200 * result.annual_saving_mwh)
    assert "assumed_year" not in codes(result)

    state = set(feeder33.open_ids)
    previous_kw = result.initial.loss_kw
    for transfer in result.transfers:
        state = (state - set(transfer.to_close)) | set(transfer.to_open)
        loss_kw = suite.flow(feeder33, state).loss_kw
        assert transfer.annual_saving_mwh == pytest.approx(3 * (previous_kw - loss_kw), abs=1e-4)
        assert transfer.cumulative_saving == pytest.approx(600 * (result.initial.loss_kw - loss_kw))
        previous_kw = loss_kw
    assert state == set(result.best.open) and len(result.transfers) == 4
    assert result.transfers[1].cumulative_saving > 0.8 * result.annual_saving
    assert "left_dead" not in codes(result)


@pytest.mark.parametrize(("second_kw", "is_minor"), [(500, False), (50, True)])
def test_a_last_transfer_that_adds_next_to_nothing_is_named(suite, second_kw, is_minor):
    """Each of two loads has a long line in use, and a short one open."""
    network = network_pb2.Network(
        buses=[{"id": id_, "nominal_kv": 10} for id_ in "SAB"], sources=[{"bus": "S"}]
    )
    for bus, p_kw in [("A", 1000), ("B", second_kw)]:
        network.loads.add(bus=bus, p_kw=p_kw)
        for r_ohm in (1, 2):
            line = network.lines.add(id=f"{bus}{r_ohm}", from_bus="S", to_bus=bus, r_ohm=r_ohm)
            network.switches.add(id=line.id, branch=line.id, open=r_ohm == 1)
    result = suite.reconfigure(ff.Network(network))
    assert [list(transfer.to_close) for transfer in result.transfers] == [["A1"], ["B1"]]
    notes = [note.message for note in result.warnings if note.code == "minor_transfers"]
    assert len(notes) == is_minor and all("after transfer 1 of 2" in note for note in notes)


def test_nobody_is_told_to_stop_while_a_stored_loop_is_closed(suite):
    """The loop between two sources wastes much, and opening that of two parallel lines costs some."""
    network = network_pb2.Network(
        buses=[{"id": id_, "nominal_kv": 10} for id_ in "STAB"],
        sources=[{"bus": "S", "voltage_pu": 1.03}, {"bus": "T"}],
        loads=[{"bus": "A", "p_kw": 100}, {"bus": "B", "p_kw": 1000}],
    )
    for id_ in ("SA", "TA", "SB1", "SB2"):
        network.lines.add(id=id_, from_bus=id_[0], to_bus=id_[1], r_ohm=1)
        network.switches.add(id=id_, branch=id_)
    result = suite.reconfigure(ff.Network(network))
    first, last = result.transfers
    assert first.within_limits and first.cumulative_saving_mwh > result.annual_saving_mwh > 0
    assert first.leaves_loop and not last.leaves_loop
    assert "minor_transfers" not in codes(result)


@pytest.mark.parametrize(
    ("steps", "step_hours", "given", "hours", "notes"),
    [
        (0, 0, None, 8760, {"assumed_year"}),
        (24, 1, None, 8760, {"assumed_year"}),
        (24, 366, None, 8784, set()),
        (24, 365, 2000, 8760, {"ignored_values"}),
    ],
)
def test_a_year_has_the_hours_of_its_profiles_or_says_what_it_assumes(
    suite, ring, steps, step_hours, given, hours, notes
):
    load = np.linspace(0.2, 1, steps)
    profiles = ff.Profiles(series=series(steps, step_hours, load_factors=load)) if steps else None
    result = suite.reconfigure(suite.load_network(ring), profiles=profiles, loss_hours=given)
    saved_kw = result.initial.loss_kw - result.best.loss_kw
    assert saved_kw > 0 and result.annual_saving_mwh == pytest.approx(saved_kw * hours / 1000)
    assert not result.HasField("annual_saving")
    assert {"assumed_year", "ignored_values"} & set(codes(result)) == notes


def test_a_steps_flag_quotes_its_worst_snapshot(suite, feeder33):
    """The light snapshot breaks the upper limit at more buses, and so by more in all."""
    snapshots = [
        ff.Snapshot(hours=1, load_factor=1, source_voltage_pu=1),
        ff.Snapshot(hours=1, load_factor=0.1, source_voltage_pu=1.06),
    ]
    limits = ff.Limits(min_voltage_pu=0.96, max_voltage_pu=1.05)
    result = suite.reconfigure(feeder33, profiles=ff.Profiles(snapshots=snapshots), limits=limits)
    assert result.switching
    for step in result.switching:
        (flag,) = [flag for flag in step.flags if flag.code == "voltage"]
        worst = step.min_voltage_pu if step.min_voltage_pu < 0.95 else step.max_voltage_pu
        assert f"{worst:.4f}" in flag.message
