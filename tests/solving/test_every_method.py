"""What every method of every job must do. The cases come from the jobs' tables of methods."""

import pytest

import feederforge as ff
from feederforge.errors import translated
from feederforge.transport.channels import open_channel
from feederforge_services.jobs import PACKAGE_OF_JOB, methods_of
from feederforge_services.solving.conclusion import FALSE_BOUND
from tests.support import requests
from tests.support.outcomes import FEASIBLE, OPTIMAL, codes

RPC_OF_JOB = {
    "reconfigure": "ReconfigurationService.Reconfigure",
    "restore": "ReconfigurationService.Restore",
    "layout": "LayoutService.Layout",
    "plan": "ConductorsService.Plan",
    "size": "ConductorsService.Size",
    "schedule": "MaintenanceService.Schedule",
}
every_method = pytest.mark.parametrize(
    ("job", "method"), [(job, method.name) for job in PACKAGE_OF_JOB for method in methods_of(job)]
)


@pytest.fixture(scope="module")
def solve(suite):
    """Solves a job's small case, with a published method's settings cut down."""

    def solve(job, method, **options):
        request = requests.of_every_job()[RPC_OF_JOB[job]]
        given = type(request.options)(method=method, population=30, iterations=30, **options)
        request.options.CopyFrom(given)
        with translated(suite.target):
            result = requests.call(channel, RPC_OF_JOB[job], request)
        assert FALSE_BOUND not in codes(result)
        return result

    with open_channel(suite.target) as channel:
        yield solve


def without_times(result):
    for field in ("seconds", "seconds_to_best", "history"):
        result.summary.ClearField(field)
    return result


@every_method
def test_its_answer_is_checked_and_agrees_with_what_auto_proves(solve, job, method):
    result, by_auto = solve(job, method, seed=1), solve(job, "auto").summary
    summary = result.summary
    assert (summary.method, summary.seed, summary.stop_reason) == (method, 1, "finished")
    assert summary.status in (OPTIMAL, FEASIBLE)
    assert by_auto.HasField("lower_bound")
    assert summary.objective >= by_auto.lower_bound - 1e-6
    assert summary.lower_bound <= by_auto.objective + 1e-6
    if job != "schedule":  # whose days are each checked by a restoration
        assert result.check.engine == ff.Engine.ENGINE_PANDAPOWER
        assert not result.check.violations


@every_method
def test_the_same_request_gives_the_same_result(solve, job, method):
    assert without_times(solve(job, method, seed=2)) == without_times(solve(job, method, seed=2))


@every_method
def test_the_smallest_budgets_still_give_an_answer(solve, job, method):
    counted = solve(job, method, budget={"max_evaluations": 1}).summary
    assert counted.evaluations <= 1 and counted.HasField("objective")
    assert solve(job, method, budget={"time_limit_seconds": 1e-9}).summary.HasField("objective")


@pytest.mark.parametrize("job", PACKAGE_OF_JOB)
def test_an_unknown_name_is_refused_with_the_known_ones(solve, job):
    names = ", ".join(method.name for method in methods_of(job))
    with pytest.raises(ff.InputError, match=f'no "automatic". Use {names}'):
        solve(job, "automatic")
