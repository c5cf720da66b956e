"""The chart on a real API server, and its containers and Compose's as plain processes."""

import base64
import json
import os
import re
import shlex
import subprocess
from contextlib import ExitStack

import pytest
import trustme
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

import feederforge as ff
from benchmarks.conductors import economics
from checks.conftest import ROOT, TOKEN, output
from feederforge.transport import channels
from feederforge_services.serving import settings
from tests.support import surface
from tests.support.networks import EXAMPLES
from tests.support.servers import Server, eventually, free_address

CHART = ROOT / "deploy/chart"
pytestmark = pytest.mark.xdist_group("cluster")  # one worker starts the API server for them all


def write_cluster_files(folder, api_address):
    """Write the API server's certificate and token, and a kubeconfig that trusts and uses them."""
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_pem.write_to_path(folder / "key")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert")
    authority.cert_pem.write_to_path(folder / "ca")
    (folder / "tokens").write_text(f"{TOKEN},admin,1,system:masters\n")
    cluster = {"server": f"https://{api_address}", "certificate-authority": str(folder / "ca")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "checks",
        "clusters": [{"name": "checks", "cluster": cluster}],
        "users": [{"name": "checks", "user": {"token": TOKEN}}],
        "contexts": [{"name": "checks", "context": {"cluster": "checks", "user": "checks"}}],
    }
    (folder / "config").write_text(json.dumps(config))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A function that runs a helm or kubectl command against an API server of our own."""
    folder = tmp_path_factory.mktemp("cluster")
    store = free_address()
    api = free_address()
    write_cluster_files(folder, api)
    environment = os.environ | {
        "KUBECONFIG": str(folder / "config"),
        "HOME": str(folder),
        "no_proxy": "127.0.0.1",
    }
    etcd = [
        "etcd",
        "--data-dir=etcd",
        f"--listen-client-urls=http://{store}",
        f"--advertise-client-urls=http://{store}",
        f"--listen-peer-urls=http://{free_address()}",
    ]
    api_server = [
        "kube-apiserver",
        f"--etcd-servers=http://{store}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        f"--secure-port={api.partition(':')[2]}",
        "--tls-cert-file=cert",
        "--tls-private-key-file=key",
        "--token-auth-file=tokens",
        "--service-account-key-file=key",
        "--service-account-signing-key-file=key",
        "--service-account-issuer=checks",
        "--service-cluster-ip-range=10.96.0.0/24",
        "--endpoint-reconciler-type=none",
    ]

    def is_ready():
        command = ["kubectl", "get", "namespace", "default"]
        return subprocess.run(command, capture_output=True, env=environment).returncode == 0

    def run(command, *arguments, **options):
        return output(*shlex.split(command), *arguments, env=environment, **options)

    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        for command in (etcd, api_server):
            process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, env=environment)
            stack.enter_context(process)
            stack.callback(process.kill)
        eventually(is_ready)
        yield run


@pytest.fixture(scope="module")
def installed(cluster):
    """The release's objects by kind and name, as the API server holds them."""
    cluster("kubectl label namespace default pod-security.kubernetes.io/warn=restricted")
    cluster("helm install --set tls.requireClientCert=true grid", CHART)
    kinds = "deployments,services,secrets,hpa,pdb,networkpolicies"
    found = json.loads(
        cluster(f"kubectl get {kinds} -l app.kubernetes.io/name=feederforge -o json")
    )
    return {(item["kind"], item["metadata"]["name"]): item for item in found["items"]}


@pytest.mark.parametrize(
    "values",
    [
        "monitoring.operator=true",
        "tls.enabled=false,services.layout.enabled=false,defaults.maxReplicas=2",
    ],
)
def test_the_chart_passes_lint(values):
    output("helm", "lint", "--strict", CHART, "--set", values)


@pytest.mark.parametrize("record", surface.RECORDS, ids=lambda path: path.stem)
def test_the_chart_keeps_every_released_value(record):
    released = json.loads(record.read_text())["chart_values"]
    present = surface.chart_values(CHART)
    assert released
    assert {path: present.get(path) for path in released} == released


def test_the_api_server_takes_the_chart_as_restricted_pods(cluster, installed):
    # Each service has a deployment, a service, an autoscaler and a disruption budget.
    # Then there are two secrets and a network policy.
    assert len(installed) == 5 * 4 + 2 + 1
    assert installed["Service", "grid-evaluator"]["spec"]["clusterIP"] == "None"
    manifests = cluster("helm template --set tls.enabled=false,defaults.maxReplicas=2 other", CHART)
    cluster("kubectl create --dry-run=server --warnings-as-errors -f -", input=manifests)


def test_an_upgrade_keeps_the_secrets(cluster, installed):
    cluster("helm upgrade grid", CHART)
    for name in ("grid-token", "grid-tls"):
        upgraded = json.loads(cluster(f"kubectl get secret {name} -o json"))
        assert upgraded["data"] == installed["Secret", name]["data"]


def container_as_process(deployment, addresses, name, secrets):
    """Start a deployment's container, with loopback addresses, and a folder for its volumes."""
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    environment = {}
    for variable in container["env"]:
        value = re.sub(r"grid-(\w+):50051", lambda found: addresses[found[1]], variable["value"])
        value = re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", value)
        environment[variable["name"]] = value.replace("/etc/feederforge", str(secrets))
    return Server(*container["args"][1:], environment=environment, listen=addresses[name])


def is_serving(health_address):
    with channels.open_channel(health_address) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    return health.status == health.SERVING


def test_the_charts_commands_environment_and_secrets_serve_every_job(installed, tmp_path):
    for name in ("token", "tls"):
        (tmp_path / name).mkdir()
        for file, content in installed["Secret", f"grid-{name}"]["data"].items():
            (tmp_path / name / file).write_bytes(base64.b64decode(content))
    credentials = ff.Credentials(
        token=(tmp_path / "token/tokens").read_text(),
        ca=tmp_path / "tls/ca.crt",
        certificate=tmp_path / "tls/tls.crt",
        key=tmp_path / "tls/tls.key",
        server_name="grid-layout.default.svc",
    )
    addresses = {name: free_address() for name in settings.SERVICES}
    with ExitStack() as stack:
        suites = {}
        for name, address in addresses.items():
            deployment = installed["Deployment", f"grid-{name}"]
            server = container_as_process(deployment, addresses, name, tmp_path)
            stack.enter_context(server)
            assert is_serving(server.health_address)
            suites[name] = stack.enter_context(ff.connect(address, credentials))
        network = suites["maintenance"].load_network(EXAMPLES / "feeder")
        works = suites["maintenance"].load_works(EXAMPLES / "outages")
        site = suites["layout"].load_site(EXAMPLES / "yangling")
        catalogue = suites["conductors"].load_catalogue(EXAMPLES / "standard")
        results = [
            suites["reconfiguration"].reconfigure(network),
            suites["layout"].layout(site),
            suites["conductors"].size(network, catalogue, economics()),
            suites["maintenance"].schedule(works, network=network),
        ]
    within_limits = {ff.SolveStatus.SOLVE_STATUS_OPTIMAL, ff.SolveStatus.SOLVE_STATUS_FEASIBLE}
    assert {result.summary.status for result in results} <= within_limits


def test_composes_commands_are_valid_settings_and_its_files_exist(monkeypatch):
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    for name in settings.SERVICES:
        for variable, value in services[name]["environment"].items():
            monkeypatch.setenv(variable, value)
        parsed = settings.parse(services[name]["command"][1:])
        assert parsed.service == name
        assert parsed.allow_insecure
    volumes = [volume for service in services.values() for volume in service.get("volumes", ())]
    assert volumes
    for volume in volumes:
        assert (ROOT / "deploy" / volume.partition(":")[0]).is_file()
