"""The protos as a manual, and their validation options."""

import re
from pathlib import Path

import pytest
from google.protobuf import descriptor_pool

import feederforge.v1  # noqa: F401

PROTOS = Path(__file__).parents[2] / "protos"
FIELD = r"(?m)^\s+(?:optional |repeated )?([\w.]+) (\w+) = (\d+)"


def test_the_declared_validation_options_are_protovalidates_own():
    text, pool = (PROTOS / "buf/validate/validate.proto").read_text(), descriptor_pool.Default()
    blocks = re.findall(r"(?ms)^(message|extend) ([\w.]+) \{(.*?)^\}", text)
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


@pytest.mark.parametrize("path", sorted(PROTOS.glob("feederforge/v1/*")), ids=lambda p: p.name)
def test_every_field_has_a_comment(path):
    lines = path.read_text().splitlines()
    fields = [number for number, line in enumerate(lines) if re.match(FIELD, line)]
    assert fields
    assert [lines[n] for n in fields if not lines[n - 1].lstrip().startswith("//")] == []
