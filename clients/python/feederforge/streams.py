"""Another import path for `feederforge.transport.streams`, kept for programs that use it."""

from feederforge.transport.streams import *  # noqa: F403
