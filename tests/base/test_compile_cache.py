"""The cache of machine code: what it notices, and what it survives."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from feederforge_services.base.compiling import entry
from sample.rates import FACTOR

@entry
def scaled(values, position):
    return values[position] * FACTOR
"""
REPORT = (
    "import numpy; from sample.loop import scaled\n"
    "print(scaled(numpy.full(4, 7)[:2], {position}), len(scaled.stats.cache_hits))"
)


@pytest.fixture
def run(tmp_path):
    """Runs a compiled function whose constant comes from two imports away."""
    package = tmp_path / "sample"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "loop.py").write_text(PROGRAM)
    (package / "rates.py").write_text("from sample import units\nFACTOR = units.KILO\n")
    (package / "units.py").write_text("KILO = 2\n")

    def run(position=0, **environment):
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "0"} | environment
        return subprocess.run(
            [sys.executable, "-B", "-c", REPORT.format(position=position)],
            cwd=tmp_path,
            env=environment | {"FEEDERFORGE_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )

    return run


@pytest.mark.slow
def test_a_constant_from_another_module_is_part_of_the_key(run, tmp_path):
    assert run().stdout.split() == ["14", "0"]
    assert run().stdout.split() == ["14", "1"]
    (tmp_path / "sample/units.py").write_text("KILO = 3\n")
    assert run().stdout.split() == ["21", "0"]


def test_bounds_checks_are_part_of_the_key(run):
    assert run(position=3).stdout.split() == ["14", "0"]
    assert "IndexError" in run(position=3, NUMBA_BOUNDSCHECK="1").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
    ],
    ids=["emptied", "truncated", "one bit"],
)
def test_a_damaged_file_is_rebuilt(run, tmp_path, damage):
    run()
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    rebuilt = run()
    assert rebuilt.stdout.split() == ["14", "0"] and "damaged" in rebuilt.stderr
    assert run().stdout.split() == ["14", "1"]


def test_a_folder_that_cannot_be_written_to_is_no_error(run, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert run().stdout.split() == ["14", "0"]
