"""The command that works out reliability indices."""

from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import split_ids
from feederforge.report.settings import Settings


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
