"""Scaling out, and many clients for a long time."""

import argparse
import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import NamedTuple

import psutil

import feederforge as ff
from benchmarks.conductors import economics
from benchmarks.measure import resident_mib
from feederforge_services.reconfiguration.reconfigure.long_period import SAMPLED_FROM_SNAPSHOTS
from tests.support.networks import EXAMPLES, generated
from tests.support.servers import Server


class Throughput(NamedTuple):
    """What one solve took."""

    candidates: int
    batches: float
    seconds: float
    solver_cpu_seconds: float


def _cpu_seconds(server: Server) -> float:
    times = psutil.Process(server.process.pid).cpu_times()
    return float(times.user + times.system)


def _throughput(replica_count: int) -> Throughput:
    """Run a solve whose work is mostly the evaluator's, on single-thread replicas."""
    network = generated(1200, 8, feeder_buses=300)
    count = SAMPLED_FROM_SNAPSHOTS - 1  # the most in which the search solves every state
    snapshots = [ff.Snapshot(hours=1, load_factor=0.5 + number / 400) for number in range(count)]
    with ExitStack() as stack:
        evaluators = [
            stack.enter_context(Server("evaluator", "--threads", 1)) for _ in range(replica_count)
        ]
        target = "ipv4:" + ",".join(evaluator.address for evaluator in evaluators)
        solver = stack.enter_context(Server("reconfiguration", "--evaluator", target))
        suite = stack.enter_context(ff.connect(solver.address))
        suite.reconfigure(network, max_evaluations=10)  # warms up
        cpu_before = _cpu_seconds(solver)
        summary = suite.reconfigure(
            network,
            profiles=ff.Profiles(snapshots=snapshots),
            method="abc",
            population=400,
            max_evaluations=4000,
        ).summary
        cpu_seconds = _cpu_seconds(solver) - cpu_before
        batches = sum(
            evaluator.metric("feederforge_batch_candidates_count") for evaluator in evaluators
        )
    return Throughput(summary.evaluations, batches, summary.seconds, cpu_seconds)


def replicas() -> None:
    """Print how many replicas one solve can keep busy, and what a second one gains."""
    one = _throughput(replica_count=1)
    print(
        f"A batch costs its solver {one.solver_cpu_seconds / one.batches * 1e3:.2f} ms and a replica "
        f"{one.seconds / one.batches * 1e3:.1f} ms, so one solve can keep "
        f"{one.seconds / one.solver_cpu_seconds:.0f} busy"
    )
    two = _throughput(replica_count=2)
    gain = (two.candidates / two.seconds) / (one.candidates / one.seconds)
    print(f"Two single-thread replicas: {gain:.2f} x one", flush=True)


def _everyday_jobs(suite: ff.Suite) -> list[Callable[[ff.Suite], float]]:
    """Return a small case of each job, as a function from a client to one figure of the answer."""
    feeder = suite.load_network(EXAMPLES / "feeder")
    month = suite.load_works(EXAMPLES / "month56")
    site = suite.load_site(EXAMPLES / "yangling")
    catalogue = suite.load_catalogue(EXAMPLES / "yangling")
    return [
        lambda client: client.flow(feeder).loss_kw,
        lambda client: client.reconfigure(feeder).best.loss_kw,
        lambda client: client.restore(feeder, ["N2"]).restored_kw,
        lambda client: client.layout(site, feeder_capacity_kva=5000).length_m,
        lambda client: client.plan(site, catalogue, economics()).annual_cost,
        lambda client: client.size(feeder, catalogue, economics()).annual_cost,
        lambda client: client.schedule(month).costs.total,
    ]


def crowd(server: Server, suite: ff.Suite, clients: int, seconds: float) -> None:
    """Print what many clients get from one server, and how its memory moves meanwhile."""
    jobs = [(job, job(suite)) for job in _everyday_jobs(suite)]  # with its figure when alone
    until = time.monotonic() + seconds

    def run_client(seed: int) -> Counter[str]:
        rng = random.Random(seed)
        outcomes = Counter[str]()
        with ff.connect(server.address) as client:
            while time.monotonic() < until:
                job, expected = rng.choice(jobs)
                try:
                    is_right = abs(job(client) / expected - 1) < 1e-4
                    outcomes["right" if is_right else "wrong"] += 1
                except ff.BusyError as busy:
                    outcomes["refused as busy"] += 1
                    time.sleep(busy.retry_after * rng.uniform(1, 2))
                except ff.FeederforgeError as error:
                    outcomes[str(error)] += 1
        return outcomes

    memory = []
    with ThreadPoolExecutor(clients) as threads:
        running = threads.map(run_client, range(clients))
        for _ in range(5):
            time.sleep(seconds / 5)
            with suppress(psutil.NoSuchProcess):
                memory.append(f"{resident_mib(server.process.pid):.0f}")
        outcomes = sum(running, Counter[str]())
    print(
        f"{clients} clients for {seconds:.0f} s: {dict(outcomes)}; "
        f"MiB at each fifth: {', '.join(memory)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["replicas", "crowd"])
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=600)
    arguments = parser.parse_args()
    if "replicas" in arguments.parts:
        replicas()
    if "crowd" in arguments.parts:
        with Server("all", "--log-level", "info") as server, ff.connect(server.address) as suite:
            crowd(server, suite, arguments.clients, arguments.seconds)


if __name__ == "__main__":
    main()
