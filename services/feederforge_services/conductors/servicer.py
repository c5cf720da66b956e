"""The conductors service's gRPC face. Its jobs are imported when needed, so that others start fast."""

from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.serving.solve_rpc import calls, deferred

PLAN_JOB = "feederforge_services.conductors.plan.job"
SIZE_JOB = "feederforge_services.conductors.size.job"


def mount(host: Host, peers: Peers) -> None:
    host.add(
        pb,
        **calls(host, peers, pb, "Plan", deferred(PLAN_JOB, "plan")),
        **calls(host, peers, pb, "Size", deferred(SIZE_JOB, "size")),
    )
    host.before_ready(deferred(PLAN_JOB, "compile_all"))
    host.before_ready(deferred(SIZE_JOB, "compile_all"))
