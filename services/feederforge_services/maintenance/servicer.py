"""The maintenance service's RPCs. The solver is imported when needed, so that others start fast."""

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.serving import solve_rpc
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host

job = solve_rpc.deferred("feederforge_services.maintenance.job")
reading = solve_rpc.deferred("feederforge_services.maintenance.reading")


def mount(host: Host, peers: Peers) -> None:
    host.add(
        pb,
        ImportWorks=lambda request, _: reading("read_works")(request),
        ImportStarts=lambda request, _: reading("read_starts")(request),
        **solve_rpc.calls(host, peers, pb, "Schedule", job("schedule")),
    )
    host.before_ready(job("compile_all"))
