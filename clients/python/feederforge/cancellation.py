"""Another import path for `feederforge.transport.cancellation`, kept for programs that use it."""

import sys

from feederforge.transport import cancellation
from feederforge.transport.cancellation import *  # noqa: F403 (for type checkers)

sys.modules[__name__] = cancellation  # both paths lead to one module
