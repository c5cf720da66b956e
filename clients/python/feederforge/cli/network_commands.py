"""The commands that work on an existing network."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import number, split_ids


class Engine(StrEnum):
    auto = "auto"
    sweep = "sweep"
    pandapower = "pandapower"


class Format(StrEnum):
    pandapower = "pandapower"
    tables = "tables"


def flow(
    network: flag.NetworkPath,
    *,
    open: flag.Open = None,
    engine: Annotated[Engine, Option(help="auto takes the sweep wherever it can.")] = Engine.auto,
    profiles: flag.ProfilesPath = None,
    data: flag.Data = None,
    limits: flag.Limits,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Solve the power flow of one state."""
    with CommandRun(network, output, server, command="flow", tables=tables) as job:
        result = job.suite.flow(
            job.load_network(network, data),
            split_ids(open),
            engine=engine.value,
            limits=limits.message(),
            profiles=job.load_profiles(profiles),
        )
        job.finish(result, result.open, answered=result.HasField("loss_kw"))


def reliability(
    network: flag.NetworkPath,
    *,
    open: flag.Open = None,
    data: flag.Data = None,
    defaults: flag.ReliabilityDefaults,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Work out SAIFI, SAIDI, CAIDI, ASAI and the energy not supplied."""
    with CommandRun(network, output, server, command="reliability", tables=tables) as job:
        result = job.suite.reliability(
            job.load_network(network, data), split_ids(open), defaults=defaults.message()
        )
        job.finish(result, result.open)


def reconfigure(
    network: flag.NetworkPath,
    *,
    objectives: Annotated[
        str, Option(metavar="NAME,...", help="Any of loss, saifi, saidi, ens and switching.")
    ] = "loss",
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    manual_cost: Annotated[
        float,
        number(
            "--manual-cost",
            "KW",
            "Prefer remote switches: a manual operation counts as this much loss.",
            zero=True,
        ),
    ] = 0.0,
    warm_start: Annotated[
        str | None,
        Option(
            metavar="FILE|ID,...", help="An earlier result.json, or an open set, to start from."
        ),
    ] = None,
    profiles: flag.ProfilesPath = None,
    data: flag.Data = None,
    limits: flag.Limits,
    defaults: flag.ReliabilityDefaults,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Find which switches to open, and the order in which to get there."""
    with CommandRun(network, output, server, command="reconfigure", tables=tables) as job:
        result = job.suite.reconfigure(
            job.load_network(network, data),
            objectives=split_ids([objectives.lower()]) or (),
            limits=limits.message(),
            profiles=job.load_profiles(profiles),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            manual_cost_kw=manual_cost,
            warm_start=_warm_start(job, warm_start),
            reliability=defaults.message(),
            **job.solving(search),
        )
        job.finish(result, result.best.open if result.HasField("best") else None)


def _warm_start(job: CommandRun, given: str | None) -> list[str] | None:
    """Return the open set to start from: the ids given, or those in a result or an incumbent."""
    if given is None:
        return None
    if given.endswith(".json") or Path(given).is_file():
        return job.earlier(
            Path(given), lambda saved: list(map(str, saved.get("best", saved)["open"]))
        )
    return split_ids([given])


def restore(
    network: flag.NetworkPath,
    *,
    fault: Annotated[
        list[str] | None, Option(metavar="ID,ID,...", help="The faulted branches or buses.")
    ] = None,
    every_fault: Annotated[
        bool, Option("--every-fault", help="Audit every single fault (N-1).")
    ] = False,
    planned: Annotated[
        bool, Option("--planned", help="It is a planned outage: move the load first.")
    ] = False,
    load_factor: Annotated[
        float | None, number("--load-factor", "N", "Scales every load.", zero=True)
    ] = None,
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    data: flag.Data = None,
    limits: flag.Limits,
    emergency: flag.EmergencyLimits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Isolate a fault, and bring back as much load as the limits allow."""
    with CommandRun(network, output, server, command="restore", tables=tables) as job:
        result = job.suite.restore(
            job.load_network(network, data),
            split_ids(fault) or (),
            every_fault=every_fault,
            planned=planned,
            load_factor=load_factor,
            limits=limits.message(),
            emergency_limits=emergency.message(),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            **job.solving(search),
        )
        # With a source lost, switch states alone would show the fault as live.
        has_source = job.take_out_sources(result.lost_sources)
        job.finish(result, result.best.open if has_source else None)


def check(
    network: flag.NetworkPath,
    *,
    data: flag.Data = None,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Look for likely mistakes in a network's data."""
    with CommandRun(network, output, server, command="check", tables=tables) as job:
        job.finish(job.suite.check(job.load_network(network, data)))


def convert(
    network: flag.NetworkPath,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")],
    to: Annotated[
        Format, Option(help="network.json, or buses.csv and branches.csv.")
    ] = Format.pandapower,
    open: flag.Open = None,
    data: flag.Data = None,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Write a network in another format."""
    output = flag.Output(out=out)
    with CommandRun(
        network, output, server, writes_result=False, command="convert", tables=tables
    ) as job:
        job.finish_export(
            job.suite.export(job.load_network(network, data), split_ids(open), to.value)
        )
