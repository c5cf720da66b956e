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
    with ff.connect(server.address, ff.Credentials(TOKEN)) as suite:
        site, catalogue = (
            suite.load_site(EXAMPLES / "yangling"),
            suite.load_catalogue(EXAMPLES / "yangling"),
        )
        return pytest.approx(
            {
                "loss_kw": suite.reconfigure(suite.load_network(EXAMPLES / "feeder")).best.loss_kw,
                "length_m": suite.layout(site).length_m,
                "annual_cost": suite.plan(site, catalogue, economics()).annual_cost,
                "schedule_cost": suite.schedule(suite.load_works(EXAMPLES / "month56")).costs.total,
            }
        )


def figures(text):
    return {name: float(value) for name, value in map(str.split, text.splitlines())}


def test_node_runs_all_four_solvers_with_progress_and_a_token(server, expected):
    output("npm", "install", cwd=ROOT / "clients/node")
    output("npm", "run", "build", cwd=ROOT / "clients/node")
    command = ["node", ROOT / "clients/node/dist/demo.js", server.address, EXAMPLES]
    done = subprocess.run(command, capture_output=True, text=True, env=WITH_TOKEN)
    assert figures(done.stdout) == expected, done.stderr
    assert set(re.findall(r"(?m)^(\w+): .* candidates", done.stderr)) == {
        "reconfigure",
        "layout",
        "plan",
        "schedule",
    }
    assert "UNAUTHENTICATED" in subprocess.run(command, capture_output=True, text=True).stderr


def test_java_runs_all_four_solvers(server, expected, tmp_path):
    command = ["make", "-s", "demo", f"BUILD={tmp_path}", f"TARGET={server.address}"]
    assert figures(output(*command, cwd=ROOT / "clients/java", env=WITH_TOKEN)) == expected


def test_the_grpcurl_recipes_work_through_reflection(server, expected):
    (recipes,) = re.findall(
        r"(?s)```bash\n(grpcurl .*?)```", (ROOT / "docs/clients.md").read_text()
    )
    environment = os.environ | {"SERVER": server.address, "TOKEN": TOKEN}
    text = output(
        "bash", "-euo", "pipefail", "-c", recipes, cwd=EXAMPLES / "yangling", env=environment
    )
    assert "feederforge.v1.LayoutService" in text and "feeder_capacity_kva" in text
    assert json.loads(text[text.rindex("\n{\n") :])["result"]["length_m"] == pytest.approx(
        expected.expected["length_m"]
    )
