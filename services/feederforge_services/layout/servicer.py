"""The layout service's gRPC face. The solver is imported when needed, so that others start fast."""

from feederforge.v1 import layout_pb2 as pb
from feederforge_services.serving import solve_rpc
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host

job = solve_rpc.deferred("feederforge_services.layout.job")


def mount(host: Host, peers: Peers) -> None:
    host.add(pb, **solve_rpc.calls(host, peers, pb, "Layout", job("layout")))
    host.before_ready(job("compile_all"))
