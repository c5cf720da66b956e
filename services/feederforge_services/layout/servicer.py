"""The layout service's gRPC face. The solver is imported when needed, so that others start fast."""

from feederforge.v1 import layout_pb2 as pb
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.serving.solve_rpc import calls, deferred

JOB = "feederforge_services.layout.job"


def mount(host: Host, peers: Peers) -> None:
    host.add(pb, **calls(host, peers, pb, "Layout", deferred(JOB, "layout")))
    host.before_ready(deferred(JOB, "compile_all"))
