"""The maintenance service's RPCs. The solver is imported when needed, so that others start fast."""

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.serving.solve_rpc import calls, deferred

JOB = "feederforge_services.maintenance.job"
READING = "feederforge_services.maintenance.reading"


def mount(host: Host, peers: Peers) -> None:
    host.add(
        pb,
        ImportWorks=lambda request, _: deferred(READING, "read_works")(request),
        ImportStarts=lambda request, _: deferred(READING, "read_starts")(request),
        **calls(host, peers, pb, "Schedule", deferred(JOB, "schedule")),
    )
    host.before_ready(deferred(JOB, "compile_all"))
