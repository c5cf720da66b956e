"""Tokens, TLS and mutual TLS, on real servers."""

import os
import stat
from types import SimpleNamespace

import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import feederforge as ff
from feederforge.transport import channels
from tests.support import command
from tests.support.servers import Server

TOKEN, OLD_TOKEN = "s3cret-for-the-tests", "the-one-before"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secrets"), trustme.CA()
    own = SimpleNamespace(**{name: folder / name for name in ("ca", "pem", "stranger", "tokens")})
    authority.cert_pem.write_to_path(own.ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own.pem)
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own.stranger)
    own.tokens.write_text(f"{TOKEN}\n{OLD_TOKEN}\n")
    own.flags = [
        "--tls-cert",
        own.pem,
        "--tls-key",
        own.pem,
        "--tls-ca",
        own.ca,
        "--token-file",
        own.tokens,
    ]
    own.right = {"token": TOKEN, "ca": own.ca, "certificate": own.pem, "key": own.pem}
    return own


@pytest.fixture(scope="module")
def server(files):
    with Server(
        "all", *files.flags, "--require-client-cert", "--health-listen", "127.0.0.1:0"
    ) as own:
        yield own


@pytest.fixture(scope="module")
def methods(server, files):
    with channels.open_channel(server.address, ff.Credentials(**files.right)) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        return [
            f"/{name}/{method.name}"
            for name in database.get_services()
            if not name.startswith("grpc.health.")
            for service in database.FindFileContainingSymbol(name).service
            for method in service.method
        ]


def outcomes(server, methods, credentials):
    found = set()
    with channels.open_channel(server.address, credentials) as channel:
        for method in methods:
            call = channel.stream_stream(method)(iter([b""]))
            found.add(call.code())
    return found


@pytest.mark.parametrize("token", [None, "wrong", TOKEN[:-1], TOKEN.upper()])
def test_every_call_but_health_refuses_a_missing_or_wrong_token(server, methods, files, token):
    credentials = ff.Credentials(**files.right | {"token": token})
    assert len(methods) > 25
    assert outcomes(server, methods, credentials) == {grpc.StatusCode.UNAUTHENTICATED}
    with channels.open_channel(server.address, credentials) as channel:
        assert (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1
        )


def test_every_call_refuses_a_missing_or_wrong_certificate(server, methods, files):
    for credentials in [
        ff.Credentials(TOKEN),
        ff.Credentials(TOKEN, files.ca),
        ff.Credentials(TOKEN, files.ca, files.stranger, files.stranger),
    ]:
        assert outcomes(server, methods, credentials) == {grpc.StatusCode.UNAVAILABLE}


def test_the_probe_port_serves_health_and_nothing_else(server, feeder33):
    with channels.open_channel(server.health_address) as channel:
        assert (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1
        )
    with (
        ff.connect(server.health_address) as suite,
        pytest.raises(ff.FeederforgeError, match="does not run"),
    ):
        suite.flow(feeder33)


def test_services_prove_themselves_to_each_other_and_log_no_secret(server, files, feeder33, ring):
    with Server(
        "reconfiguration", *files.flags, "--evaluator", server.address, "--log-level", "debug"
    ) as solver:
        with ff.connect(solver.address, ff.Credentials(OLD_TOKEN, files.ca)) as suite:
            assert suite.reconfigure(feeder33).best.loss_kw == pytest.approx(139.551, abs=1e-3)
        with (
            ff.connect(solver.address, ff.Credentials(TOKEN + "x", files.ca)) as suite,
            pytest.raises(ff.AuthenticationError),
        ):
            suite.reconfigure(feeder33)
    assert (
        command.run("reconfigure", ring, "--server", server.address, *files.flags).returncode == 0
    )
    logged = "".join(server.lines + solver.lines) + server.metrics() + repr(ff.Credentials(TOKEN))
    assert "UNAUTHENTICATED" in logged
    assert not any(secret in logged for secret in (TOKEN, OLD_TOKEN, "PRIVATE KEY"))


def test_listening_beyond_loopback_needs_credentials_or_a_flag(files):
    for flags in ([], ["--token-file", files.tokens], files.flags[:4]):
        done = command.run("serve", "maintenance", "--listen", "0.0.0.0:0", *flags, timeout=120)
        assert done.returncode == 2 and "--allow-insecure" in done.stderr


def test_a_key_that_is_not_the_certificates_is_refused(files):
    flags = ["--tls-cert", files.pem, "--tls-key", files.stranger, "--listen", "127.0.0.1:0"]
    done = command.run("serve", "maintenance", *flags, timeout=120)
    assert done.returncode == 2 and "must be PEM" in done.stderr


def test_the_embedded_socket_is_private_to_its_user(suite):
    folder = os.path.dirname(suite.target.removeprefix("unix:"))
    assert stat.S_IMODE(os.stat(folder).st_mode) == 0o700
