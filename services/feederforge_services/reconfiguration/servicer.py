"""The reconfiguration service's gRPC face."""

from feederforge.v1 import reconfiguration_pb2 as pb
from feederforge_services.reconfiguration.reconfigure.job import compile_all, reconfigure
from feederforge_services.reconfiguration.restore.job import restore
from feederforge_services.serving import solve_rpc
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host


def mount(host: Host, peers: Peers) -> None:
    host.add(
        pb,
        **solve_rpc.calls(host, peers, pb, "Reconfigure", reconfigure),
        **solve_rpc.calls(host, peers, pb, "Restore", restore),
    )
    host.before_ready(compile_all)
