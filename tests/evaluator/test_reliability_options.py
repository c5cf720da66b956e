"""Remote switching, temporary faults, live ties and limited transfers, in cases worked by hand."""

import csv

import grpc
import pytest

import feederforge as ff
from feederforge import ReliabilityDefaults as Defaults
from feederforge.calls.connection import Connection
from feederforge.v1 import evaluator_pb2, reconfiguration_pb2
from feederforge.v1 import network_pb2 as pb
from feederforge.v1.evaluator_pb2_grpc import EvaluatorServiceStub
from tests.support import command
from tests.support.feeders import feeders
from tests.support.outcomes import OPTIMAL

BREAKER, FUSE = pb.DEVICE_BREAKER, pb.DEVICE_FUSE
RECLOSER, SWITCH = pb.DEVICE_RECLOSER, pb.DEVICE_SWITCH


def feeder(head=BREAKER, remote=(), failing=("L2",)):
    """Return this 10 kV network. Each load has 100 kW and 10 customers.

        S -L1- A -L2- B -L3- C -T- R      T is open at C, and has a breaker at R
               '-F- D                     F has a fuse at A

    L1 has the `head` device at S. All other ends have a switch, such as "L2@A". The `failing` lines
    fail once a year. A repair takes 5 h, and switching 1 h.
    """
    network = pb.Network(sources=[pb.Source(bus="S"), pb.Source(bus="R")])
    for bus in "SRABCD":
        network.buses.add(id=bus, nominal_kv=10)
    for bus in "ABCD":
        network.loads.add(id=bus, bus=bus, p_kw=100, customers=10)
    devices = {"L1@S": head, "T@R": BREAKER, "F@A": FUSE}
    for id_, ends in {"L1": "SA", "L2": "AB", "L3": "BC", "T": "CR", "F": "AD"}.items():
        data = {"failures_per_year": int(id_ in failing), "repair_hours": 5, "switching_hours": 1}
        network.lines.add(
            id=id_,
            from_bus=ends[0],
            to_bus=ends[1],
            r_ohm=0.1,
            x_ohm=0.1,
            length_km=2,
            max_a=100,
            reliability=data,
        )
        for bus in ends:
            switch = f"{id_}@{bus}"
            network.switches.add(
                id=switch,
                branch=id_,
                bus=bus,
                open=switch == "T@C",
                remote=switch in remote,
                device=devices.get(switch, SWITCH),
            )
    return network


def element(elements, id_):
    return next(each for each in elements if each.id == id_)


def by_load(result, figure="outage_hours_per_year"):
    """Return a figure of A, B, C and D, to be compared approximately."""
    return pytest.approx([getattr(point, figure) for point in result.load_points])


def momentary(result):
    return by_load(result, "momentary_interruptions_per_year")


def warned(result):
    return {warning.code: list(warning.ids) for warning in result.warnings}


@pytest.fixture(scope="module")
def run(suite):
    """A function that sends a request as it is."""
    with grpc.insecure_channel(suite.target) as channel:
        call = EvaluatorServiceStub(channel).RunReliability
        yield lambda **fields: call(evaluator_pb2.RunReliabilityRequest(**fields))


@pytest.mark.parametrize(
    ("head", "remote", "hours"),
    [
        (BREAKER, ["L1@S", "L2@A"], [0.1, 1, 1, 0.1]),
        (BREAKER, ["L2@A"], [1, 1, 1, 1]),  # someone must go and close the breaker
        (RECLOSER, ["L2@A"], [0.1, 1, 1, 0.1]),
        (FUSE, ["L1@S", "L2@A"], [1, 1, 1, 1]),
        (BREAKER, ["L1@S"], [1, 1, 1, 1]),  # it would close on the fault
        (BREAKER, ["L2@B", "T@C"], [1, 0.1, 0.1, 1]),
        (BREAKER, ["L3@B", "T@C"], [1, 1, 0.1, 1]),
        (BREAKER, ["L2@B"], [1, 1, 1, 1]),  # the tie is manual
    ],
)
def test_load_that_remote_switches_alone_bring_back_waits_less(suite, head, remote, hours):
    result = suite.reliability(
        ff.Network(feeder(head, remote)), defaults=Defaults(remote_switching_hours=0.1)
    )
    assert hours == by_load(result)
    assert (result.saifi, result.saidi) == pytest.approx((1, sum(hours) / 4))


def test_a_tie_is_remote_only_if_all_its_open_switches_are(suite):
    def saidi(*remote):
        network = ff.Network(feeder(remote=["L2@B", *remote]))
        return suite.reliability(
            network, ["T@C", "T@R"], defaults=Defaults(remote_switching_hours=0)
        ).saidi

    assert (saidi("T@C"), saidi("T@C", "T@R")) == pytest.approx((1, 0.5))


def test_a_locked_switch_is_not_remote(suite):
    message = feeder(RECLOSER, ["L2@A"])
    element(message.switches, "L2@A").locked = True
    result = suite.reliability(ff.Network(message), defaults=Defaults(remote_switching_hours=0.1))
    assert result.saidi == pytest.approx(1)
    assert "no_remote_switches" in warned(result)


def test_remote_switching_is_never_slower_than_by_hand(suite):
    result = suite.reliability(
        ff.Network(feeder(RECLOSER, ["L2@A"])), defaults=Defaults(remote_switching_hours=3)
    )
    assert (result.saidi, warned(result)) == (pytest.approx(1), {})


def test_remote_switches_without_a_time_count_as_manual_with_a_hint(suite):
    result = suite.reliability(ff.Network(feeder(RECLOSER, ["L2@A"])))
    assert result.saidi == pytest.approx(1)
    assert warned(result) == {"remote_switches_as_manual": ["L2@A"]}


def with_temporary_faults(message, line):
    element(message.lines, line).reliability.temporary_failures_per_year = 3
    return ff.Network(message)


def test_a_recloser_clears_a_temporary_fault_and_saves_the_fuse(suite):
    result = suite.reliability(with_temporary_faults(feeder(RECLOSER, failing=()), "F"))
    assert (result.saifi, result.saidi, result.maifi) == pytest.approx((0, 0, 3))
    assert momentary(result) == [3, 3, 3, 3]
    assert [(part.id, part.maifi) for part in result.contributions] == [("F", pytest.approx(3))]


@pytest.mark.parametrize(
    ("line", "remote", "hours"),
    [("F", ["L1@S"], [0, 0, 0, 3]), ("L2", [], [3, 3, 3, 3]), ("L2", ["L1@S"], [0.3] * 4)],
)
def test_without_a_recloser_a_temporary_fault_lasts_until_switching(suite, line, remote, hours):
    network = with_temporary_faults(feeder(remote=remote, failing=()), line)
    result = suite.reliability(network, defaults=Defaults(remote_switching_hours=0.1))
    assert (by_load(result), result.maifi) == (hours, 0)


def test_a_breaker_nearer_than_the_recloser_trips_for_good(suite):
    message = feeder(RECLOSER, failing=())
    element(message.switches, "L2@A").device = BREAKER
    result = suite.reliability(with_temporary_faults(message, "L3"))
    assert (by_load(result), result.maifi) == ([0, 3, 3, 0], 0)


@pytest.mark.parametrize(("other", "indices"), [(RECLOSER, (0, 3)), (BREAKER, (3, 0))])
def test_in_a_mesh_every_infeed_must_reclose(suite, other, indices):
    message = feeder(RECLOSER, failing=())
    element(message.switches, "T@R").device = other
    result = suite.reliability(with_temporary_faults(message, "L2"), open=[])
    assert (result.saifi, result.maifi) == pytest.approx(indices)
    assert "not_radial" in warned(result)


def test_a_permanent_fault_behind_a_fuse_is_momentary_for_the_others_behind_the_recloser(suite):
    result = suite.reliability(ff.Network(feeder(RECLOSER, failing=["F"])))
    assert (by_load(result), momentary(result)) == ([0, 0, 0, 5], [1, 1, 1, 0])


def test_the_temporary_rate_per_km_fills_in_for_lines_that_state_none(suite):
    message = feeder(RECLOSER, failing=())
    element(message.lines, "L3").ClearField("length_km")
    network = with_temporary_faults(message, "F")
    result = suite.reliability(network, defaults=Defaults(temporary_failures_per_km_year=0.5))
    assert result.maifi == pytest.approx(3 + 0.5 * (2 + 2 + 1))
    assert warned(result) == {
        "assumed_length": ["L3"],
        "assumed_temporary_failures_per_km_year": ["L1", "L2", "L3", "T"],
    }


def test_a_tie_fails_on_the_feeder_that_keeps_it_live(suite):
    network = ff.Network(feeder(failing=["T"]))
    assert suite.reliability(network, ["T@R"]).saifi == 0
    assert by_load(suite.reliability(network, ["T@R"], defaults=Defaults(live_ties_fail=True))) == [
        1,
        1,
        1,
        1,
    ]
    assert suite.reliability(network, ["T@C"], defaults=Defaults(live_ties_fail=True)).saifi == 0

    dead = suite.reliability(network, ["T@C", "T@R"], defaults=Defaults(live_ties_fail=True))
    assert (dead.saifi, list(warned(dead))) == (0, ["no_live_ties"])


def test_branches_are_ranked_by_the_saidi_that_they_cause(suite):
    # L1 and L2 cost all four loads 1 h. F costs one of them 5 h.
    message = feeder(failing=["L1", "L2", "F"])
    element(message.lines, "L2").reliability.failures_per_year = 2
    parts = suite.reliability(ff.Network(message)).contributions
    assert [part.id for part in parts] == ["L2", "F", "L1"]
    assert [(p.failures_per_year, p.saifi, p.saidi, p.ens_kwh) for p in parts] == [
        pytest.approx(figures) for figures in [(2, 2, 2, 800), (1, 0.25, 1.25, 500), (1, 1, 1, 400)]
    ]


def test_a_limited_transfer_waits_for_the_repair_even_if_it_is_remote(run):
    result = run(
        network=feeder(remote=["L2@B", "T@C"]),
        defaults=Defaults(remote_switching_hours=0.1),
        limited_transfers=[{"branch": "L2", "buses": ["B", "B"]}, {"branch": "L2", "buses": ["B"]}],
    )
    assert by_load(result) == [1, 5, 0.1, 1]


def test_a_limited_transfer_leaves_alone_who_is_not_interrupted_or_waits_already(run):
    limited = [{"branch": "F", "buses": ["A", "D"]}]
    assert by_load(run(network=feeder(failing=["F"]), limited_transfers=limited)) == [0, 0, 0, 5]


def test_one_winding_stands_for_its_whole_transformer(run):
    message = feeder(failing=())
    message.sources[0].bus = "H"
    message.buses.add(id="H", nominal_kv=10)
    message.buses.add(id="star", nominal_kv=10, internal=True)
    for id_, ends in {"high": ("H", "star"), "low": ("star", "S")}.items():
        message.transformers.add(
            id=id_,
            hv_bus=ends[0],
            lv_bus=ends[1],
            hv_kv=10,
            lv_kv=10,
            rated_kva=1000,
            x_percent=4,
            reliability={"failures_per_year": 1, "repair_hours": 10, "switching_hours": 1},
        )
    result = run(network=message, limited_transfers=[{"branch": "high", "buses": ["A"]}])
    assert by_load(result) == [20, 2, 2, 2]


@pytest.mark.parametrize(
    ("transfer", "expected"),
    [
        ({"branch": "L9"}, '`limited_transfers[0].branch`: the network has no branch "L9"'),
        ({"branch": "L2", "buses": ["Z"]}, "`limited_transfers[0].buses`: the network has no bus"),
    ],
)
def test_an_unknown_id_in_a_limited_transfer_is_refused(run, transfer, expected):
    with pytest.raises(grpc.RpcError) as refusal:
        run(network=feeder(), limited_transfers=[transfer])
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert expected in refusal.value.details()


def test_checked_transfers_leave_what_the_tie_cannot_carry_until_the_repair(suite):
    # Each load draws 5.8 A, so a tie of 8 A takes C but not B as well, unless 150 % is allowed.
    message = feeder()
    element(message.lines, "T").max_a = 8
    network = ff.Network(message)
    result = suite.reliability(network, check_transfers=True)
    assert by_load(result) == [1, 5, 1, 1]
    assert warned(result).keys() == {"transfers_limited"}
    assert "L2" in warned(result)["transfers_limited"]

    emergency = ff.Limits(max_loading_percent=150)
    result = suite.reliability(network, check_transfers=True, emergency_limits=emergency)
    assert by_load(result) == [1, 1, 1, 1]


def test_the_audit_is_of_the_same_state_and_its_gaps_are_named(suite, monkeypatch):
    requests = []

    def audit(self, method, request, solving):
        requests.append(request)
        return reconfiguration_pb2.RestoreResult(
            audit=[{"id": "L2", "limited_buses": ["B"], "within_limits": True}, {"id": "L1"}],
            not_reached=["F"],
            warnings=[{"code": "unrated", "ids": ["T"]}, {"code": "audit_incomplete"}],
        )

    monkeypatch.setattr(Connection, "_solve", audit)
    message = feeder()
    element(message.switches, "L3@C").name = "Mill Lane"
    given = {
        "profiles": ff.Profiles(snapshots=[ff.Snapshot(hours=1, load_factor=2)]),
        "limits": ff.Limits(min_voltage_pu=0.95),
        "emergency_limits": ff.Limits(max_loading_percent=120),
    }
    network = ff.Network(message)
    result = suite.reliability(network, ["Mill Lane"], check_transfers=True, **given)

    (request,) = requests
    assert [switch.id for switch in request.network.switches if switch.open] == ["L3@C"]
    assert network.open_ids == ["T@C"]
    assert {name: getattr(request, name) for name in given} == given
    assert by_load(result) == [1, 5, 0, 1]
    assert warned(result) == {
        "transfers_limited": ["L2"],
        "transfers_outside_limits": ["L1"],
        "transfers_not_checked": ["F"],
        "unrated": ["T"],
    }


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"limits": ff.Limits(min_voltage_pu=0.95)}, "need check_transfers"),
        ({"defaults": Defaults(remote_switching_hours=-1)}, "remote_switching_hours"),
    ],
)
def test_bad_options_are_refused(suite, options, expected):
    with pytest.raises(ff.InputError, match=expected):
        suite.reliability(ff.Network(feeder()), **options)


def test_the_command_ranks_branches_and_states_its_options(suite, tmp_path):
    message = feeder(remote=["L1@S", "L2@A"], failing=["L2", "F"])
    element(message.lines, "F").name = "Farm spur"
    (file,) = suite.export(ff.Network(message)).files
    path = tmp_path / file.name
    path.write_bytes(file.content)

    def reliability(*flags):
        return command.run("reliability", path, *flags, "--server", suite.target)

    plain = reliability().stdout
    assert "MAIFI" not in plain
    assert "--remote-switching-hours gives it" in " ".join(plain.split())
    row = next(line for line in plain.splitlines() if "Farm spur (line:4)" in line)
    assert row.split()[3:5] == ["55.6", "1.25000"]  # of 1 h from L2 and 1.25 h from F

    out = tmp_path / "out"
    flags = ["--remote-switching-hours", 0.1, "--temporary-failure-rate", 0.5, "--live-ties-fail"]
    done = reliability(*flags, "--check-transfers", "--emergency-max-loading", 120, "--out", out)
    assert "MAIFI: 0.00000" in done.stdout
    # As before, but A and D wait 0.1 h after L2. Three lines trip the breaker once more, and F its fuse.
    assert f"SAIDI: {0.55 + 1.25 + 3 * 0.1 + 0.25:.5f}" in done.stdout
    with (out / "contributions.csv").open(encoding="utf-8-sig") as table:
        assert [row["id"] for row in csv.DictReader(table)] == [f"line:{n}" for n in (4, 1, 0, 2)]
    page = (out / "report.html").read_text()
    for text in ("waits 0.1 hours", "0.5 per km", "one end fail too", "120 % during an outage"):
        assert text in page


def test_the_command_refuses_limits_that_it_would_not_apply(ring):
    done = command.run("reliability", ring, "--vmin", 0.95)
    assert (done.returncode, "need --check-transfers" in done.stderr) == (2, True)


def test_reconfiguration_minimises_the_saidi_that_remote_switches_give(suite):
    """Each open point of the ring is tried by itself. The remote switches move the best one."""
    ring = {f"L{n}": f"b{n} b{n + 1}" for n in range(1, 6)}
    network = feeders(
        lines={"L0": "s b1 breaker remote", **ring, "L6": "b6 s breaker"},
        L1="remote",
        L2="remote",
        L3="open remote",
        L4="remote",
    )
    for switch in network.message.switches:
        switch.device = switch.device or pb.DEVICE_SWITCH
    answers = []
    for defaults in (Defaults(), Defaults(remote_switching_hours=0)):
        saidi = {
            id_: suite.reliability(network, [id_], defaults=defaults).saidi
            for id_ in network.switch_ids
        }
        result = suite.reconfigure(network, objectives=["saidi"], reliability=defaults)
        assert result.summary.status == OPTIMAL
        assert result.best.saidi == pytest.approx(min(saidi.values()))
        assert result.initial.saidi == pytest.approx(saidi["L3"])
        answers.append(result.best.open)
    assert answers[0] != answers[1]
