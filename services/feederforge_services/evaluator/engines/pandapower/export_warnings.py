"""What a network loses when it is written as a pandapower file."""

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.errors import findings
from feederforge_services.evaluator.engines.pandapower import origin
from feederforge_services.evaluator.engines.pandapower.engine import default_binding
from feederforge_services.evaluator.loaded_network import LoadedNetwork


def export_warnings(network: LoadedNetwork) -> list[Finding]:
    """Name the rated switches that a network built anew has only as impedances."""
    rated = network.grid.rated_switches.switch.tolist()
    if not rated or origin.read_document(network.message) is not None:
        return []
    rows = network.derived(default_binding).switches
    ids = network.grid.switches.index.ids
    return findings(
        "not_exported",
        "network.json cannot hold the rating of switch {ids}, which is part of an impedance there.",
        (ids[switch] for switch in rated if rows[switch][0].table == "impedance"),
    )
