"""OpenTelemetry traces, if OTEL_EXPORTER_OTLP_ENDPOINT is set and the `tracing` extra installed."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from feederforge_services.base.errors import InputError

ENDPOINTS = ("OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")


class Tracing:
    """A span for each call.

    OpenTelemetry's own gRPC interceptors would put errors' texts, which quote users' data, in spans.
    """

    def __init__(self, service: str, wanted: bool = True) -> None:
        self.enabled = wanted and any(map(os.environ.get, ENDPOINTS))
        if not self.enabled:
            return
        try:
            from opentelemetry import propagate, trace
            from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
            from opentelemetry.sdk.resources import Resource
            from opentelemetry.sdk.trace import TracerProvider, export
        except ImportError:
            raise InputError(
                "Traces need the tracing extra: install feederforge[tracing]."
            ) from None
        name = os.environ.get("OTEL_SERVICE_NAME", f"feederforge-{service}")
        self._provider = TracerProvider(resource=Resource.create({"service.name": name}))
        self._provider.add_span_processor(export.BatchSpanProcessor(OTLPSpanExporter()))
        self._tracer = self._provider.get_tracer("feederforge")
        self._propagate = propagate
        self._kind = trace.SpanKind.SERVER

    @contextmanager
    def span(self, method: str, metadata: Any) -> Iterator[None]:
        """Trace the block, as part of the caller's trace."""
        if not self.enabled:
            yield
            return
        parent = self._propagate.extract(dict(metadata))
        with self._tracer.start_as_current_span(
            method,
            context=parent,
            kind=self._kind,
            attributes={"rpc.system": "grpc"},
            record_exception=False,
            set_status_on_exception=False,
        ):
            yield

    def headers(self) -> Iterable[tuple[str, str]]:
        """Return the metadata with which an outgoing call joins the current span."""
        carrier: dict[str, str] = {}
        self._propagate.inject(carrier)
        return carrier.items()

    def close(self) -> None:
        if self.enabled:
            self._provider.shutdown()
