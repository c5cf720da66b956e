"""Busy servers, oversized requests, deadlines, cancellation and traces."""

import asyncio
import http.server
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

import feederforge as ff
from feederforge_services.serving.settings import available_cores
from tests.support import networks, outcomes, sites
from tests.support.networks import WIDE_LIMITS, generated, matpower_case
from tests.support.plans import economics
from tests.support.servers import Server, eventually
from tests.support.sites import scattered

ACTIVE = "feederforge_active_solves"


@pytest.fixture(scope="module")
def server():
    with Server(
        "all", "--max-solves", 1, "--max-message-mib", 1, "--max-solve-seconds", 900
    ) as own:
        yield own


@pytest.fixture(scope="module")
def remote(server):
    with ff.connect(server.address) as own:
        yield own


@pytest.fixture(scope="module")
def long_solves(remote):
    network, month = (
        remote.load_network(matpower_case("case136ma")),
        remote.load_works(networks.EXAMPLES / "month56"),
    )
    catalogue, site = ff.Catalogue(sites.CABLES), scattered(12)
    return {
        "reconfigure": lambda **own: remote.reconfigure(
            network, limits=WIDE_LIMITS, time_limit=900, **own
        ),
        "layout": lambda **own: remote.layout(
            scattered(70), feeder_capacity_kva=1100, time_limit=900, **own
        ),
        "plan": lambda **own: remote.plan(
            site, catalogue, economics(), method="ga", iterations=10**6, **own
        ),
        "schedule": lambda **own: remote.schedule(month, method="ipso", iterations=10**6, **own),
    }


@pytest.mark.parametrize("job", ["reconfigure", "layout", "plan", "schedule"])
def test_cancelling_ends_the_solve(server, long_solves, job):
    cancel = ff.Cancellation()
    with pytest.raises(ff.CancelledError) as caught:
        long_solves[job](cancel=cancel, on_incumbent=lambda _: cancel.cancel())
    assert caught.value.incumbent is not None
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_a_deadline_gets_the_best_so_far(long_solves):
    result = long_solves["schedule"](timeout=8)
    assert (result.summary.stop_reason, result.summary.status) == ("deadline", outcomes.FEASIBLE)


def test_a_full_service_refuses_with_a_retry_hint_and_the_others_go_on(
    server, remote, long_solves, feeder33
):
    cancel = ff.Cancellation()
    with ThreadPoolExecutor(1) as threads:
        threads.submit(long_solves["layout"], cancel=cancel)
        try:
            eventually(lambda: server.metric(ACTIVE) == 1)
            with pytest.raises(ff.BusyError) as caught:
                remote.layout(scattered(3))
            assert caught.value.retry_after == 1
            assert remote.reconfigure(feeder33).summary.status == outcomes.OPTIMAL
        finally:
            cancel.cancel()
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_asyncio_runs_calls_side_by_side_and_cancels_them(server, remote, long_solves, feeder33):
    async def main():
        endless = asyncio.create_task(remote.run(long_solves["schedule"]))
        flow = await remote.run(remote.flow, feeder33)
        await asyncio.to_thread(eventually, lambda: server.metric(ACTIVE) == 1)
        endless.cancel()
        return flow

    assert asyncio.run(main()).loss_kw == pytest.approx(202.677, abs=1e-3)
    eventually(lambda: server.metric(ACTIVE) == 0)


def test_past_a_stated_limit_comes_a_clear_refusal(remote, feeder33):
    with pytest.raises(ff.TooLargeError):
        remote.flow(generated(20_000, 1))
    with pytest.raises(ff.InputError, match="at most 900"):
        remote.reconfigure(feeder33, time_limit=901)
    with pytest.raises(ff.InputError, match="population"):
        remote.reconfigure(feeder33, method="abc", population=10_001)
    with pytest.raises(ff.InputError, match="fuzzy-pso takes at most"):
        remote.layout(scattered(400), method="fuzzy-pso")


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_threads_follow_the_containers_cpu_limit(tmp_path, files, most):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == (most or available_cores(tmp_path / "none"))


def test_a_trace_follows_a_solve_into_the_evaluator(feeder33):
    spans = []

    class Collector(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            sent = ExportTraceServiceRequest.FromString(
                self.rfile.read(int(self.headers["Content-Length"]))
            )
            spans.extend(
                span
                for own in sent.resource_spans
                for scope in own.scope_spans
                for span in scope.spans
            )
            self.send_response(200)
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Collector) as collector:
        threading.Thread(target=collector.serve_forever, daemon=True).start()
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
            eventually(
                lambda: {"Reconfigure", "Evaluate", "RunFlow"} <= {span.name for span in spans}
            )
        collector.shutdown()
    (root,) = (span for span in spans if span.name == "Reconfigure")
    assert {(span.trace_id, span.parent_span_id) for span in spans if span is not root} == {
        (root.trace_id, root.span_id)
    }
