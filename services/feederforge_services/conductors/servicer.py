"""The conductors service's gRPC face. The solver is imported when needed, so that others start fast."""

from feederforge.v1 import conductors_pb2 as pb
from feederforge_services.serving import solve
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host

planning = solve.deferred("feederforge_services.conductors.plan")
sizing = solve.deferred("feederforge_services.conductors.size")


def mount(host: Host, pool: Peers) -> None:
    host.add(
        pb,
        **solve.calls(host, pool, pb, "Plan", planning("plan")),
        **solve.calls(host, pool, pb, "Size", sizing("size")),
    )
    host.before_ready(planning("compile_all"))
