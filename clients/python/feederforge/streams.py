"""Another import path for `feederforge.transport.streams`, kept for programs that use it."""

import sys

from feederforge.transport import streams
from feederforge.transport.streams import *  # noqa: F403 (for type checkers)

sys.modules[__name__] = streams  # both paths lead to one module
