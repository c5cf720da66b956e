"""Every name that a release had keeps working. checks/ does the same for the chart's values."""

import base64
import importlib
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from feederforge_services.serving import settings
from tests.support import surface

MOVED_TO_TRANSPORT = ["cancellation", "channels", "csv_text", "streams", "wire"]
# For each kind of value that a setting takes, one that is not its default.
OTHER_VALUE = {"HOST:PORT": "127.0.0.1:1", "N": "777", "LEVEL": "debug"}


@pytest.fixture(scope="module", params=surface.RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def takes_the_same_calls(released, present):
    """Return whether a function's parameters have only grown, by ones that may be left out."""
    required = {parameter for parameter in released if "=" not in parameter}
    names = [parameter.partition("=")[0] for parameter in present]
    # One that was required may have gained a default.
    present = [name if name in required else own for name, own in zip(names, present, strict=True)]
    positional = [parameter for parameter in released if "POSITIONAL" in parameter]
    added = set(present) - set(released)
    return (
        present[: len(positional)] == positional
        and set(released) <= set(present)
        and all("=" in parameter or "VAR_KEYWORD" in parameter for parameter in added)
    )


def differences(released, present):
    """Yield what a function, class or constant has lost or changed since a release."""
    if "parameters" in released:
        if not takes_the_same_calls(released["parameters"], present.get("parameters", [])):
            yield "parameters"
    elif "members" in released:
        yield from set(released["bases"]) - set(present["bases"])
        for name, parameters in released["members"].items():
            if name not in present["members"]:
                yield name
            elif parameters and not takes_the_same_calls(parameters, present["members"][name]):
                yield f"parameters of {name}"
    elif "keys" in released:
        yield from set(released["keys"]) - set(present["keys"])
    elif "value" in released and released != present:
        yield "value"


def test_every_module_keeps_its_functions_classes_and_constants(released):
    broken = []
    for path, names in released["python"].items():
        module = importlib.import_module(path)
        for name, description in names.items():
            if hasattr(module, name):
                present = surface.describe(getattr(module, name))
                broken += [f"{path}.{name}: {what}" for what in differences(description, present)]
            else:
                broken.append(f"{path}.{name} is gone")
    assert broken == []


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda first, second=1, third=2, *, named=3, more=4: None, []),
        (lambda first=0, second=1, *, named=3: None, []),
        (lambda first, second, *, named=3: None, ["parameters"]),
        (lambda second, first=1, *, named=3: None, ["parameters"]),
        (lambda first, between=0, second=1, *, named=3: None, ["parameters"]),
        (lambda first, second=2, *, named=3: None, ["parameters"]),
        (lambda first, second=1, *, renamed=3: None, ["parameters"]),
        (lambda first, second=1, *, named=3, required: None, ["parameters"]),
    ],
)
def test_a_function_may_only_gain_optional_parameters(changed, expected):
    before = surface.describe(lambda first, second=1, *, named=3: None)
    assert list(differences(before, surface.describe(changed))) == expected


def test_the_old_paths_lead_to_the_transport_modules_themselves():
    program = f"""
import importlib, feederforge
for name in {MOVED_TO_TRANSPORT}:
    module = importlib.import_module("feederforge.transport." + name)
    assert getattr(feederforge, name) is module, name
    assert importlib.import_module("feederforge." + name) is module, name
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_what_a_release_pickled_still_loads(released):
    for name, expected in surface.picklable_objects().items():
        loaded = pickle.loads(base64.b64decode(released["pickles"][name]))
        assert type(loaded) is type(expected)
        assert repr(loaded) == repr(expected)
        np.testing.assert_equal(getattr(loaded, "__dict__", {}), getattr(expected, "__dict__", {}))


def test_every_command_keeps_its_arguments_and_flags(released):
    commands = surface.commands()
    for name, command in released["commands"].items():
        flags = commands[name]["flags"]
        assert commands[name]["arguments"] == command["arguments"], name
        for flag, as_released in command["flags"].items():
            assert flags.get(flag) in (as_released, as_released | {"required": False}), (name, flag)
        added = flags.keys() - command["flags"].keys()
        assert [flag for flag in added if flags[flag]["required"]] == [], name


def test_serve_keeps_its_services_and_settings(released):
    present = surface.server_settings()
    for kind in ("services", "flags", "variables"):
        assert set(released["serve"][kind]) <= set(present[kind]), kind
    assert set(released["other_variables"]) <= set(surface.other_variables())


def test_each_setting_takes_effect_as_a_flag_and_as_a_variable(released, monkeypatch):
    """The settings are only parsed: no server starts."""
    defaults = settings.parse(["all"])
    for flag, kind in released["serve"]["flags"].items():
        value = OTHER_VALUE.get(kind, "text") if kind else "1"
        by_flag = settings.parse(["all", flag, value] if kind else ["all", flag])
        with monkeypatch.context() as patch:
            patch.setenv("FEEDERFORGE_" + flag[2:].upper().replace("-", "_"), value)
            by_variable = settings.parse(["all"])
        assert by_flag == by_variable != defaults, flag


@pytest.mark.slow
def test_every_metric_keeps_its_type_labels_and_buckets(released):
    present = surface.metrics()
    assert {name: present.get(name) for name in released["metrics"]} == released["metrics"]
