"""How a search for a plan shares out its time, so that sizing is not left without any."""

from feederforge_services.solving.run import Run

# Each stage ends once this share of the search's whole time is gone.
FIRST_LESS_RISE = 0.4
ANNEALING = 0.5
EXPLORING = 0.7
REFINING_TIES = 0.8
LAST_LESS_RISE = 0.9


def within_share(run: Run, share: float) -> bool:
    """Return whether a stage may go on. If not, the summary will say that time cut it short."""
    if not run.should_continue():
        return False
    if run.seconds <= share * (run.seconds + run.search_seconds_left()):
        return True
    limit_comes_first = run.time_limit - run.seconds < run.search_seconds_to_deadline()
    run.stop_reason = "time_limit" if limit_comes_first else "deadline"
    return False
