"""The user's own pandapower network, as carried in Network.origin."""

import hashlib
import json
import zlib
from typing import Any

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError, listed
from feederforge_services.evaluator.formats import pandapower_file
from feederforge_services.evaluator.reference.binding import Binding, Row
from feederforge_services.network.grid import Grid
from feederforge_services.tables.sheets import MAX_UNPACKED_BYTES
from feederforge_services.tables.table import cell_text

# What may be edited without making the origin out of date.
_NOT_ELECTRICAL = {
    "buses": ("name", "min_voltage_pu", "max_voltage_pu", "x", "y"),
    "lines": ("name", "max_loading_percent", "length_km", "reliability"),
    "transformers": ("name", "max_loading_percent", "reliability"),
    "impedances": ("name", "reliability"),
    "switches": ("name", "open", "locked", "device", "remote"),
    "loads": ("customers", "priority"),
}
_DAMAGED = "network.origin is damaged. Import the file again, or clear the field."


def model_digest(network: Network) -> str:
    model = Network()
    model.CopyFrom(network)
    model.ClearField("origin")
    model.ClearField("name")
    for table, fields in _NOT_ELECTRICAL.items():
        for element in getattr(model, table):
            for field in fields:
                element.ClearField(field)
    return hashlib.sha256(model.SerializeToString(deterministic=True)).hexdigest()


def own_document(network: Network) -> Any | None:
    """The user's file, if the network came from one and has not been edited since."""
    origin = network.origin
    if not origin.pandapower_json_zlib or origin.model_digest != model_digest(network):
        if origin.reference_only:
            raise InputError(
                f"The network was edited after its import, but only the imported file holds "
                f"{listed(origin.reference_only)}. Edit that file, and import it again."
            )
        return None
    try:
        return json.loads(
            zlib.decompressobj().decompress(origin.pandapower_json_zlib, MAX_UNPACKED_BYTES)
        )
    except (zlib.error, ValueError, RecursionError):
        raise InputError(_DAMAGED) from None


def bind(document: Any, grid: Grid) -> Binding:
    frames = pandapower_file.read_frames("network.origin", document)
    rows = {
        f"{name}:{cell_text(index)}": Row(name, position)
        for name in ("bus", "line", "trafo", "trafo3w", "impedance", "switch")
        for position, index in enumerate(frames[name].index)
    }
    for id_, row in list(rows.items()):
        if row.table == "trafo3w":
            rows |= {f"{id_}:{side}": row._replace(winding=side) for side in ("hv", "mv", "lv")}
            rows[f"{id_}:star"] = Row("bus", -1)
    try:
        binding = Binding(
            frames,
            buses=[rows[id_].position for id_ in grid.buses.index.ids],
            branches=[rows[id_] for id_ in grid.edges.branches.ids],
            switches=[[rows[id_]] for id_ in grid.switches.index.ids],
        )
        for (row,) in binding.switches:
            frames[row.table].columns[row.state_column[1]][row.position] = True
    except KeyError:
        raise InputError(_DAMAGED) from None
    return binding


def export(document: Any, grid: Grid, open_switches: Flags) -> bytes:
    """The user's file with only the switch states changed."""
    rows = [row for (row,) in bind(document, grid).switches]
    if rows:
        states = {
            row.position: not is_open for row, is_open in zip(rows, open_switches, strict=True)
        }
        document = pandapower_file.with_column(document, *rows[0].state_column, states)
    return json.dumps(document, indent=2).encode()
