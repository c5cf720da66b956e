"""Write docs/api.md from the protos' own comments, or with --check fail if it is stale."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs/api.md"
FILES = [  # in the page's order
    "solve",
    "network",
    "files",
    "evaluator",
    "reconfiguration",
    "site",
    "layout",
    "conductors",
    "maintenance",
]
# Field numbers in descriptor.proto, by which a comment names what it is about.
MESSAGES = 4
ENUMS = 5
SERVICES = 6
MEMBERS = 2  # a message's fields, an enum's values or a service's RPCs

HEAD = """# API reference

Generated from `protos/feederforge/v1` by `scripts/generate_reference.py`. The protos also hold each
field's allowed range. A field marked `optional` tells unset from zero.
"""


def _link(name: str) -> str:
    short = name.rpartition(".")[2]
    return f"[{short}](#{short.lower()})"


def _field_cells(field: Any) -> str:
    if field.type_name:
        kind = _link(field.type_name)
    else:
        kind = FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()
    if field.label == field.LABEL_REPEATED:
        kind = f"repeated {kind}"
    elif field.proto3_optional:
        kind = f"optional {kind}"
    return f"`{field.name}` | {kind}"


def _rpc_cells(rpc: Any) -> str:
    def side(message: str, is_stream: bool) -> str:
        return f"stream {_link(message)}" if is_stream else _link(message)

    request = side(rpc.input_type, rpc.client_streaming)
    response = side(rpc.output_type, rpc.server_streaming)
    return f"`{rpc.name}` | {request} → {response}"


def _value_cells(value: Any) -> str:
    return f"`{value.name}` | {value.number}"


def _file_lines(file: Any) -> Iterator[str]:
    """Yield the reference for one proto: its services, messages and enums."""
    comments = {
        tuple(location.path): location.leading_comments
        for location in file.source_code_info.location
    }

    def entry_lines(path: tuple[int, int], name: str, header: str, rows: list[str]) -> list[str]:
        about = "\n".join(line.strip() for line in comments[path].splitlines())
        lines = [f"### {name}\n\n{about}\n"]
        if rows:
            lines.append(f"| {header} | Meaning |\n|---|---|---|")
            for number, cells in enumerate(rows):
                meaning = " ".join(comments[*path, MEMBERS, number].split())
                lines.append(f"| {cells} | {meaning} |")
            lines.append("")
        return lines

    yield f"## {Path(file.name).name}\n"
    for number, service in enumerate(file.service):
        rows = [_rpc_cells(rpc) for rpc in service.method]
        yield from entry_lines((SERVICES, number), service.name, "RPC | Messages", rows)
    for number, message in enumerate(file.message_type):
        rows = [_field_cells(field) for field in message.field]
        yield from entry_lines((MESSAGES, number), message.name, "Field | Type", rows)
    for number, enum in enumerate(file.enum_type):
        rows = [_value_cells(value) for value in enum.value]
        yield from entry_lines((ENUMS, number), enum.name, "Value | Number", rows)


def generate() -> str:
    """Return the page's text."""
    built = subprocess.run(
        ["buf", "build", "--as-file-descriptor-set", "-o", "-"],
        cwd=ROOT,
        capture_output=True,
        check=True,
    )
    descriptors = FileDescriptorSet.FromString(built.stdout)
    files = [file for file in descriptors.file if file.package == "feederforge.v1"]
    files.sort(key=lambda file: FILES.index(Path(file.name).stem))
    return "\n".join([HEAD, *(line for file in files for line in _file_lines(file))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    text = generate()
    if not check:
        PAGE.write_text(text)
    elif PAGE.read_text() != text:
        sys.exit("docs/api.md is stale. Run scripts/generate_reference.py.")


if __name__ == "__main__":
    main()
