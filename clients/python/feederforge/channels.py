"""Another import path for `feederforge.transport.channels`, kept for programs that use it."""

import sys

from feederforge.transport import channels
from feederforge.transport.channels import *  # noqa: F403 (for type checkers)

sys.modules[__name__] = channels  # both paths lead to one module
