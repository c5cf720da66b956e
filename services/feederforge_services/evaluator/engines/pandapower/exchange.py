"""What pandapower does besides power flows: its files, and its standard line types."""

from feederforge.v1.files_pb2 import LineType
from feederforge_services.base.arrays import Flags
from feederforge_services.base.workers import Workers
from feederforge_services.evaluator.engines.pandapower import changes, origin
from feederforge_services.evaluator.engines.pandapower.engine import default_binding
from feederforge_services.evaluator.loaded_network import LoadedNetwork


def export(network: LoadedNetwork, open_switches: Flags) -> bytes:
    """Return a state as pandapower JSON: the user's own file, if the network came from one."""
    document = origin.read_document(network.message)
    if document is not None:
        return origin.export(document, network.message, network.grid, open_switches)
    binding = network.derived(default_binding)
    opened = changes.switching(binding, open_switches)
    text: str = network.resources.workers.call("to_json", binding.packed_frames, opened)
    return text.encode()


def line_types(workers: Workers) -> list[LineType]:
    """Return pandapower's standard line types."""
    return [
        LineType(
            id=name,
            r_ohm_per_km=cells["r_ohm_per_km"],
            x_ohm_per_km=cells["x_ohm_per_km"],
            c_nf_per_km=cells["c_nf_per_km"],
            max_a=cells["max_i_ka"] * 1e3,
            area_mm2=cells["q_mm2"],
        )
        for name, cells in workers.call("line_types").items()
    ]
