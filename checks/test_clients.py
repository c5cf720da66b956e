"""Node, Java and grpcurl against the live suite."""

import json
import os
import re
import subprocess

import pytest

import feederforge as ff
from benchmarks.conductors import economics
from checks.conftest import ROOT, TOKEN, output
from tests.support.networks import EXAMPLES

WITH_TOKEN = os.environ | {"FEEDERFORGE_TOKEN": TOKEN}


@pytest.fixture(scope="module")
def expected(server):
    """What the Python SDK gets for the cases that the other clients' demos run."""
    with ff.connect(server.address, ff.Credentials(TOKEN)) as suite:
        network = suite.load_network(EXAMPLES / "feeder")
        site = suite.load_site(EXAMPLES / "yangling")
        catalogue = suite.load_catalogue(EXAMPLES / "yangling")
        works = suite.load_works(EXAMPLES / "month56")
        return {
            "loss_kw": suite.reconfigure(network).best.loss_kw,
            "length_m": suite.layout(site).length_m,
            "annual_cost": suite.plan(site, catalogue, economics()).annual_cost,
            "schedule_cost": suite.schedule(works).costs.total,
        }


def figures(text):
    """Read a demo's output: a name and a number on each line."""
    return {name: float(value) for name, value in map(str.split, text.splitlines())}


def test_node_runs_all_four_solvers_with_progress_and_a_token(server, expected):
    output("npm", "install", cwd=ROOT / "clients/node")
    output("npm", "run", "build", cwd=ROOT / "clients/node")
    command = ["node", ROOT / "clients/node/dist/demo.js", server.address, EXAMPLES]
    done = subprocess.run(command, capture_output=True, text=True, env=WITH_TOKEN)
    assert figures(done.stdout) == pytest.approx(expected), done.stderr
    with_progress = set(re.findall(r"(?m)^(\w+): .* candidates", done.stderr))
    assert with_progress == {"reconfigure", "layout", "plan", "schedule"}

    without_token = subprocess.run(command, capture_output=True, text=True)
    assert "UNAUTHENTICATED" in without_token.stderr


def test_java_runs_all_four_solvers(server, expected, tmp_path):
    command = ["make", "-s", "demo", f"BUILD={tmp_path}", f"TARGET={server.address}"]
    printed = output(*command, cwd=ROOT / "clients/java", env=WITH_TOKEN)
    assert figures(printed) == pytest.approx(expected)


def test_the_grpcurl_recipes_work_through_reflection(server, expected):
    manual = (ROOT / "docs/clients.md").read_text()
    (recipes,) = re.findall(r"(?s)```bash\n(grpcurl .*?)```", manual)
    environment = os.environ | {"SERVER": server.address, "TOKEN": TOKEN}
    printed = output(
        "bash", "-euo", "pipefail", "-c", recipes, cwd=EXAMPLES / "yangling", env=environment
    )
    assert "feederforge.v1.LayoutService" in printed
    assert re.search(r"feeder_capacity_kva = 3 \[\s*\(.buf.validate.field\)", printed)
    last_answer = json.loads(printed[printed.rindex("\n{\n") :])
    assert last_answer["result"]["length_m"] == pytest.approx(expected["length_m"])
