"""Another import path for `feederforge.transport.cancellation`, kept for programs that use it."""

from feederforge.transport.cancellation import *  # noqa: F403
