"""Which of a CIM model's limits become ratings, and which are named instead."""

import pytest

from tests.support.cim_models import add_every_kind, one_line, with_transformer
from tests.support.cim_writer import noted, read_cim


def test_a_limit_at_one_winding_does_not_raise_the_nameplate():
    cim = with_transformer()
    cim.limit("unit.1", 400)  # 76 MVA
    network, findings = read_cim(cim)
    assert network.transformers[0].max_kva == 25_000
    assert noted(findings, "limit_above_nameplate") is None


def test_a_limit_at_one_of_three_windings_does_not_raise_its_nameplate():
    cim = one_line()
    add_every_kind(cim, "b")
    cim.limit("unit.1", 400)
    ratings = [unit.max_kva for unit in read_cim(cim)[0].transformers]
    assert ratings == pytest.approx([5000, 4000, 5000])


def test_limits_above_the_nameplate_at_every_winding_count_and_are_named():
    cim = with_transformer()
    for terminal in ("unit.1", "unit.2"):
        cim.limit(terminal, 30, "ApparentPowerLimit")
    network, findings = read_cim(cim)
    assert network.transformers[0].max_kva == pytest.approx(30_000)
    assert noted(findings, "limit_above_nameplate") == ["trafo:0"]


@pytest.mark.parametrize(
    "marks",
    [
        {"limitType": "tatl"},
        {"acceptableDuration": 600},
        {"isInfiniteDuration": False},
        {"name": "TATL 10 min"},
    ],
)
def test_a_temporary_limit_is_named_and_is_no_rating(marks):
    cim = with_transformer()
    cim.line("line", "b", cim.node("c"))
    cim.line("rated", "b", cim.node("d"))
    for terminal in ("unit.1", "unit.2", "line.1", "rated.1"):
        cim.limit(terminal, 2000, limit_type="tatl")
    cim.limit("rated.1", 300)
    cim.set("tatl", **{"limitType": None} | marks)
    network, findings = read_cim(cim)
    assert network.transformers[0].max_kva == 25_000
    assert [line.max_a for line in network.lines] == [0, 300]
    assert noted(findings, "limits_not_kept") == ["line", "unit"]


def test_a_threshold_is_the_rating_only_where_there_is_no_permanent_limit():
    cim = one_line()
    cim.limit("line.1", 270, limit_type="patlt")
    assert read_cim(cim)[0].lines[0].max_a == 270
    cim.limit("line.1", 300)
    assert read_cim(cim)[0].lines[0].max_a == 300


@pytest.mark.parametrize("placeholder", ["3.402823E38", "1.797e308", "Infinity", "-INF", "NaN"])
def test_a_placeholder_for_no_limit_counts_as_absent(placeholder):
    def model(value):
        cim = with_transformer()
        cim.set("grid", maxP=value, minQ=value, referencePriority=None)
        cim.set("grid", "SSH", referencePriority=0)
        cim.regulating("SynchronousMachine", "machine", "b", kv=20, ratedS=value, maxQ=value)
        cim.switch("breaker", "b", cim.node("c"), ratedCurrent=value)
        cim.set("unit.end2", ratedS=value)
        cim.set("level20", highVoltageLimit=value)
        cim.limit("unit.1", value)
        cim.limit("unit.2", value, "VoltageLimit", "highVoltage")
        return cim

    assert read_cim(model(placeholder)) == read_cim(model(None))


def test_a_negative_rating_is_named():
    cim = one_line()
    cim.switch("breaker", "b", cim.node("c"), ratedCurrent=-630)
    cim.limit("line.1", -300)
    assert noted(read_cim(cim)[1], "limits_not_kept") == ["line", "breaker"]


def test_a_finding_tells_apart_elements_that_share_a_name():
    cim = one_line()
    for id_ in ("load", cim.load("other", "b")):
        cim.set(id_, name="Cub_2")
        cim.limit(f"{id_}.1", 50)
    messages = [finding.message for finding in read_cim(cim)[1]]
    assert any('"Cub_2 (load)", "Cub_2 (other)"' in message for message in messages)
