"""The command that restores supply."""

from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import number, split_ids
from feederforge.report.settings import Settings, SwitchingSettings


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
