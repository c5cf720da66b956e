"""Who may call a server, and how it proves itself to the services that it calls."""

import hashlib
import hmac
import ssl
from collections.abc import Iterable

import grpc

from feederforge.transport import channels
from feederforge_services.base.errors import InputError
from feederforge_services.serving.settings import Settings


class Security:
    """A server's tokens and certificates. It refuses settings that would leave it open."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        tokens = channels.read_tokens(settings.token_file) if settings.token_file else []
        self._digests = [hashlib.sha256(f"Bearer {token}".encode()).digest() for token in tokens]
        if bool(settings.tls_cert) != bool(settings.tls_key):
            raise InputError("--tls-cert and --tls-key must be given together.")
        if settings.require_client_cert and not (settings.tls_cert and settings.tls_ca):
            raise InputError("--require-client-cert needs --tls-cert, --tls-key and --tls-ca.")
        guarded = settings.tls_cert and (tokens or settings.require_client_cert)
        if not (guarded or settings.allow_insecure or channels.is_loopback(settings.listen)):
            raise InputError(
                f"Anyone who reaches {settings.listen} could use this server, or read its traffic. Give "
                "--tls-cert and --tls-key, with --token-file or --require-client-cert; or --allow-insecure."
            )
        self.outgoing = channels.Credentials(
            token=tokens[0] if tokens else None,
            ca=settings.tls_ca or None,
            certificate=settings.tls_cert or None,
            key=settings.tls_key or None,
            server_name=settings.tls_server_name or None,
        )

    def server_credentials(self) -> grpc.ServerCredentials | None:
        """Return the TLS credentials, if any. Renewed files are taken up by new connections."""
        settings = self._settings
        if not settings.tls_cert:
            return None

        def load() -> grpc.ServerCertificateConfiguration:
            paths = settings.tls_key, settings.tls_cert, settings.tls_ca
            key, chain, ca = (channels.read_secret(path) if path else None for path in paths)
            try:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
                if settings.tls_ca:
                    context.load_verify_locations(settings.tls_ca)
            except ssl.SSLError:
                raise InputError(
                    "The TLS files must be PEM, with a key that is the certificate's."
                ) from None
            assert key and chain
            return grpc.ssl_server_certificate_configuration([(key, chain)], ca)

        def renew() -> grpc.ServerCertificateConfiguration | None:
            try:
                return load()
            except (InputError, OSError):  # half written: keep what there is
                return None

        return grpc.dynamic_ssl_server_credentials(load(), renew, settings.require_client_cert)  # type: ignore[arg-type]

    def admits(self, metadata: Iterable[tuple[str, str | bytes]]) -> bool:
        """Return whether a call has one of the tokens, or none is needed."""
        if not self._digests:
            return True
        given = str(dict(metadata).get("authorization", ""))
        digest = hashlib.sha256(given.encode(errors="replace")).digest()
        return any(hmac.compare_digest(digest, known) for known in self._digests)
