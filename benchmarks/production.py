"""Scaling out, how soon a cancelled solve frees its CPU, and many clients for a long time."""

import argparse
import random
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import psutil

import feederforge as ff
from benchmarks.conductors import economics
from benchmarks.measure import resident_mib
from tests.support.networks import EXAMPLES, WIDE_LIMITS, generated, matpower_case
from tests.support.servers import Server, eventually
from tests.support.sites import scattered


def replicas() -> None:
    network = generated(120, 8, feeder_buses=30)
    profiles = ff.Profiles(
        snapshots=[ff.Snapshot(hours=1, load_factor=0.5 + i / 4000) for i in range(2000)]
    )
    rates = []
    for count in (1, 2):
        with ExitStack() as stack:
            own = [stack.enter_context(Server("evaluator", "--threads", 1)) for _ in range(count)]
            target = "ipv4:" + ",".join(server.address for server in own)
            solver = stack.enter_context(Server("reconfiguration", "--evaluator", target))
            suite = stack.enter_context(ff.connect(solver.address))
            suite.reconfigure(network, max_evaluations=10)
            began = sum(psutil.Process(solver.process.pid).cpu_times()[:2])
            summary = suite.reconfigure(
                network, profiles=profiles, method="abc", population=400, max_evaluations=4000
            ).summary
            spent = sum(psutil.Process(solver.process.pid).cpu_times()[:2]) - began
            batches = sum(server.metric("feederforge_batch_candidates_count") for server in own)
        rates.append(summary.evaluations / summary.seconds)
        if count == 1:
            print(
                f"A batch costs its solver {spent / batches * 1e3:.2f} ms and a replica "
                f"{summary.seconds / batches * 1e3:.1f} ms, so one solve can keep {summary.seconds / spent:.0f} busy"
            )
    print(f"Two single-thread replicas: {rates[1] / rates[0]:.2f} x one", flush=True)


def cancelling(server: Server, suite: ff.Suite) -> None:
    network, worst = suite.load_network(matpower_case("case136ma")), dict[str, float]()
    catalogue, month = (
        suite.load_catalogue(EXAMPLES / "yangling"),
        suite.load_works(EXAMPLES / "month56"),
    )
    solves: dict[str, Callable[..., Any]] = {
        "reconfigure": lambda **own: suite.reconfigure(network, limits=WIDE_LIMITS, **own),
        "layout": lambda **own: suite.layout(scattered(45), feeder_capacity_kva=1300, **own),
        "plan": lambda **own: suite.plan(
            scattered(300, 3), catalogue, economics(), n_minus_1=True, **own
        ),
        "schedule": lambda **own: suite.schedule(month, method="ipso", iterations=10**6, **own),
    }
    with ThreadPoolExecutor(1) as threads:
        for name, solve in solves.items():
            for after in (0.5, 3, 6, 9):  # into the search, and into the MILP
                cancel = ff.Cancellation()
                threads.submit(solve, time_limit=600, cancel=cancel)
                time.sleep(after)
                began = time.perf_counter()
                cancel.cancel()
                eventually(lambda: not server.metric("feederforge_active_solves"))
                worst[name] = max(worst.get(name, 0), time.perf_counter() - began)
    print(
        "A cancelled solve ends within",
        ", ".join(f"{own:.2f} s ({name})" for name, own in worst.items()),
        flush=True,
    )


def crowd(server: Server, suite: ff.Suite, clients: int, seconds: float) -> None:
    feeder, month = suite.load_network(EXAMPLES / "feeder"), suite.load_works(EXAMPLES / "month56")
    site, catalogue = (
        suite.load_site(EXAMPLES / "yangling"),
        suite.load_catalogue(EXAMPLES / "yangling"),
    )
    jobs: list[Callable[[ff.Suite], float]] = [
        lambda own: own.flow(feeder).loss_kw,
        lambda own: own.reconfigure(feeder).best.loss_kw,
        lambda own: own.restore(feeder, ["N2"]).restored_kw,
        lambda own: own.layout(site, feeder_capacity_kva=5000).length_m,
        lambda own: own.plan(site, catalogue, economics()).annual_cost,
        lambda own: own.size(feeder, catalogue, economics()).annual_cost,
        lambda own: own.schedule(month).costs.total,
    ]
    right, until = [job(suite) for job in jobs], time.monotonic() + seconds

    def client(seed: int) -> Counter[str]:
        rng, outcomes = random.Random(seed), Counter[str]()
        with ff.connect(server.address) as own:
            while time.monotonic() < until:
                number = rng.randrange(len(jobs))
                try:
                    outcomes[
                        "right" if abs(jobs[number](own) / right[number] - 1) < 1e-4 else "wrong"
                    ] += 1
                except ff.BusyError as busy:
                    outcomes["refused as busy"] += 1
                    time.sleep(busy.retry_after * rng.uniform(1, 2))
                except ff.FeederforgeError as error:
                    outcomes[str(error)] += 1
        return outcomes

    with ThreadPoolExecutor(clients) as threads:
        running, memory = threads.map(client, range(clients)), []
        for _ in range(5):
            time.sleep(seconds / 5)
            with suppress(psutil.NoSuchProcess):
                memory.append(f"{resident_mib(server.process.pid):.0f}")
        print(
            f"{clients} clients for {seconds:.0f} s: {dict(sum(running, Counter()))}; "
            f"MiB at each fifth: {', '.join(memory)}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["replicas", "cancelling", "crowd"])
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--seconds", type=float, default=600)
    arguments = parser.parse_args()
    if "replicas" in arguments.parts:
        replicas()
    with Server("all", "--log-level", "info") as server, ff.connect(server.address) as suite:
        if "cancelling" in arguments.parts:
            cancelling(server, suite)
        if "crowd" in arguments.parts:
            crowd(server, suite, arguments.clients, arguments.seconds)


if __name__ == "__main__":
    main()
