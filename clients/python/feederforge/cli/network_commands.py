"""The commands that work on an existing network."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import number, split_ids
from feederforge.cli.reliability_command import reliability as reliability
from feederforge.cli.restore_command import restore as restore
from feederforge.report.settings import Settings, SwitchingSettings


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
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    limits: flag.Limits,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Solve the power flow of one state."""
    with CommandRun(
        network, output, server, command="flow", tables=tables, operating=operating
    ) as job:
        result = job.suite.flow(
            job.load_network(network, data),
            split_ids(open),
            engine=engine.value,
            limits=limits.message(),
            profiles=job.load_profiles(profiles),
        )
        settings = Settings(limits=limits.message())
        job.finish(result, result.open, answered=result.HasField("loss_kw"), settings=settings)


def reconfigure(
    network: flag.NetworkPath,
    *,
    objectives: Annotated[
        str, Option(metavar="NAME,...", help="Any of loss, saifi, saidi, ens and switching.")
    ] = "loss",
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    max_fault_ka: flag.MaxFaultKa = None,
    manual_cost: Annotated[
        float,
        number(
            "--manual-cost",
            "KW",
            "Prefer remote switches: a manual operation counts as this much loss.",
            zero=True,
        ),
    ] = 0.0,
    keep_live: Annotated[
        bool, Option("--keep-live", help="A live branch with a switch at an end stays live.")
    ] = False,
    warm_start: Annotated[
        str | None,
        Option(
            metavar="FILE|ID,...", help="An earlier result.json, or an open set, to start from."
        ),
    ] = None,
    price: Annotated[
        float | None,
        number(
            "--price", "PER_KWH", "Of the energy lost, to put the saving into money.", zero=True
        ),
    ] = None,
    loss_hours: Annotated[
        float | None,
        number(
            "--loss-hours",
            "HOURS",
            "Without profiles: a year's lost energy over the loss as stored. Default: 8760.",
        ),
    ] = None,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    limits: flag.Limits,
    defaults: flag.ReliabilityDefaults,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Find which switches to open, and the order in which to get there."""
    with CommandRun(
        network, output, server, command="reconfigure", tables=tables, operating=operating
    ) as job:
        result = job.suite.reconfigure(
            job.load_network(network, data),
            objectives=split_ids([objectives.lower()]) or (),
            limits=limits.message(),
            profiles=job.load_profiles(profiles),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            manual_cost_kw=manual_cost,
            keep_live=keep_live,
            warm_start=_warm_start(job, warm_start),
            reliability=defaults.message(),
            price_per_kwh=price,
            loss_hours=loss_hours,
            max_fault_ka=max_fault_ka,
            **job.solving(search),
        )
        settings = Settings(
            limits=limits.message(),
            reliability=defaults.message(),
            switching=SwitchingSettings(
                locked=split_ids(lock) or (),
                max_operations=max_switching,
                remote_only=remote_only,
                manual_cost_kw=manual_cost,
                keep_live=keep_live,
            ),
            price_per_kwh=price,
        )
        if result.HasField("best"):
            job.carry_faults(result)
        job.finish(result, result.best.open if result.HasField("best") else None, settings=settings)


def _warm_start(job: CommandRun, given: str | None) -> list[str] | None:
    """Return the open set to start from: the ids given, or those in a result or an incumbent."""
    if given is None:
        return None
    if given.endswith(".json") or Path(given).is_file():
        job.name_input("Warm start", Path(given))
        return job.earlier(
            Path(given), lambda saved: list(map(str, saved.get("best", saved)["open"]))
        )
    return split_ids([given])


def check(
    network: flag.NetworkPath,
    *,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Look for likely mistakes in a network's data."""
    with CommandRun(
        network, output, server, command="check", tables=tables, operating=operating
    ) as job:
        loaded = job.load_network(network, data)
        job.finish(job.suite.check(loaded, profiles=job.load_profiles(profiles)))


def convert(
    network: flag.NetworkPath,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")],
    to: Annotated[
        Format, Option(help="network.json, or buses.csv and branches.csv.")
    ] = Format.pandapower,
    open: flag.Open = None,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Write a network in another format."""
    output = flag.Output(out=out)
    with CommandRun(
        network,
        output,
        server,
        writes_result=False,
        command="convert",
        tables=tables,
        operating=operating,
    ) as job:
        export = job.suite.export(job.load_network(network, data), split_ids(open), to.value)
        if job.load_profiles(profiles) is not None:
            message = "The profiles fit the network. They are not written: keep their file."
            export.warnings.add(code="not_exported", message=message)
        job.finish_export(export)
