"""The command that works out reliability indices."""

from dataclasses import astuple
from typing import Annotated

from typer import Option

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import split_ids
from feederforge.errors import InputError
from feederforge.report.settings import Settings

_NO_LIMITS = flag.Limits()
_NO_EMERGENCY_LIMITS = flag.EmergencyLimits()


def reliability(
    network: flag.NetworkPath,
    *,
    open: flag.Open = None,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    defaults: flag.ReliabilityDefaults,
    check_transfers: Annotated[
        bool,
        Option(
            "--check-transfers",
            help="Load that cannot be transferred within the limits waits for the repair.",
        ),
    ] = False,
    limits: flag.Limits = _NO_LIMITS,
    emergency: flag.EmergencyLimits = _NO_EMERGENCY_LIMITS,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Work out SAIFI, SAIDI, MAIFI and the energy not supplied, and the branches that cause them."""
    has_limits = any(value is not None for value in astuple(limits) + astuple(emergency))
    if has_limits and not check_transfers:
        raise InputError("Limits apply only to transfers, so they need --check-transfers.")
    with CommandRun(
        network, output, server, command="reliability", tables=tables, operating=operating
    ) as job:
        result = job.suite.reliability(
            job.load_network(network, data),
            split_ids(open),
            defaults=defaults.message(),
            profiles=job.load_profiles(profiles),
            check_transfers=check_transfers,
            limits=limits.message(),
            emergency_limits=emergency.message(),
        )
        settings = Settings(
            limits=limits.message() if check_transfers else None,
            emergency_limits=emergency.message(),
            reliability=defaults.message(),
            check_transfers=check_transfers,
        )
        job.finish(result, result.open, settings=settings)
