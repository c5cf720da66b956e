"""Another import path for `feederforge.transport.wire`, kept for programs that use it."""

from feederforge.transport.wire import *  # noqa: F403
