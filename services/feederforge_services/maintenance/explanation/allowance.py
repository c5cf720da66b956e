"""How long a step of an explanation may take."""

from feederforge_services.solving.run import Run

LEAST_SECONDS = 1.0  # that a step gets, even if the search has used up a time limit


class Allowance:
    """Half of the time that a run has left.

    Each step also limits its own work, so without a time limit this binds only near a deadline.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        seconds = min(
            max(run.search_seconds_left() / 2, LEAST_SECONDS), run.search_seconds_to_deadline()
        )
        self._until = run.seconds + seconds

    def seconds_left(self) -> float:
        return max(self._until - self._run.seconds, 0)

    def should_continue(self) -> bool:
        """Return whether the step may go on. If not, the summary will say why."""
        run = self._run
        if run.reason_to_stop() in ("", "time_limit") and self.seconds_left() > 0:
            return True
        run.note_cut_short()
        return False
