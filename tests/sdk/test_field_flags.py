"""A server's messages name the request's fields, and the command line shows its flags for them."""

import ast
import json
import re
from pathlib import Path

import pytest

import feederforge as ff
import feederforge_services
from feederforge.cli import field_flags
from feederforge.v1 import (
    conductors_pb2,
    evaluator_pb2,
    files_pb2,
    layout_pb2,
    maintenance_pb2,
    reconfiguration_pb2,
    site_pb2,
)
from tests.support import surface

SERVICES = Path(feederforge_services.__file__).parent
ABOUT_THE_SERVERS_OWN_FLAGS = {"serving/settings.py", "serving/security.py"}
NETWORK = [files_pb2.ImportNetworkRequest, files_pb2.ImportProfilesRequest]
SITE = site_pb2.ImportSiteRequest
# The requests that each command's messages may speak of.
REQUESTS = {
    "flow": [evaluator_pb2.RunFlowRequest, *NETWORK],
    "reliability": [
        evaluator_pb2.RunReliabilityRequest,
        *NETWORK,
        reconfiguration_pb2.RestoreRequest,
    ],
    "reconfigure": [reconfiguration_pb2.ReconfigureRequest, *NETWORK],
    "restore": [reconfiguration_pb2.RestoreRequest, *NETWORK],
    "layout": [layout_pb2.LayoutRequest, SITE, evaluator_pb2.RunFlowRequest],
    "plan": [conductors_pb2.PlanRequest, SITE],
    "size": [conductors_pb2.SizeRequest, *NETWORK],
    "schedule": [maintenance_pb2.ScheduleRequest, *NETWORK, reconfiguration_pb2.RestoreRequest],
    "check": [evaluator_pb2.RunFlowRequest, *NETWORK],
    "convert": [files_pb2.ExportNetworkRequest, evaluator_pb2.RunFlowRequest, *NETWORK],
}
# Flags that set no one field: the client's own, and two that only help to fill in another's.
WITHOUT_A_FIELD = re.compile(r"--(json|out|server|token-file|tls.*|first-date|conductors)")
RECONFIGURE = field_flags.BY_COMMAND["reconfigure"]


def has_field(request, path):
    descriptor = request.DESCRIPTOR
    for name in path.split("."):
        if descriptor is None or name not in descriptor.fields_by_name:
            return False
        descriptor = descriptor.fields_by_name[name].message_type
    return True


@pytest.mark.parametrize("name", REQUESTS)
def test_every_flag_that_sets_a_field_is_known_by_that_fields_path(name):
    by_path = field_flags.BY_COMMAND[name]
    flags = surface.commands()[name]["flags"].keys()
    mapped = {text.split()[0] for text in by_path.values()}  # a flag may come with its value
    unmapped = flags - mapped
    assert [flag for flag in unmapped if not WITHOUT_A_FIELD.fullmatch(flag)] == []
    if name != "check":  # which advises on other commands' flags
        assert mapped <= flags
    for path in by_path:
        assert any(has_field(request, path) for request in REQUESTS[name]), path


def test_every_command_that_calls_a_server_has_its_flags():
    assert REQUESTS.keys() == surface.commands().keys() - {"example", "serve"}


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("`limits.min_voltage_pu` overrides that limit.", "--vmin overrides that limit."),
        ("`rules.locked[2]`: it is empty.", "`rules.locked[2]` (--lock): it is empty."),
        ('Bus "A" is low: see `options.seed`.', 'Bus "A" is low: see --seed.'),
        (r'Bus "A\\" or "5\" pipe": `profiles`.', r'Bus "A\\" or "5\" pipe": --profiles.'),
    ],
)
def test_a_field_becomes_its_flag(message, expected):
    assert field_flags.reworded(message, RECONFIGURE) == expected


@pytest.mark.parametrize(
    "message",
    [
        'There is no switch "`limits.min_voltage_pu`".',
        r'There is no switch "a\" `profiles` \"b".',
        "`emergency_limits.min_voltage_pu` is another command's.",
        "`network.buses[3].nominal_kv` has no flag.",
    ],
)
def test_quoted_ids_and_fields_without_a_flag_stay_as_they_are(message):
    assert field_flags.reworded(message, RECONFIGURE) == message


def test_findings_are_reworded_at_any_depth():
    finding = {"message": "See `outages.limits.max_voltage_pu`.", "ids": ["`weights`"]}
    result = maintenance_pb2.ScheduleResult(
        broken=[finding], outages=[{"switching": [{"flags": [finding]}]}]
    )
    field_flags.reword_findings(result, field_flags.BY_COMMAND["schedule"])
    for found in (result.broken[0], result.outages[0].switching[0].flags[0]):
        assert found.message == "See --vmax."
        assert found.ids == ["`weights`"]


def test_a_warning_names_the_flag_in_the_terminal_in_json_and_in_files(suite, command, ring):
    arguments = ["reconfigure", ring, "--vmin", "0.9999"]
    texts = [command(*arguments, "--out", ring / "out").stdout]
    texts.append(json.dumps(json.loads(command(*arguments, "--json").stdout)["warnings"]))
    for name in ("result.json", "report.html", "warnings.csv"):
        texts.append((ring / "out" / name).read_text())
    for text in texts:
        assert "--vmin" in text
        assert "`limits." not in text

    result = suite.reconfigure(suite.load_network(ring), limits=ff.Limits(min_voltage_pu=0.9999))
    assert "`limits.min_voltage_pu`" in str(result.warnings)


def test_an_error_names_the_flag_and_keeps_a_users_id(command, ring):
    assert "--vmin" in command("flow", ring, "--vmin", "1.2", "--vmax", "1").stderr
    refusal = command("flow", ring, "--open", "`limits.min_voltage_pu`").stderr
    assert '"`limits.min_voltage_pu`"' in refusal


def service_texts():
    """Yield each string in the services' code, docstrings aside, with the name of its file."""
    for path in sorted(SERVICES.rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings:
                yield path.relative_to(SERVICES).as_posix(), node.value


def test_no_services_message_names_a_flag():
    naming = [
        (file, text)
        for file, text in service_texts()
        if re.search(r"(?<![\w-])--[a-z]", text) and file not in ABOUT_THE_SERVERS_OWN_FLAGS
    ]
    assert naming == []


def test_every_field_that_a_service_names_is_a_path_from_a_request():
    """So it gets its flag, if it has one: the table has every flag under that very path."""
    named = {
        (file, path) for file, text in service_texts() for path in re.findall(r"`([\w.]+)`", text)
    }
    requests = {request for of_command in REQUESTS.values() for request in of_command}
    requests |= {evaluator_pb2.EvaluateRequest, files_pb2.ReplaceLinesRequest}  # of no command
    requests.add(evaluator_pb2.RunShortCircuitRequest)  # nor is this
    unknown = [
        (file, path)
        for file, path in sorted(named)
        if not any(has_field(request, path) for request in requests)
    ]
    assert named
    assert unknown == []
