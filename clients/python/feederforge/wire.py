"""Another import path for `feederforge.transport.wire`, kept for programs that use it."""

import sys

from feederforge.transport import wire
from feederforge.transport.wire import *  # noqa: F403 (for type checkers)

sys.modules[__name__] = wire  # both paths lead to one module
