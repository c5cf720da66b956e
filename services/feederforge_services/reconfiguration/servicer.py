"""The reconfiguration service's gRPC face."""

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.reconfiguration.methods import trees
from feederforge_services.reconfiguration.reconfigure import reconfigure
from feederforge_services.reconfiguration.restore.job import restore
from feederforge_services.serving import solve
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host


def mount(host: Host, pool: Peers) -> None:
    host.add(
        pb,
        **solve.calls(host, pool, pb, "Reconfigure", reconfigure),
        **solve.calls(host, pool, pb, "Restore", restore),
    )
    host.before_ready(trees.compile_all)
