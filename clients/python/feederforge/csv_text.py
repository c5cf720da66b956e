"""Another import path for `feederforge.transport.csv_text`, kept for programs that use it."""

from feederforge.transport.csv_text import *  # noqa: F403
