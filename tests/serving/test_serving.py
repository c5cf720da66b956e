"""The services as processes: health, reflection, metrics, logs, and how they end."""

import contextlib
import json
import signal
import subprocess

import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import feederforge as ff
from feederforge.transport import channels
from tests.support import networks, outcomes
from tests.support.command import COMMAND, run
from tests.support.networks import WIDE_LIMITS, matpower_case
from tests.support.servers import Server, eventually


@pytest.fixture(scope="module")
def server():
    with Server("all") as server:
        yield server


def test_health_and_reflection_cover_every_service(server):
    with channels.open_channel(server.address) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        ours = [name for name in database.get_services() if name.startswith("feederforge.")]
        assert "feederforge.v1.ReconfigurationService" in ours
        for name in ours:
            assert database.FindFileContainingSymbol(name).service
            health = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=name)
            )
            assert health.status == health.SERVING


def test_calls_are_counted_and_logged_as_json(server, feeder33):
    with ff.connect(server.address) as suite:
        suite.reconfigure(feeder33)
        with pytest.raises(ff.InputError):
            suite.flow(feeder33, ['"\n{forged'])
    assert server.metric('feederforge_rpcs_total{code="INVALID_ARGUMENT",method="RunFlow"}') == 1
    assert server.metric("feederforge_candidates_total") > 50_000
    assert "forged" not in server.metrics()
    eventually(lambda: any("forged" in line for line in server.lines))
    assert all("event" in json.loads(line) for line in server.lines)


def test_a_solver_alone_reads_files_and_solves_through_its_evaluator(server):
    environment = {"FEEDERFORGE_EVALUATOR": server.address}
    with (
        Server("reconfiguration", environment=environment) as solver,
        ff.connect(solver.address) as suite,
    ):
        result = suite.reconfigure(suite.load_network(matpower_case("case33bw")))
    assert result.best.loss_kw == pytest.approx(139.551, abs=1e-3)


@pytest.mark.slow
def test_maintenance_needs_only_an_evaluator_to_ask_the_network(server):
    with (
        Server("maintenance", "--evaluator", server.address) as solver,
        ff.connect(solver.address) as suite,
    ):
        works = suite.load_works(networks.EXAMPLES / "outages")
        network = suite.load_network(networks.EXAMPLES / "feeder")
        assert suite.schedule(works, network=network).outages


@pytest.mark.slow
def test_on_sigterm_a_solve_returns_its_best_so_far():
    with Server("all") as server, ff.connect(server.address) as suite:
        result = suite.reconfigure(
            suite.load_network(matpower_case("case136ma")),
            limits=WIDE_LIMITS,
            time_limit=600,
            on_incumbent=lambda _: server.process.terminate(),
        )
        assert server.process.wait(60) == 0
    assert (result.summary.stop_reason, result.summary.status) == ("shutdown", outcomes.FEASIBLE)
    assert result.check.loss_kw == pytest.approx(result.best.loss_kw, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [(["reconfiguration"], "needs --evaluator"), (["all", "--listen", "nowhere"], "not HOST:PORT")],
)
def test_a_wrong_setting_exits_with_2(arguments, complaint):
    done = run("serve", *arguments)
    assert done.returncode == 2
    assert complaint in done.stderr and "Traceback" not in done.stderr


def test_an_address_in_use_exits_with_2(server):
    done = run("serve", "all", "--listen", server.address)
    assert done.returncode == 2 and "in use" in done.stderr


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_its_command(signal_number):
    arguments = ["reconfigure", matpower_case("case136ma"), "--time-limit", "600"]
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    ) as command:
        try:
            eventually(lambda: len(psutil.Process(command.pid).children(recursive=True)) >= 2)
            children = psutil.Process(command.pid).children(recursive=True)
            command.send_signal(signal_number)
            assert b"Traceback" not in command.communicate(timeout=120)[1]
        finally:
            command.kill()
    assert eventually(lambda: all(map(has_ended, children)))
