"""For a test that runs a job in its own process, with a clock or a run of its own."""

from contextlib import contextmanager
from types import SimpleNamespace

from feederforge.transport import channels
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.settings import Settings


@contextmanager
def peers_of(suite):
    """Give a solver's way to the suite's other services."""
    with channels.open_channel(suite.target) as channel:
        yield Peers(SimpleNamespace(settings=Settings("all"), channel_to=lambda _: channel))
