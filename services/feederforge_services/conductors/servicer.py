"""The conductors service's gRPC face. Its jobs are imported when needed, so that others start fast."""

from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.serving import solve_rpc
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host

from_plan_job = solve_rpc.deferred("feederforge_services.conductors.plan.job")
from_size_job = solve_rpc.deferred("feederforge_services.conductors.size.job")


def mount(host: Host, peers: Peers) -> None:
    host.add(
        pb,
        **solve_rpc.calls(host, peers, pb, "Plan", from_plan_job("plan")),
        **solve_rpc.calls(host, peers, pb, "Size", from_size_job("size")),
    )
    host.before_ready(from_plan_job("compile_all"))
    host.before_ready(from_size_job("compile_all"))
