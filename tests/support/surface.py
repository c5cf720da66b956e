"""Describes what a release offers its users: names, flags, settings, metrics and chart values.

For each release, run this in its tree, and never edit an older record:

    python -m tests.support.surface > tests/contract/released/VERSION.json

The contract's fields and RPCs are not here: `buf breaking` holds those.
"""

import ast
import base64
import dataclasses
import importlib
import inspect
import json
import pickle
import pkgutil
import re
import textwrap
from collections import defaultdict
from pathlib import Path

import numpy as np
import typer.main
from prometheus_client.parser import text_string_to_metric_families

import feederforge as ff
import feederforge_services
from feederforge import cli
from feederforge.v1 import network_pb2
from tests.support.command import run
from tests.support.servers import Server

RECORDS = sorted((Path(__file__).parents[1] / "contract/released").glob("*.json"))
SPECIAL_METHODS = {"__enter__", "__exit__", "__len__", "__getitem__"}


def parameters_of(function):
    """Return each parameter as "KIND name" or "KIND name=default", in order."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        text = f"{parameter.kind.name} {parameter.name}"
        if parameter.default is not parameter.empty:
            text += "=..." if callable(parameter.default) else f"={parameter.default!r}"
        described.append(text)
    return described


def _is_ours(value):
    return value.__module__.partition(".")[0] == "feederforge"


def _attributes_of(kind):
    """Return the names that a class declares, or that its methods set on `self`."""
    names = set(vars(kind)) | set(getattr(kind, "__annotations__", ()))
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_set and ast.unparse(node.value) == "self":
            names.add(node.attr)
    return names


def _describe_class(kind):
    members = {}
    names = {name for base in filter(_is_ours, kind.__mro__) for name in _attributes_of(base)}
    for name in sorted(names):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        is_constructor = name in ("__init__", "__new__") and is_method
        if not name.startswith("_") or name in SPECIAL_METHODS or is_constructor:
            members[name] = parameters_of(member) if is_method else None
    return {"bases": [base.__name__ for base in kind.__mro__[1:-1]], "members": members}


def describe(value):
    """Return what callers may rely on in a function, a class or a constant."""
    if inspect.isfunction(value):
        return {"parameters": parameters_of(value)}
    if inspect.isclass(value) and _is_ours(value) and "_pb2" not in value.__module__:
        return _describe_class(value)
    if isinstance(value, int | float):
        return {"value": value}
    if isinstance(value, dict):
        return {"keys": list(value)}
    return {}


def _names_defined_in(module):
    """Return a module's public names, without those that it only imports for its own use."""
    if "_pb2" in module.__name__:
        names = [name for name, value in vars(module).items() if not inspect.ismodule(value)]
        return [name for name in names if not name.startswith("_")]
    names = list(getattr(module, "__all__", ()))
    for statement in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            nodes = [node for target in targets for node in ast.walk(target)]
            names += [node.id for node in nodes if isinstance(node, ast.Name)]
    return [name for name in names if not name.startswith("_")]


def python_names():
    found = pkgutil.walk_packages(ff.__path__, "feederforge.")
    paths = ["feederforge", *(entry.name for entry in found if "__main__" not in entry.name)]
    modules = {path: importlib.import_module(path) for path in paths}
    return {
        path: {name: describe(getattr(module, name)) for name in _names_defined_in(module)}
        for path, module in modules.items()
    }


def _describe_flag(flag):
    return {
        "takes_a_value": not flag.is_flag,
        "required": flag.required,
        "repeatable": flag.multiple,
        "default": None if flag.required else flag.default,
        "variable": flag.envvar,
    }


def commands():
    """Return each command's arguments in order, and its flags."""
    return {
        name: {
            "arguments": [
                argument.metavar
                for argument in command.params
                if argument.param_type_name == "argument"
            ],
            "flags": {
                spelling: _describe_flag(flag)
                for flag in command.params
                if flag.param_type_name == "option"
                for spelling in flag.opts
            },
        }
        for name, command in typer.main.get_command(cli.app).commands.items()
    }


def server_settings():
    """Return the services and the settings of `serve --help`, each flag with its kind of value."""
    text = run("serve", "--help", check=True).stdout
    return {
        "services": re.search(r"\{(all,.*?)\}", text)[1].split(","),
        "flags": dict(re.findall(r"(?m)^  (--[a-z-]+)(?: ([A-Z:]+))?", text)),
        "variables": sorted(set(re.findall(r"FEEDERFORGE_[A-Z_]+", text))),
    }


def other_variables():
    """Return the environment variables that the services' source names, beside those settings."""
    sources = Path(feederforge_services.__file__).parent.rglob("*.py")
    pattern = r'"((?:FEEDERFORGE|OTEL)_[A-Z_]+|NUMBA_CACHE_DIR|XDG_CACHE_HOME)"'
    return sorted({name for path in sources for name in re.findall(pattern, path.read_text())})


def metrics():
    """Return the type, labels and buckets of each metric that a server shows after one solve."""
    with Server("all") as server, ff.connect(server.address) as suite:
        suite.reconfigure(suite.load_network(Path(ff.__file__).parent / "examples/feeder"))
        families = text_string_to_metric_families(server.metrics())
    described = {}
    for family in families:
        if family.name.startswith("feederforge_") and not family.name.endswith("_created"):
            labels = defaultdict(set)
            for sample in family.samples:
                for label, value in sample.labels.items():
                    labels[label].add(value)
            buckets = sorted(labels.pop("le", ()), key=float)
            described[family.name] = {
                "type": family.type,
                "labels": sorted(labels),
                "buckets": buckets,
            }
    return described


def chart_values(chart):
    """Return each of the chart's values by its dotted path, with its default."""
    import yaml  # which only the checks need

    def flattened(value, path):
        if not (isinstance(value, dict) and value):
            return {".".join(path): value}
        parts = [flattened(inner, [*path, key]) for key, inner in value.items()]
        return {key: inner for part in parts for key, inner in part.items()}

    return flattened(yaml.safe_load((chart / "values.yaml").read_text()), [])


def picklable_objects():
    """Return objects that a program may have saved, or sent to another process."""
    fields = dataclasses.fields(ff.Batch)
    required = [field.name for field in fields if field.default_factory is dataclasses.MISSING]
    arrays = {name: np.arange(2.0) for name in required}
    return {
        "Batch": ff.Batch(**arrays),
        "Credentials": ff.Credentials(ca="ca.pem", server_name="grid"),
        "Network": ff.Network(network_pb2.Network(buses=[{"id": "A"}])),
        "Catalogue": ff.Catalogue([ff.ConductorType(id="cable")]),
        "Limits": ff.Limits(min_voltage_pu=0.95),
        "InputError": ff.InputError("A fault."),
    }


def main():
    root = Path(ff.__file__).parents[3]
    record = {
        "python": python_names(),
        "commands": commands(),
        "serve": server_settings(),
        "other_variables": other_variables(),
        "metrics": metrics(),
        "chart_values": chart_values(root / "deploy/chart"),
        "pickles": {
            name: base64.b64encode(pickle.dumps(value)).decode()
            for name, value in picklable_objects().items()
        },
    }
    print(json.dumps(record, indent=1))


if __name__ == "__main__":
    main()
