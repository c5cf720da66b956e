"""Another import path for `feederforge.transport.channels`, kept for programs that use it."""

from feederforge.transport.channels import *  # noqa: F403
