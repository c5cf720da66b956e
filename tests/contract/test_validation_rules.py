"""The contract's protovalidate rules hold, and their file clashes with no application's own."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import grpc
import protovalidate
import pytest
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import feederforge as ff
from feederforge.transport import channels
from feederforge.v1 import layout_pb2, layout_pb2_grpc, site_pb2

RULES = "buf/validate/validate.proto"
DECLARED_RULES = Path(__file__).parents[2] / "protos" / RULES
FIELD = r"(?m)^\s+(?:optional |repeated )?([\w.]+) (\w+) = (\d+)"


def protovalidates_pool():
    pool = descriptor_pool.DescriptorPool()
    rules = protovalidate.ViolationPb.desc().file
    for file in [*rules.dependencies, rules]:
        pool.AddSerializedFile(file.proto.to_binary())
    return pool


def run_python(program, folder=None):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_declared_validation_options_are_protovalidates_own():
    pool = protovalidates_pool()
    blocks = re.findall(r"(?ms)^(message|extend) ([\w.]+) \{(.*?)^\}", DECLARED_RULES.read_text())
    assert len(blocks) > 5
    for keyword, owner, body in blocks:
        for kind, name, number in re.findall(FIELD, body):
            if keyword == "extend":
                real = pool.FindExtensionByName(f"buf.validate.{name}")
            else:
                real = pool.FindFieldByName(f"buf.validate.{owner}.{name}")
            assert real.number == int(number)
            if real.message_type:
                assert real.message_type.name == kind
            else:
                assert real.type == getattr(real, f"TYPE_{kind.upper()}")


@pytest.mark.parametrize("theirs_first", [True, False], ids=["theirs first", "ours first"])
@pytest.mark.parametrize("package", ["buf.validate", "generated.buf.validate"])
def test_an_application_may_have_its_own_version_of_the_rules(tmp_path, package, theirs_first):
    theirs = FileDescriptorProto.FromString(protovalidate.ViolationPb.desc().file.proto.to_binary())
    theirs.message_type.add(name="RulesOfALaterVersion")
    folder = tmp_path.joinpath(*package.split("."))
    folder.mkdir(parents=True)
    (folder / "validate_pb2.py").write_text(
        "from google.protobuf import descriptor_pb2, duration_pb2, field_mask_pb2, timestamp_pb2\n"
        "from google.protobuf.descriptor_pool import Default\n"
        f"DESCRIPTOR = Default().AddSerializedFile({theirs.SerializeToString()!r})\n"
    )
    imports = [f"from {package} import validate_pb2", "from feederforge.v1.solve_pb2 import Budget"]
    program = [
        *(imports if theirs_first else reversed(imports)),
        "import protovalidate",
        "rules = validate_pb2.DESCRIPTOR.extensions_by_name['field']",
        "field = Budget.DESCRIPTOR.fields_by_name['max_evaluations']",
        "print(field.GetOptions().Extensions[rules].uint64.gte)",
        "print(len(protovalidate.collect_violations(Budget(max_evaluations=0))))",
    ]
    assert run_python("\n".join(program), tmp_path).split() == ["1", "1"]


def test_the_sdk_works_without_protovalidate(suite, ring):
    program = f"""
import sys
sys.modules["protovalidate"] = sys.modules["feederforge_services"] = None  # as if not installed
import feederforge as ff
import feederforge.cli
with ff.connect({suite.target!r}) as suite:
    print(suite.load_network({str(ring)!r}).open_ids)
"""
    assert run_python(program).strip() == "['L4']"


def test_the_server_enforces_the_rules(suite):
    site = site_pb2.Site(points=[{"id": "S"}, {"id": "A"}])
    request = layout_pb2.LayoutRequest(site=site, feeder_capacity_kva=-1)
    with channels.open_channel(suite.target) as channel, pytest.raises(grpc.RpcError) as refusal:
        list(layout_pb2_grpc.LayoutServiceStub(channel).Layout(request))
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert re.search("feeder_capacity_kva.*must be greater than 0", refusal.value.details())


def test_reflection_serves_the_contract_with_its_imports(suite):
    with channels.open_channel(suite.target) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        pool = descriptor_pool.DescriptorPool(database)
        for name in database.get_services():
            assert pool.FindServiceByName(name).methods
        budget = pool.FindMessageTypeByName("feederforge.v1.Budget")
        assert RULES in [file.name for file in budget.file.dependencies]
        assert pool.FindMessageTypeByName("buf.validate.FieldRules")
        assert budget.fields_by_name["max_evaluations"].GetOptions().ByteSize()


def imported_names(path):
    """Yield every dotted name that a file imports, by a statement or through importlib."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            yield ast.unparse(node.args[0])


def test_the_sdk_imports_nothing_private():
    """Generated stubs aside, whose imports are their generators' concern."""
    sources = [path for path in Path(ff.__file__).parent.rglob("*.py") if "_pb2" not in path.name]
    private = [
        (path.name, name)
        for path in sources
        for name in imported_names(path)
        if re.search(r"(^|\.)_[a-zA-Z]", name)
    ]
    assert sources
    assert private == []
