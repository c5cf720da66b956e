"""Channels to the services: balancing, keep-alive, TLS and tokens. The services use these too."""

import ipaddress
import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from feederforge.errors import RETRY_HINT as RETRY_HINT  # the services take these from here
from feederforge.errors import TOO_LARGE as TOO_LARGE
from feederforge.errors import InputError

PathLike = str | os.PathLike[str]
Metadata = Callable[[], Iterable[tuple[str, str]]]

MAX_MESSAGE_BYTES = 512 * 2**20
PING_MILLISECONDS = 2000
SILENCE_MILLISECONDS = 6000  # after an unanswered ping, a server counts as hung


def read_secret(path: PathLike) -> bytes:
    """Read a file of tokens, keys or certificates."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}).") from None


def read_tokens(path: PathLike) -> list[str]:
    """Read a file with a token on each line."""
    tokens = read_secret(path).decode("utf-8-sig", errors="replace").split()
    if not tokens:
        raise InputError(f"{path}: it holds no token.")
    return tokens


@dataclass(frozen=True)
class Credentials:
    """How to reach a secured server. TLS is used if `tls` is set or a PEM file is given."""

    token: str | None = field(default=None, repr=False)
    ca: PathLike | None = None  # that signed the server's certificate. Default: the public ones.
    certificate: PathLike | None = None  # the caller's own, for mutual TLS
    key: PathLike | None = None
    server_name: str | None = None  # in the server's certificate, if that is not the target's
    tls: bool = False

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.key):
            raise InputError("A certificate and its key must be given together.")
        if self.token and not re.fullmatch(r"[!-~]+", self.token):
            raise InputError("A token must be printable ASCII without spaces.")


def is_loopback(address: str) -> bool:
    """Return whether only this machine can reach an address."""
    host = address.rpartition(":")[0].strip("[]")
    if address.startswith("unix:") or host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def is_one_server(target: str) -> bool:
    """Return whether a target names a single address, so that there are no replicas to look for."""
    return bool(re.fullmatch(r"unix:.*|(ipv[46]:)?([\d.]+|\[[\w:]+\]|localhost):\d+", target))


def open_channel(
    target: str, credentials: Credentials | None = None, metadata: Metadata | None = None
) -> grpc.Channel:
    """Open a channel that spreads its calls over all of the target's addresses.

    `metadata` is asked, at each call, for headers to add.
    """
    credentials = credentials or Credentials()
    options = _channel_options(target, credentials.server_name)
    if credentials.tls or credentials.ca or credentials.certificate:
        channel = grpc.secure_channel(target, _tls_credentials(credentials), options)
    else:
        channel = grpc.insecure_channel(target, options)
    if not credentials.token and not metadata:
        return channel
    return grpc.intercept_channel(channel, _HeaderInterceptor(credentials.token, metadata))


def _channel_options(target: str, server_name: str | None) -> list[tuple[str, int | str]]:
    options: dict[str, int | str] = {
        "max_send_message_length": MAX_MESSAGE_BYTES,
        "max_receive_message_length": MAX_MESSAGE_BYTES,
        "service_config": json.dumps({"loadBalancingConfig": [{"round_robin": {}}]}),
        "initial_reconnect_backoff_ms": 100,
        "max_reconnect_backoff_ms": 2000,
        "dns_min_time_between_resolutions_ms": 2000,
        "use_local_subchannel_pool": 1,
    }
    if not target.startswith("unix:"):
        options |= {
            "keepalive_time_ms": PING_MILLISECONDS,
            "keepalive_timeout_ms": SILENCE_MILLISECONDS,
            "http2.ping_timeout_ms": SILENCE_MILLISECONDS,
            "http2.max_pings_without_data": 0,
        }
    if re.match(r"(dns:/*)?(localhost|127\.|0\.0\.0\.0|\[::1?\])|ipv[46]:", target):
        options["enable_http_proxy"] = 0  # this machine, or a list of addresses
    if server_name:
        options["ssl_target_name_override"] = server_name
    return [(f"grpc.{name}", value) for name, value in options.items()]


def _tls_credentials(credentials: Credentials) -> grpc.ChannelCredentials:
    def read(path: PathLike | None) -> bytes | None:
        return read_secret(path) if path else None

    return grpc.ssl_channel_credentials(
        root_certificates=read(credentials.ca),
        private_key=read(credentials.key),
        certificate_chain=read(credentials.certificate),
    )


class _HeaderInterceptor(
    grpc.UnaryUnaryClientInterceptor,
    grpc.UnaryStreamClientInterceptor,
    grpc.StreamStreamClientInterceptor,
):
    """Adds the bearer token and the caller's metadata to every call."""

    def __init__(self, token: str | None, metadata: Metadata | None) -> None:
        self._token = token
        self._metadata = metadata

    def _intercept(self, continuation: Any, client_call_details: Any, request: Any) -> Any:
        headers = list(client_call_details.metadata or ())
        if self._token:
            headers.append(("authorization", f"Bearer {self._token}"))
        if self._metadata:
            headers.extend(self._metadata())
        return continuation(client_call_details._replace(metadata=headers), request)

    intercept_unary_unary = _intercept
    intercept_unary_stream = _intercept
    intercept_stream_stream = _intercept  # type: ignore[assignment]
