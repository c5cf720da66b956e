"""A new method is one file and one line. These tests add some to a copy of the services."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import feederforge_services
from feederforge import examples
from feederforge_services.jobs import PACKAGE_OF_JOB
from tests.support.command import run
from tests.support.servers import Server, eventually
from tests.support.slow import slow_after

ROOT = Path(__file__).parents[2]
OVERCLAIMING = """
from feederforge_services.solving.bound import Bound

def solve(task, run, rng, settings):
    run.record_bound(Bound("a wrong proof", run.proofs.features), 1e9)
"""
FAILING = """
def solve(task, run, rng, settings):
    return 10.0**400
"""


def add_method(tree, job, name, source):
    """Write the method's file, and add its line, with its import, to the job's table."""
    package = f"{PACKAGE_OF_JOB[job]}.methods"
    folder = tree / package.replace(".", "/")
    (folder / f"{name}.py").write_text(source)
    table = (folder / "table.py").read_text().rstrip()
    assert table.endswith(",\n)")
    line = f'    Method("{name}", "the method {name}", {name}.solve),\n'
    (folder / "table.py").write_text(f"from {package} import {name}\n{table[:-1]}{line})\n")


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    tree = tmp_path_factory.mktemp("services")
    shutil.copytree(Path(feederforge_services.__file__).parent, tree / "feederforge_services")
    for job in PACKAGE_OF_JOB:
        add_method(tree, job, "added", (ROOT / f"tests/support/new_methods/{job}.py").read_text())
    add_method(tree, "reconfigure", "overclaiming", OVERCLAIMING)
    add_method(tree, "layout", "failing", FAILING)
    paths = [str(tree), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


@pytest.fixture(scope="module")
def server(environment):
    with Server("all", environment=environment) as server:
        yield server


def run_example(job, method, server, folder):
    """Run the command of the job's example, without its output folder."""
    _, *arguments, _, _ = shlex.split(examples.write(job, folder))
    return run(*arguments, "--method", method, "--json", "--server", server.address)


@pytest.mark.parametrize("job", slow_after(1, PACKAGE_OF_JOB))
def test_the_command_lists_it_runs_it_and_has_its_answer_checked(
    job, environment, server, tmp_path
):
    help_text = " ".join(run(job, "--help", env=environment).stdout.split())
    assert "the method added" in help_text

    done = run_example(job, "added", server, tmp_path)
    result = json.loads(done.stdout)
    assert result["summary"]["method"] == "added" and int(result["summary"]["evaluations"]) > 0
    faults = result.get("broken") or result.get("check", {}).get("violations")
    is_within_limits = result["summary"]["status"].endswith(("_OPTIMAL", "_FEASIBLE"))
    assert done.returncode == (0 if is_within_limits else 3)
    assert not (faults and is_within_limits)


@pytest.mark.slow
def test_the_shared_tests_pick_it_up(environment):
    suite = Path(__file__).with_name("test_every_method.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "added", suite],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert f"{3 * len(PACKAGE_OF_JOB)} passed" in done.stdout


def test_a_false_bound_is_dropped_logged_and_counted_and_the_answer_stands(server, tmp_path):
    examples.write("reconfigure", tmp_path)
    arguments = ["--method", "overclaiming", "--json", "--server", server.address]
    arguments += ["--vmin", "0.8", "--max-loading", "500"]  # which the stored state keeps
    done = run("reconfigure", tmp_path, *arguments)
    result = json.loads(done.stdout)
    assert done.returncode == 0 and result["best"]["within_limits"]
    assert result["summary"]["status"].endswith("_FEASIBLE")
    assert result["summary"]["lower_bound"] < result["summary"]["objective"]
    assert "false_bound" in {warning["code"] for warning in result["warnings"]}
    assert server.metric("feederforge_false_bounds_total") == 1
    eventually(lambda: any("a wrong proof" in line for line in server.lines))


def test_a_fault_in_a_method_is_internal_with_its_traceback_in_the_log(server, tmp_path):
    done = run_example("layout", "failing", server, tmp_path)
    assert done.returncode == 1 and "INTERNAL" in done.stderr and "Traceback" not in done.stderr
    eventually(lambda: any("failing.py" in line and "Overflow" in line for line in server.lines))
