"""The user's own pandapower network, as carried in Network.origin."""

import hashlib
import json
import zlib
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import Network
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError, listed
from feederforge_services.evaluator.engines.pandapower.binding import Binding, Row, state_column
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.evaluator.formats import pandapower_file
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
_DAMAGED = "`network.origin` is damaged. Import the file again, or clear the field."


def model_digest(network: Network) -> str:
    """Hash all that bears on a network's power flow, except the state of its switches."""
    model = Network()
    model.CopyFrom(network)
    model.ClearField("origin")
    model.ClearField("name")
    for table, fields in _NOT_ELECTRICAL.items():
        clock.checkpoint()
        for element in getattr(model, table):
            for field in fields:
                element.ClearField(field)
    return hashlib.sha256(model.SerializeToString(deterministic=True)).hexdigest()


def read_document(network: Network) -> Any | None:
    """Return the user's file, if the network came from one and has not been edited since."""
    origin = network.origin
    if not origin.pandapower_json_zlib or origin.model_digest != model_digest(network):
        if origin.reference_only:
            raise InputError(
                "The network was edited after its import, but only the imported file holds "
                f"{listed(origin.reference_only)}. Edit that file, and import it again."
            )
        return None
    try:
        text = zlib.decompressobj().decompress(origin.pandapower_json_zlib, MAX_UNPACKED_BYTES)
        return json.loads(text)
    except (zlib.error, ValueError, RecursionError):
        raise InputError(_DAMAGED) from None


def store_document(network: Network, document: Any) -> None:
    """Make a file the origin of the network as it stands."""
    network.origin.pandapower_json_zlib = zlib.compress(json.dumps(document).encode(), 1)
    network.origin.model_digest = model_digest(network)


def bind(document: Any, grid: Grid) -> Binding:
    """Find the grid's elements in the user's file, by the ids that its import gave them."""
    frames = pandapower_file.read_frames("`network.origin`", document)
    rows = _rows_by_id(frames)
    try:
        buses = [rows[id_].position for id_ in grid.buses.index.ids]
        branches = [rows[id_] for id_ in grid.edges.branches.ids]
        switches = [rows[id_] for id_ in grid.switches.index.ids]
        for row in switches:
            frames[row.table].columns[state_column(row.table)][row.position] = True
    except KeyError:
        raise InputError(_DAMAGED) from None
    return Binding(
        frames=frames,
        is_users_file=True,
        buses=np.array(buses, np.int64),
        branches=branches,
        switches=[[row] for row in switches],
    )


def export(document: Any, grid: Grid, open_switches: Flags) -> bytes:
    """Return the user's file with only the switch states changed."""
    rows = [row for (row,) in bind(document, grid).switches]
    if rows:
        table = rows[0].table  # the switches, or the lines of a network that has none
        closed = {
            row.position: not is_open for row, is_open in zip(rows, open_switches, strict=True)
        }
        clock.checkpoint()
        document = pandapower_file.with_column(document, table, state_column(table), closed)
    clock.checkpoint()
    return json.dumps(document, indent=2).encode()


def _rows_by_id(frames: Frames) -> dict[str, Row]:
    rows = {}
    for table in ("bus", "line", "trafo", "impedance", "switch"):
        clock.checkpoint()
        for position, index in enumerate(frames[table].index):
            rows[f"{table}:{cell_text(index)}"] = Row(table, position)
    for position, index in enumerate(frames["trafo3w"].index):
        id_ = f"trafo3w:{cell_text(index)}"
        rows[f"{id_}:star"] = Row("bus", -1)
        for winding in ("hv", "mv", "lv"):
            rows[f"{id_}:{winding}"] = Row("trafo3w", position, winding)
    return rows
