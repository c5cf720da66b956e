"""A summary says "finished" only if the clock had no part in the answer."""

from feederforge_services.solving.run import Run


def note_hurry(run: Run) -> None:
    """Note that the clock has cut a step short, though the solve goes on."""
    if run.stop_reason == "finished":
        run.stop_reason = run.reason_to_stop() or ("time_limit" if run.timed else "deadline")
