"""A clock for tests that must not depend on real time."""

import math

from feederforge_services.base import clock


class StillClock(clock.Clock):
    """Has as many seconds left as a test says, and is cancelled after so many checkpoints."""

    def __init__(self, seconds=math.inf, checkpoints=math.inf):
        super().__init__()
        self.seconds = seconds
        self.checkpoints = checkpoints

    def seconds_left(self):
        return self.seconds

    def checkpoint(self):
        self.checkpoints -= 1
        if self.checkpoints < 0:
            self.cancellation.cancel()
        super().checkpoint()
