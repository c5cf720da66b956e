"""When a search has to end, on a clock that the test sets."""

import pytest

from feederforge_services.base.errors import CancelledError, InputError
from feederforge_services.solving.run import Run
from tests.support.clocks import StillClock


@pytest.mark.parametrize(("check_seconds", "search_ends_at"), [(0, 3), (2, 8), (12, 30), (20, 40)])
def test_the_time_kept_for_the_check_follows_its_size(check_seconds, search_ends_at):
    clock = StillClock(seconds=60)
    run = Run(clock=clock)
    run.reserve(check_seconds)
    clock.seconds = search_ends_at + 1
    assert run.should_continue() and run.seconds_for(30) <= 1
    clock.seconds = search_ends_at
    assert not run.should_continue() and run.stop_reason == "deadline"


def test_a_short_deadline_leaves_half_for_the_search():
    run = Run(clock=StillClock(seconds=1))
    run.reserve(0.05)
    assert run.search_seconds_left() == 0.5


def test_a_check_that_cannot_fit_is_refused_with_what_it_needs():
    with pytest.raises(InputError, match="at least 40 s, and the call has 15 s left"):
        Run(clock=StillClock(seconds=15)).reserve(20)
    Run().reserve(1e6)  # without a deadline, there is time for anything


def test_a_spent_budget_ends_the_search_and_the_job_goes_on():
    run, granted = Run(max_evaluations=25), []
    with run.searching():
        for _ in range(5):
            granted.append(run.spend(10))
    assert (granted, run.stop_reason) == ([10, 10, 5], "max_evaluations")


def test_a_cancelled_search_ends_the_job():
    run = Run()
    with pytest.raises(CancelledError), run.searching():
        run.clock.cancellation.cancel()
        run.raise_if_stopped()


def test_a_first_answer_must_fit_beside_the_check_but_takes_no_time_from_the_search():
    with pytest.raises(InputError, match=r"^deadline: sizing needs at least 16 s"):
        Run(clock=StillClock(seconds=15)).reserve(2, first_answer_seconds=6, work="sizing")
    run = Run(clock=StillClock(seconds=60))
    run.reserve(2, first_answer_seconds=6)
    assert run.search_seconds_left() == 52


def test_a_step_that_the_clock_cuts_short_after_the_budget_is_reported():
    run = Run(max_evaluations=1)
    with run.searching():
        run.spend(1)
        run.spend(1)
    run.note_cut_short()
    assert run.stop_reason == "deadline"


def test_a_budget_that_ends_exactly_with_a_search_allows_no_other():
    run = Run(max_evaluations=2)
    run.spend(1)
    assert run.can_search_again() and run.stop_reason == "finished"
    run.spend(1)
    assert not run.can_search_again() and run.stop_reason == "max_evaluations"


def test_a_spent_budget_does_not_hide_an_earlier_cut_by_the_clock():
    run = Run(max_evaluations=1)
    with run.searching():
        run.stop("deadline")
    with run.searching():
        assert run.spend(5) == 1
        run.spend(5)
    assert run.stop_reason == "deadline"
