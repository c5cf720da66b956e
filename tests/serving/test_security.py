"""Tokens, TLS and mutual TLS, on real servers."""

import os
import stat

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

TOKEN = "s3cret-for-the-tests"
OLD_TOKEN = "the-one-before"


class SecretFiles:
    """An authority, a certificate that it signed and one that it did not, and the tokens."""

    def __init__(self, folder):
        self.ca = folder / "ca"
        self.pem = folder / "pem"  # with its key, as is the stranger's
        self.stranger = folder / "stranger"
        self.tokens = folder / "tokens"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        for issuer, path in [(authority, self.pem), (trustme.CA(), self.stranger)]:
            issuer.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(path)
        self.tokens.write_text(f"{TOKEN}\n{OLD_TOKEN}\n")

        self.certificate_flags = ["--tls-cert", self.pem, "--tls-key", self.pem]
        self.flags = [*self.certificate_flags, "--tls-ca", self.ca, "--token-file", self.tokens]

    def credentials(self, token):
        """Return credentials with the right certificates and this token."""
        return ff.Credentials(token=token, ca=self.ca, certificate=self.pem, key=self.pem)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return SecretFiles(tmp_path_factory.mktemp("secrets"))


@pytest.fixture(scope="module")
def server(files):
    with Server(
        "all", *files.flags, "--require-client-cert", "--health-listen", "127.0.0.1:0"
    ) as server:
        yield server


@pytest.fixture(scope="module")
def methods(server, files):
    """The path of every call that the server has, but for health."""
    with channels.open_channel(server.address, files.credentials(TOKEN)) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        return [
            f"/{name}/{method.name}"
            for name in database.get_services()
            if not name.startswith("grpc.health.")
            for service in database.FindFileContainingSymbol(name).service
            for method in service.method
        ]


def status_codes(server, methods, credentials):
    """Make each call with an empty request, and return the codes that come back."""
    with channels.open_channel(server.address, credentials) as channel:
        return {channel.stream_stream(method)(iter([b""])).code() for method in methods}


def is_serving(address, credentials=None):
    with channels.open_channel(address, credentials) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    return health.status == health.SERVING


@pytest.mark.parametrize("token", [None, "wrong", TOKEN[:-1], TOKEN.upper()])
def test_every_call_but_health_refuses_a_missing_or_wrong_token(server, methods, files, token):
    credentials = files.credentials(token)
    assert len(methods) > 25
    assert status_codes(server, methods, credentials) == {grpc.StatusCode.UNAUTHENTICATED}
    assert is_serving(server.address, credentials)


def test_every_call_refuses_a_missing_or_wrong_certificate(server, methods, files):
    for credentials in [
        ff.Credentials(TOKEN),
        ff.Credentials(TOKEN, files.ca),
        ff.Credentials(TOKEN, files.ca, files.stranger, files.stranger),
    ]:
        assert status_codes(server, methods, credentials) == {grpc.StatusCode.UNAVAILABLE}


def test_the_probe_port_serves_health_and_nothing_else(server, feeder33):
    assert is_serving(server.health_address)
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
    done = command.run("reconfigure", ring, "--server", server.address, *files.flags)
    assert done.returncode == 0
    logged = "".join(server.lines + solver.lines) + server.metrics() + repr(ff.Credentials(TOKEN))
    assert "UNAUTHENTICATED" in logged
    assert not any(secret in logged for secret in (TOKEN, OLD_TOKEN, "PRIVATE KEY"))


def test_listening_beyond_loopback_needs_credentials_or_a_flag(files):
    for flags in ([], ["--token-file", files.tokens], files.certificate_flags):
        done = command.run("serve", "maintenance", "--listen", "0.0.0.0:0", *flags, timeout=120)
        assert done.returncode == 2 and "--allow-insecure" in done.stderr


def test_a_key_that_is_not_the_certificates_is_refused(files):
    flags = ["--tls-cert", files.pem, "--tls-key", files.stranger, "--listen", "127.0.0.1:0"]
    done = command.run("serve", "maintenance", *flags, timeout=120)
    assert done.returncode == 2 and "must be PEM" in done.stderr


def test_the_embedded_socket_is_private_to_its_user(suite):
    folder = os.path.dirname(suite.target.removeprefix("unix:"))
    assert stat.S_IMODE(os.stat(folder).st_mode) == 0o700
