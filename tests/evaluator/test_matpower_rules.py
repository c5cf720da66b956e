"""MATPOWER's rules, and the statements and files that people make of its cases."""

import io
import os
import random
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat

import feederforge as ff
from feederforge_services.base.clock import Clock
from feederforge_services.base.errors import DeadlineError, InputError
from feederforge_services.evaluator.formats import matlab, matlab_expressions
from tests.support.networks import matpower_case
from tests.support.reading import named, read

CASE = """function mpc = three
mpc.baseMVA = 10;
mpc.bus = [
  1 3 0   0   0 0 1 1 0 11 1 1.1 0.9
  2 1 0.5 0.2 0 0 1 1 0 11 1 1.1 0.9
  3 1 0.3 0.1 0 0 1 1 0 11 1 1.1 0.9
];
mpc.gen = [1 0 0 10 -10 1 10 1 10 -10];
mpc.branch = [1 2 0.05 0.04 0 0 0 0 0 0 1; 2 3 0.02 0.01 0.001 0 0 0 0 0 1];
"""
SECOND_GENERATOR = "mpc.gen(2, :) = [3 0.1 0 Inf -Inf 1.02 10 1 Inf -Inf];"


def case_with(statements):
    return read("three.m", CASE + statements)


def fields():
    return matlab.run("three.m", CASE).values


def mat_file(variables, **options):
    content = io.BytesIO()
    savemat(content, variables, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    ("statements", "loads_kw"),
    [
        ("mpc.bus(:, 3:4) = mpc.bus(:, 3:4) ./ 2;", [0, 250, 150]),
        ("mpc.bus(2:end, PD:QD) = 2 * mpc.bus(2 : end, [PD : QD]);", [0, 1000, 600]),
        ("mpc.bus(end-1, end-10) = 1", [0, 1000, 300]),
        ("mpc.bus(end:-2:1, PD) = [1; 2];", [2000, 500, 1000]),
        ("mpc.bus(2:3, 3:4) = mpc.bus(2:3, 3:4) .* [2; 3];", [0, 1000, 900]),
        ("n = size(mpc.bus, 1); mpc.bus(1:n, PD) = [1 2 3];", [1000, 2000, 3000]),
        ("old = mpc.bus; mpc.bus(:, PD) = 0; mpc.bus(3, PD) = old(2, PD);", [0, 0, 500]),
        ("mpc.bus(end+1, :) = [4 1 1 0 0 0 1 1 0 11 1 1.1 0.9];", [0, 500, 300, 1000]),
        ("mpc.bus = [mpc.bus\n 4 1 1 0 0 0 1 1 0 11 1 1.1 0.9];", [0, 500, 300, 1000]),
        ("mpc.bus(3, :) = []; mpc.branch(end, :) = [];", [0, 500]),
        ("mpc.version = '2', mpc.bus(2, PD) = 1, mpc.bus(3, PD) = 2", [0, 1000, 2000]),
        ("mpc.gencost = [2, 0, 0], mpc.bus(2, PD) = 1;", [0, 1000, 300]),
        ("mpc.genfuel = {'it''s 5% [wind'}, mpc.bus(2, PD) = 1;", [0, 1000, 300]),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(2, P) = 1;", [0, 1000, 300]),
        ("%{\n%{\n%}\nmpc.bus(2, PD) = 1;\n%}", [0, 500, 300]),
        ("function mpc = never_called\nmpc.bus(2, PD) = 1;", [0, 500, 300]),
    ],
)
def test_a_statement_does_what_it_does_in_matlab(statements, loads_kw):
    network, _ = case_with(statements)
    assert [load.p_kw for load in network.loads] == pytest.approx(loads_kw)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.version = '2', mpc = scale_load(2, mpc);",
        "mpc.bus(:, 13:14) = 0;",
        "mpc.bus(1:1e12, PD) = 0;",
        "mpc.bus(1e6, PD) = 0;",
        "mpc.bus(:, PD) = [];",
        "mpc.bus(:, PD) = mpc.bus(:, PD)';",
        "mpc.bus(mpc.bus(:, BUS_TYPE) == 1, PD) = 0;",
    ],
)
def test_what_is_not_run_is_refused_by_line(statement):
    with pytest.raises(InputError, match=r"three\.m, line 10: the statement"):
        case_with(statement)


def test_an_infinite_limit_is_none():
    network, warnings = case_with(
        "mpc.bus(:, VMAX) = Inf; mpc.bus(:, VMIN) = -Inf; mpc.branch(:, RATE_A:RATE_C) = Inf;"
    )
    assert not any(bus.HasField("max_voltage_pu") or bus.min_voltage_pu for bus in network.buses)
    assert not any(line.HasField("max_a") for line in network.lines) and not warnings


def test_a_substation_whose_generator_is_off_leaves_its_feeder_unfed(suite):
    text = matpower_case("case16ci").read_text() + "\nmpc.gen(2, GEN_STATUS) = 0;"
    network, warnings = read("case16ci.m", text)
    flow = suite.flow(ff.Network(network))
    assert list(flow.unfed_buses) == ["2", "8", "9", "10", "11", "12"]
    assert named(warnings)["source_without_generator"] == ["2"]


def test_without_a_reference_bus_the_first_voltage_controlled_one_is_the_source():
    network, warnings = case_with(
        f"{SECOND_GENERATOR} mpc.bus(2:3, BUS_TYPE) = PV; mpc.gen(1, GEN_STATUS) = 0;"
    )
    (source,) = (source for source in network.sources if not source.out_of_service)
    assert (source.bus, source.voltage_pu) == ("3", 1.02) and not network.generators
    assert named(warnings) == {"assumed_source": ["3"], "source_without_generator": ["1"]}


def test_a_case_without_any_generator_is_fed_at_its_reference_bus_with_a_note():
    assert named(case_with("mpc.gen = [];")[1]) == {"assumed_source": ["1"]}


def test_the_last_generator_at_a_bus_sets_its_voltage():
    network, _ = case_with(f"{SECOND_GENERATOR} mpc.gen(2, GEN_BUS) = 1;")
    assert network.sources[0].voltage_pu == 1.02


def test_a_line_to_an_isolated_bus_is_dropped_with_its_charging(suite):
    flow = suite.flow(ff.Network(case_with("mpc.bus(3, BUS_TYPE) = NONE;")[0]))
    without = suite.flow(ff.Network(case_with("mpc.bus(3, :) = []; mpc.branch(2, :) = [];")[0]))
    assert flow.loss_kw == pytest.approx(without.loss_kw)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc.gen(1, GEN_STATUS) = 0;", "GEN_STATUS turns off every generator"),
        ("mpc.bus(2, BUS_TYPE) = 5;", "line 5: BUS_TYPE is 5"),
        ("mpc.load3p = [1 2 1 900 900 900 1 1 1];", "line 10: mpc.load3p holds three-phase"),
        ("mpc.dcline = [1 3 1 0.2];", "line 10: mpc.dcline holds DC lines"),
        ("mpc.storage = [2 0.5 0];", "line 10: mpc.storage holds storage"),
    ],
)
def test_what_cannot_be_modelled_is_refused(statement, cause):
    with pytest.raises(InputError, match=cause):
        case_with(statement)


def test_fields_that_carry_nothing_get_no_warning():
    _, warnings = case_with("mpc.bus3p = [\n]; mpc.dcline = [1 3 0 0.2]; mpc.gencost = [2 0 0];")
    assert not warnings


def test_fields_and_columns_that_are_not_read_are_named_once():
    _, warnings = case_with(
        "mpc.ampacity = [100; 200]; mpc.if.map = [1 2]; mpc.if.lims = [1 0 1];"
        "mpc.branch = [mpc.branch, [150; 150]]; mpc.branch(1, RATE_C) = 5; mpc.gen(1, PMAX) = 0.6;"
    )
    assert named(warnings) == {
        "ignored_tables": ["mpc.ampacity", "mpc.if"],
        "ignored_columns": ["gen.PMAX", "branch.RATE_C", "branch.12"],
    }


def test_bus_names_and_the_frequency_are_read():
    network, warnings = case_with(
        "mpc.freq = 60; mpc.bus_name = {\n'Mill; old'\n'St John''s'; 'C'};"
    )
    assert [bus.name for bus in network.buses] == ["Mill; old", "St John's", "C"]
    assert network.frequency_hz == 60 and not warnings


def test_an_assumed_voltage_is_said_with_its_value():
    (warning,) = case_with("mpc.bus(3, BASE_KV) = 0;")[1]
    assert warning.code == "assumed_voltage" and "11 kV is assumed" in warning.message


def test_format_version_1_is_read():
    text = CASE.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "")
    assert read("old.m", text + "bus(:, 3) = 1;") == case_with("mpc.bus(:, 3) = 1;")
    assert read("old.mat", mat_file(fields())) == case_with("")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_equals_its_text(compressed):
    names = np.array([["Łódź"], ["B"], ["C"]], object)
    case = fields() | {"baseMVA": np.uint8(10), "bus_name": names, "mine": {"deep": [1, 2]}}
    text = "mpc.bus_name = {'Łódź'; 'B'; 'C'}; mpc.mine.deep = [1 2];"
    assert read("three.mat", mat_file({"mpc": case}, do_compression=compressed)) == case_with(text)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # what overflows is then refused
def test_a_damaged_mat_file_is_read_or_refused(compressed):
    names = np.array([["A"], ["B"], ["C"]], object)
    whole = mat_file({"mpc": fields() | {"bus_name": names}}, do_compression=compressed)
    rng = random.Random(0)
    for _ in range(8 * int(os.environ.get("FUZZ_ROUNDS", "25"))):
        content = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(128, len(content))] = rng.choice([0, 1, 255, rng.randrange(256)])
        with suppress(InputError):
            read("three.mat", bytes(content))


def test_a_mat_file_that_cannot_be_read_gets_its_cause():
    whole = mat_file({"mpc": fields()})
    zeros = zlib.compress(bytes(5 * 2**20))
    causes = {
        "damaged or truncated": whole[:-20],
        "holds no MATPOWER case": mat_file({"loads": [1, 2]}),
        "mpc.bus must be a full matrix": mat_file({"mpc": fields() | {"bus": "none"}}),
        "mpc.gen, row 1: GEN_BUS": mat_file({"mpc": fields() | {"gen": fields()["gen"] * 9}}),
        "mpc.bus3p holds three-phase": mat_file({"mpc": fields() | {"bus3p": [1, 3]}}),
        "would expand too far": whole[:128] + struct.pack("<II", 15, len(zeros)) + zeros,
        "MAT-file of version 4": mat_file(fields(), format="4"),
        "MAT-file of version 7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
    }
    for cause, content in causes.items():
        with pytest.raises(InputError, match=cause):
            read("three.mat", content)


@pytest.mark.parametrize(
    ("expression", "value"),
    [("(2^(1+1))^3", 64), ("2^(2^3)", 256), ("2^-1*8", 4), ("-2.^2+6", 2), ("2^(1+1)*3^2", 36)],
)
def test_powers_are_grouped_as_in_matlab(expression, value):
    assert matlab.run("a.m", f"mpc.baseMVA = {expression};").values["baseMVA"] == value


@pytest.mark.parametrize(
    "expression", ["[1 2;3 4]^2", "2^[1 2;3 4]", "2^(1+1)^3", "2.^-1.^(3)", "2^~1"]
)
def test_powers_that_python_would_misread_are_refused(expression):
    with pytest.raises(InputError, match="is not understood"):
        case_with(f"a = {expression};")


@pytest.mark.parametrize(
    "statements",
    ["a = 1:600; b = 1:600;", "a = 1:600; b = a;", "a = size((1:400) + ((1:400) + (1:400)), 2);"],
)
def test_all_values_count_against_one_budget(monkeypatch, statements):
    monkeypatch.setattr(matlab_expressions, "MAX_VALUES", 1000)
    matlab.run("a.m", "a = 1:400;" * 10 + "b = [1 2; 3 4].^2;")
    with pytest.raises(InputError, match="line 1: the statements up to here work out more than"):
        matlab.run("a.m", statements)


def test_splitting_a_long_row_answers_to_the_clock():
    with pytest.raises(DeadlineError), Clock(0).running():
        matlab_expressions.split_cells("f(" + "1 " * 100_000)
