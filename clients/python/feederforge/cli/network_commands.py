"""The commands that work on an existing network."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import number, split_ids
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


def reliability(
    network: flag.NetworkPath,
    *,
    open: flag.Open = None,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    defaults: flag.ReliabilityDefaults,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Work out SAIFI, SAIDI, CAIDI, ASAI and the energy not supplied."""
    with CommandRun(
        network, output, server, command="reliability", tables=tables, operating=operating
    ) as job:
        result = job.suite.reliability(
            job.load_network(network, data),
            split_ids(open),
            defaults=defaults.message(),
            profiles=job.load_profiles(profiles),
        )
        job.finish(result, result.open, settings=Settings(reliability=defaults.message()))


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
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    limits: flag.Limits,
    emergency: flag.EmergencyLimits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Isolate a fault, and bring back as much load as the limits allow."""
    with CommandRun(
        network, output, server, command="restore", tables=tables, operating=operating
    ) as job:
        result = job.suite.restore(
            job.load_network(network, data),
            split_ids(fault) or (),
            every_fault=every_fault,
            planned=planned,
            load_factor=load_factor,
            profiles=job.load_profiles(profiles),
            limits=limits.message(),
            emergency_limits=emergency.message(),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            **job.solving(search),
        )
        # With a source lost, switch states alone would show the fault as live.
        has_source = job.take_out_sources(result.lost_sources)
        settings = Settings(
            limits=limits.message(),
            emergency_limits=emergency.message(),
            switching=SwitchingSettings(
                locked=split_ids(lock) or (), max_operations=max_switching, remote_only=remote_only
            ),
            load_factor=load_factor,
            planned_outage=planned,
        )
        job.finish(result, result.best.open if has_source else None, settings=settings)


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
