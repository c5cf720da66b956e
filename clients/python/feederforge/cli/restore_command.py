"""The command that restores supply."""

from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import number, split_ids
from feederforge.report.settings import RestorationSettings, Settings, SwitchingSettings


def restore(
    network: flag.NetworkPath,
    *,
    fault: Annotated[
        list[str] | None, Option(metavar="ID,ID,...", help="The faulted branches or buses.")
    ] = None,
    tripped: Annotated[
        list[str] | None,
        Option(metavar="ID,ID,...", help="The devices that have opened. Default: worked out."),
    ] = None,
    repaired: Annotated[
        list[str] | None,
        Option(metavar="ID,ID,...", help="Standing faults that are cleared: go back to normal."),
    ] = None,
    every_fault: Annotated[
        bool, Option("--every-fault", help="Audit every single fault (N-1).")
    ] = False,
    live_ties_fail: Annotated[
        bool, Option("--live-ties-fail", help="Audit open branches that are live from one end too.")
    ] = False,
    planned: Annotated[
        bool, Option("--planned", help="It is a planned outage: move the load first.")
    ] = False,
    load_factor: Annotated[
        float | None, number("--load-factor", "N", "Scales every load.", zero=True)
    ] = None,
    cold_load: Annotated[
        float | None,
        number("--cold-load", "FACTOR", "Scales the load that was dark, when it is picked up."),
    ] = None,
    generation_rides_through: Annotated[
        bool,
        Option("--generation-rides-through", help="Generation is on as soon as supply is back."),
    ] = False,
    outage_hours: Annotated[
        float | None,
        number("--outage-hours", "HOURS", "Until the repair, from the start of the profiles."),
    ] = None,
    strict_limits: Annotated[
        bool,
        Option("--strict-limits", help="Put up with no earlier violation, and curtail nothing."),
    ] = False,
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    max_fault_ka: flag.MaxFaultKa = None,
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
            tripped=split_ids(tripped) or (),
            generation_rides_through=generation_rides_through,
            cold_load=cold_load,
            outage_hours=outage_hours,
            repaired=split_ids(repaired) or (),
            strict_limits=strict_limits,
            max_fault_ka=max_fault_ka,
            live_ties_fail=live_ties_fail,
            **job.solving(search),
        )
        has_source = job.carry_faults(result)
        settings = Settings(
            limits=limits.message(),
            emergency_limits=emergency.message(),
            switching=SwitchingSettings(
                locked=split_ids(lock) or (), max_operations=max_switching, remote_only=remote_only
            ),
            load_factor=load_factor,
            planned_outage=planned,
            restoration=RestorationSettings(
                cold_load_factor=cold_load,
                generation_rides_through=generation_rides_through,
                outage_hours=outage_hours,
                strict_limits=strict_limits,
                repaired=split_ids(repaired) or (),
            ),
        )
        job.finish(result, result.best.open if has_source else None, settings=settings)
