"""Solves states in a sample of many snapshots, which grows by those in which a state fails."""

from feederforge.transport import wire
from feederforge_services.base.arrays import Flags
from feederforge_services.network.sampling import SnapshotSample
from feederforge_services.reconfiguration.state_evaluator import StateEvaluator


class SampledEvaluator:
    """`whole` has every snapshot, and `current` the sample as it is now.

    The sample's snapshots are real ones, so a state that breaks a limit in it does so in the whole.
    """

    def __init__(self, whole: StateEvaluator, start: Flags, *, for_losses: bool) -> None:
        """The first sample has the extremes of the state `start`."""
        self.whole = whole
        self._sample = SnapshotSample(whole.grid, whole.snapshots, for_losses=for_losses)
        self._sample.add_extremes(whole.in_each_snapshot(start))
        self.current = whole.with_snapshots(self._sample.snapshots())

    def add_breaking(self, by_snapshot: wire.Batch) -> bool:
        """Add snapshots in which a state breaks a limit. Return whether `current` is a new one."""
        if not self._sample.add_breaking(by_snapshot):
            return False
        self.current.close()
        self.current = self.whole.with_snapshots(self._sample.snapshots())
        return True
