"""The protos as a manual."""

import re
from pathlib import Path

import pytest

PROTOS = sorted((Path(__file__).parents[2] / "protos/feederforge/v1").glob("*.proto"))
FIELD = r"\s+(optional |repeated )?[\w.]+ \w+ = \d+"


@pytest.mark.parametrize("path", PROTOS, ids=lambda path: path.name)
def test_every_field_has_a_comment(path):
    lines = path.read_text().splitlines()
    fields = [number for number, line in enumerate(lines) if re.match(FIELD, line)]
    uncommented = [
        lines[number] for number in fields if not lines[number - 1].lstrip().startswith("//")
    ]
    assert fields
    assert uncommented == []
