"""Write the Python stubs for the contract, or with --check fail if they are stale."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet

ROOT = Path(__file__).resolve().parent.parent
PROTOS = ROOT / "protos"
STUBS = ROOT / "clients/python/feederforge/v1"
VALIDATION_RULES = "buf/validate/validate.proto"


def protoc(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *arguments], check=True)


def write_descriptors(names: list[str], path: Path) -> None:
    """Compile these protos into descriptors that keep the validation rules, but not their import.

    The docstring of `feederforge.v1` says why.
    """
    protoc(f"-I{PROTOS}", "--include_source_info", f"--descriptor_set_out={path}", *names)
    descriptors = FileDescriptorSet.FromString(path.read_bytes())
    for file in descriptors.file:
        if VALIDATION_RULES in file.dependency:
            file.dependency.remove(VALIDATION_RULES)
        for message in file.message_type:
            for field in message.field:
                field.ClearField("json_name")  # protoc fills in the default, which stubs leave out
    path.write_bytes(descriptors.SerializeToString())


def generate() -> dict[str, str]:
    """Return each stub file's text by name."""
    plugins = Path(sysconfig.get_path("scripts"))
    names = sorted(
        path.relative_to(PROTOS).as_posix() for path in PROTOS.glob("feederforge/v1/*.proto")
    )
    with tempfile.TemporaryDirectory() as folder:
        descriptors = Path(folder, "contract.binpb")
        write_descriptors(names, descriptors)
        protoc(
            f"--descriptor_set_in={descriptors}",
            f"--plugin={plugins / 'protoc-gen-mypy'}",
            f"--plugin={plugins / 'protoc-gen-mypy_grpc'}",
            f"--python_out={folder}",
            f"--grpc_python_out={folder}",
            f"--mypy_out=quiet:{folder}",
            f"--mypy_grpc_out=quiet:{folder}",
            *names,
        )
        return {path.name: path.read_text() for path in Path(folder, "feederforge/v1").iterdir()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    wanted = generate()
    present = {path.name: path.read_text() for path in STUBS.glob("*_pb2*.py*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Stale stubs: {', '.join(stale)}. Run scripts/generate_stubs.py.")
    for name in stale:
        if name in wanted:
            (STUBS / name).write_text(wanted[name])
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
