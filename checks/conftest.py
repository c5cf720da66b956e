"""Checks that need programs beyond Python's packages. .ci/run installs those."""

import subprocess
from pathlib import Path

import pytest

from tests.support.servers import Server

ROOT = Path(__file__).parent.parent
TOKEN = "a-token-for-the-checks"


def output(*command, **options):
    """Run a command that must succeed, and return what it prints."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """All services, behind TOKEN."""
    tokens = tmp_path_factory.mktemp("secrets") / "tokens"
    tokens.write_text(TOKEN)
    with Server("all", "--token-file", tokens) as server:
        yield server
