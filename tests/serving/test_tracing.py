"""Traces, as a collector of our own receives them."""

import http.server
import threading

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

import feederforge as ff
from tests.support.servers import Server, eventually


@pytest.fixture
def collector():
    """An OTLP collector on loopback. Its `spans` are those received so far."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
                for scope in resource.scope_spans:
                    self.server.spans.extend(scope.spans)
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as collector:
        collector.spans = []
        threading.Thread(target=collector.serve_forever, daemon=True).start()
        yield collector
        collector.shutdown()


@pytest.mark.slow
def test_a_trace_follows_a_solve_into_the_evaluator(collector, feeder33):
    spans = collector.spans
    environment = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{collector.server_port}",
        "OTEL_BSP_SCHEDULE_DELAY": "100",
        "no_proxy": "127.0.0.1",
    }
    with (
        Server("evaluator", environment=environment) as evaluator,
        Server(
            "reconfiguration", "--evaluator", evaluator.address, environment=environment
        ) as solver,
        ff.connect(solver.address) as suite,
    ):
        suite.reconfigure(feeder33)
        eventually(lambda: {"Reconfigure", "Evaluate", "RunFlow"} <= {span.name for span in spans})
    (root,) = (span for span in spans if span.name == "Reconfigure")
    parents = {(span.trace_id, span.parent_span_id) for span in spans if span is not root}
    assert parents == {(root.trace_id, root.span_id)}
