import pytest

from tests.support.command import run


@pytest.fixture
def command(suite):
    """A function that runs a command against the tests' own services, to save starting new ones."""
    return lambda *arguments: run(*arguments, "--server", suite.target)
