"""The alert rules and the dashboard, against a real Prometheus."""

import json
import re
import subprocess
from urllib.parse import quote

import yaml

import feederforge as ff
from checks.conftest import ROOT, TOKEN, output
from tests.support.networks import EXAMPLES
from tests.support.servers import eventually, fetch, free_address

DEPLOY = ROOT / "deploy"


def queries():
    """Return the query of every alert and of every dashboard panel."""
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    (alerts,) = yaml.safe_load((DEPLOY / "chart/alerts.yaml").read_text())["groups"]
    targets = [target for panel in panels for target in panel["targets"]]
    assert targets and alerts["rules"]
    return [entry["expr"] for entry in [*alerts["rules"], *targets]]


def metric_names(query):
    """Return the names in a query that come before labels, a range or its last bracket."""
    without_labels = re.sub(r"\{.*?\}", "{", query)
    return re.findall(r"(\w+)(?=[{\[]|\)$)", without_labels)


def test_promtool_accepts_the_rules_the_configuration_and_the_metrics_names(server):
    output("promtool", "test", "rules", DEPLOY / "prometheus/alerts_test.yaml")
    output("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus/prometheus.yaml")
    output("promtool", "check", "metrics", input=server.metrics())


def test_every_query_runs_and_names_only_metrics_that_prometheus_scrapes(server, tmp_path):
    with ff.connect(server.address, ff.Credentials(TOKEN)) as suite:
        suite.reconfigure(suite.load_network(EXAMPLES / "feeder"))
    job = {
        "job_name": "feederforge",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [server.metrics_address]}],
    }
    (tmp_path / "prometheus.yaml").write_text(json.dumps({"scrape_configs": [job]}))
    address = free_address()

    def ask(query):
        answer = json.loads(fetch(f"http://{address}/api/v1/query?query={quote(query)}"))
        return answer["data"]["result"]

    def scraped():
        try:
            return ask("up == 1")
        except OSError:
            return False

    flags = [f"--config.file={tmp_path}/prometheus.yaml", f"--storage.tsdb.path={tmp_path}/data"]
    with subprocess.Popen(["prometheus", *flags, f"--web.listen-address={address}"]) as prometheus:
        try:
            eventually(scraped)
            for query in queries():
                ask(query)  # raises if Prometheus refuses it
                names = metric_names(query)
                assert names, query
                assert [name for name in names if not ask(name)] == [], query
        finally:
            prometheus.kill()
