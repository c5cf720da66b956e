"""The chart on a real API server, and its containers and Compose's as plain processes."""

import base64
import json
import os
import re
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
from tests.support.networks import EXAMPLES
from tests.support.servers import Server, eventually, free_address

CHART = ROOT / "deploy/chart"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The environment in which helm and kubectl reach an API server of our own."""
    folder, authority = tmp_path_factory.mktemp("cluster"), trustme.CA()
    store, peers, api = free_address(), free_address(), free_address()
    own = authority.issue_cert("127.0.0.1")
    own.private_key_pem.write_to_path(folder / "key")
    own.cert_chain_pems[0].write_to_path(folder / "cert")
    authority.cert_pem.write_to_path(folder / "ca")
    (folder / "tokens").write_text(f"{TOKEN},admin,1,system:masters\n")
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "own",
        "clusters": [
            {
                "name": "own",
                "cluster": {
                    "server": f"https://{api}",
                    "certificate-authority": str(folder / "ca"),
                },
            }
        ],
        "users": [{"name": "own", "user": {"token": TOKEN}}],
        "contexts": [{"name": "own", "context": {"cluster": "own", "user": "own"}}],
    }
    (folder / "config").write_text(json.dumps(config))
    environment = os.environ | {
        "KUBECONFIG": str(folder / "config"),
        "HOME": str(folder),
        "no_proxy": "127.0.0.1",
    }
    commands = [
        f"etcd --data-dir=etcd --listen-client-urls=http://{store} --advertise-client-urls=http://{store} "
        f"--listen-peer-urls=http://{peers}",
        f"kube-apiserver --etcd-servers=http://{store} --bind-address=127.0.0.1 --advertise-address=127.0.0.1 "
        f"--secure-port={api.partition(':')[2]} --tls-cert-file=cert --tls-private-key-file=key "
        "--token-auth-file=tokens --service-account-key-file=key --service-account-signing-key-file=key "
        "--service-account-issuer=checks --service-cluster-ip-range=10.96.0.0/24 --endpoint-reconciler-type=none",
    ]
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        for command in commands:
            process = stack.enter_context(
                subprocess.Popen(
                    command.split(), cwd=folder, stdout=log, stderr=log, env=environment
                )
            )
            stack.callback(process.kill)
        ready = ["kubectl", "get", "namespace", "default"]
        eventually(
            lambda: not subprocess.run(ready, capture_output=True, env=environment).returncode
        )
        yield environment


@pytest.fixture(scope="module")
def installed(cluster):
    """The release's objects, as the API server holds them."""
    output(
        "kubectl",
        "label",
        "namespace",
        "default",
        "pod-security.kubernetes.io/warn=restricted",
        env=cluster,
    )
    output("helm", "install", "grid", CHART, "--set", "tls.requireClientCert=true", env=cluster)
    kinds = "deployments,services,secrets,hpa,pdb,networkpolicies"
    items = json.loads(
        output(
            "kubectl",
            "get",
            kinds,
            "-l",
            "app.kubernetes.io/name=feederforge",
            "-o",
            "json",
            env=cluster,
        )
    )
    return {(own["kind"], own["metadata"]["name"]): own for own in items["items"]}


@pytest.mark.parametrize(
    "values",
    [
        "monitoring.operator=true",
        "tls.enabled=false,services.layout.enabled=false,defaults.maxReplicas=2",
    ],
)
def test_the_chart_passes_lint(values):
    output("helm", "lint", "--strict", CHART, "--set", values)


def test_the_api_server_takes_the_chart_as_restricted_pods_and_an_upgrade_keeps_its_secrets(
    cluster, installed
):
    assert len(installed) == 5 * 4 + 2 + 1
    assert installed["Service", "grid-evaluator"]["spec"]["clusterIP"] == "None"
    manifests = output(
        "helm", "template", "other", CHART, "--set", "tls.enabled=false,defaults.maxReplicas=2"
    )
    output(
        "kubectl",
        "create",
        "--dry-run=server",
        "--warnings-as-errors",
        "-f",
        "-",
        input=manifests,
        env=cluster,
    )
    output("helm", "upgrade", "grid", CHART, env=cluster)
    for name in ("grid-token", "grid-tls"):
        now = json.loads(output("kubectl", "get", "secret", name, "-o", "json", env=cluster))
        assert now["data"] == installed["Secret", name]["data"]


def test_the_charts_commands_environment_and_secrets_serve_every_job(installed, tmp_path):
    """What a cluster would provide is replaced: addresses by loopback ones, and volumes by folders."""
    for name in ("token", "tls"):
        (tmp_path / name).mkdir()
        for file, content in installed["Secret", f"grid-{name}"]["data"].items():
            (tmp_path / name / file).write_bytes(base64.b64decode(content))
    addresses = {name: free_address() for name in settings.SERVICES}

    def local(value):
        value = re.sub(r"grid-(\w+):50051", lambda found: addresses[found[1]], value)
        return re.sub(r"0\.0\.0\.0:\d+", "127.0.0.1:0", value).replace(
            "/etc/feederforge", str(tmp_path)
        )

    tls = [tmp_path / "tls" / name for name in ("ca.crt", "tls.crt", "tls.key")]
    credentials = ff.Credentials(
        (tmp_path / "token/tokens").read_text(), *tls, server_name="grid-layout.default.svc"
    )
    with ExitStack() as stack:
        suites = {}
        for name, address in addresses.items():
            (container,) = installed["Deployment", f"grid-{name}"]["spec"]["template"]["spec"][
                "containers"
            ]
            environment = {own["name"]: local(own["value"]) for own in container["env"]}
            server = stack.enter_context(
                Server(*container["args"][1:], environment=environment, listen=address)
            )
            with channels.open_channel(server.health_address) as channel:
                assert (
                    health_pb2_grpc.HealthStub(channel)
                    .Check(health_pb2.HealthCheckRequest())
                    .status
                    == 1
                )
            suites[name] = stack.enter_context(ff.connect(address, credentials))
        network = suites["maintenance"].load_network(EXAMPLES / "feeder")
        site, catalogue = (
            suites["layout"].load_site(EXAMPLES / "yangling"),
            suites["conductors"].load_catalogue(EXAMPLES / "standard"),
        )
        results = [
            suites["reconfiguration"].reconfigure(network),
            suites["layout"].layout(site),
            suites["conductors"].size(network, catalogue, economics()),
            suites["maintenance"].schedule(
                suites["maintenance"].load_works(EXAMPLES / "outages"), network=network
            ),
        ]
    assert all(0 < own.summary.status <= ff.SolveStatus.SOLVE_STATUS_FEASIBLE for own in results)


def test_composes_commands_are_valid_settings_and_its_files_exist(monkeypatch):
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    for name in settings.SERVICES:
        for variable, value in services[name]["environment"].items():
            monkeypatch.setenv(variable, value)
        parsed = settings.parse(services[name]["command"][1:])
        assert (parsed.service, parsed.allow_insecure) == (name, True)
    mounts = [
        own.partition(":")[0] for service in services.values() for own in service.get("volumes", ())
    ]
    assert mounts and all((ROOT / "deploy" / own).is_file() for own in mounts)
