"""Another import path for `feederforge.transport.csv_text`, kept for programs that use it."""

import sys

from feederforge.transport import csv_text
from feederforge.transport.csv_text import *  # noqa: F403 (for type checkers)

sys.modules[__name__] = csv_text  # both paths lead to one module
