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
FILES = [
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
MESSAGES, ENUMS, SERVICES, MEMBERS = 4, 5, 6, 2  # field numbers in descriptor.proto

HEAD = """# API reference

Generated from `protos/feederforge/v1` by `scripts/generate_reference.py`. The protos also hold each
field's allowed range. A field marked `optional` tells unset from zero.
"""


def _link(name: str) -> str:
    short = name.rpartition(".")[2]
    return f"[{short}](#{short.lower()})"


def _field(field: Any) -> str:
    kind = (
        _link(field.type_name)
        if field.type_name
        else FieldDescriptorProto.Type.Name(field.type)[5:].lower()
    )
    label = (
        "repeated " if field.label == field.LABEL_REPEATED else "optional " * field.proto3_optional
    )
    return f"`{field.name}` | {label}{kind}"


def _method(method: Any) -> str:
    sent = "stream " * method.client_streaming + _link(method.input_type)
    return f"`{method.name}` | {sent} → {'stream ' * method.server_streaming}{_link(method.output_type)}"


def _page(file: Any) -> Iterator[str]:
    comments = {tuple(own.path): own.leading_comments for own in file.source_code_info.location}
    kinds: list[tuple[int, Any, str, str, Any]] = [
        (SERVICES, file.service, "method", "RPC | Messages", _method),
        (MESSAGES, file.message_type, "field", "Field | Type", _field),
        (
            ENUMS,
            file.enum_type,
            "value",
            "Value | Number",
            lambda own: f"`{own.name}` | {own.number}",
        ),
    ]
    yield f"## {Path(file.name).name}\n"
    for kind, entries, members, heading, cells in kinds:
        for number, entry in enumerate(entries):
            about = "\n".join(line.strip() for line in comments[kind, number].splitlines())
            yield f"### {entry.name}\n\n{about}\n"
            if getattr(entry, members):
                yield f"| {heading} | Meaning |\n|---|---|---|"
                for place, member in enumerate(getattr(entry, members)):
                    yield f"| {cells(member)} | {' '.join(comments[kind, number, MEMBERS, place].split())} |"
                yield ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    built = subprocess.run(
        ["buf", "build", "--as-file-descriptor-set", "-o", "-"],
        cwd=ROOT,
        capture_output=True,
        check=True,
    )
    ours = [
        own
        for own in FileDescriptorSet.FromString(built.stdout).file
        if own.package == "feederforge.v1"
    ]
    ours.sort(key=lambda own: FILES.index(Path(own.name).stem))
    text = "\n".join([HEAD, *(line for file in ours for line in _page(file))])
    if not parser.parse_args().check:
        PAGE.write_text(text)
    elif PAGE.read_text() != text:
        sys.exit("docs/api.md is stale. Run scripts/generate_reference.py.")


if __name__ == "__main__":
    main()
