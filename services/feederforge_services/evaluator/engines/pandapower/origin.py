"""The user's own pandapower network, as carried in Network.origin."""

import hashlib
import json
import zlib
from collections import defaultdict
from typing import Any

import numpy as np

from feederforge.transport.fault_columns import HELD, SOURCE_TABLES
from feederforge.v1.network_pb2 import Network
from feederforge_services.base import clock
from feederforge_services.base.arrays import Flags
from feederforge_services.base.errors import InputError, listed
from feederforge_services.base.ids import Index
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.binding import Binding, Row, state_column
from feederforge_services.evaluator.engines.pandapower.frames import Frames
from feederforge_services.evaluator.formats import pandapower_faults, pandapower_file
from feederforge_services.evaluator.formats.pandapower_tables import in_service
from feederforge_services.evaluator.formats.standing import Standing, lost_sources
from feederforge_services.network.grid import Grid
from feederforge_services.tables import json_text
from feederforge_services.tables.archives import MAX_UNPACKED_BYTES
from feederforge_services.tables.table import Table, cell_text

# What may be edited without making the origin out of date.
_NOT_ELECTRICAL = {
    "buses": ("name", "mrid", "min_voltage_pu", "max_voltage_pu", "x", "y", "station"),
    "sources": ("name", "mrid"),
    "lines": ("name", "mrid", "max_loading_percent", "length_km", "derating", "reliability"),
    "transformers": ("name", "mrid", "max_loading_percent", "reliability"),
    "impedances": ("name", "mrid", "reliability"),
    "switches": (
        "name",
        "mrid",
        "open",
        "locked",
        "device",
        "remote",
        "max_a",
        "tag",
        "max_fault_ka",
    ),
    "loads": ("name", "mrid", "customers", "priority", "profile"),
    "generators": ("name", "mrid", "profile"),
    "storages": ("name", "mrid", "profile", "fixed"),
    "shunts": ("name", "mrid"),
}
_DAMAGED = "`network.origin` is damaged. Import the file again, or clear the field."


def model_digest(network: Network) -> str:
    """Hash all that bears on a network's power flow, except its switches' states and controls."""
    model = Network()
    model.CopyFrom(network)
    for name in (
        "origin",
        "name",
        "controls",
        "profile_origins",
        "standing_faults",
        "normal_state",
    ):
        model.ClearField(name)
    for unit in paced(model.transformers):
        if unit.HasField("tap_changer"):
            unit.tap_changer.ClearField("control")
    for table, fields in _NOT_ELECTRICAL.items():
        for element in paced(getattr(model, table)):
            for field in fields:
                element.ClearField(field)
    return hashlib.sha256(model.SerializeToString(deterministic=True)).hexdigest()


def read_document(network: Network) -> Any | None:
    """Return the user's file, if the network came from one and has not been edited since.

    Sources may have been taken out of service, and the file's lost sources put back, as restorations
    do. The returned file then has them so too.
    """
    origin = network.origin
    document = None
    if origin.pandapower_json_zlib:
        if origin.model_digest == model_digest(network):
            document = _unpacked(network)
        else:
            document = _with_present_sources(network)
    if document is None and origin.reference_only:
        raise InputError(
            "The network was edited after its import, but only the imported file holds "
            f"{listed(origin.reference_only)}. Edit that file, and import it again."
        )
    return document


def _unpacked(network: Network) -> Any:
    packed = network.origin.pandapower_json_zlib
    try:
        content = zlib.decompressobj().decompress(packed, MAX_UNPACKED_BYTES)
        document = json_text.parse_or(content.decode(), None)
    except (zlib.error, UnicodeDecodeError):
        document = None
    if document is None:
        raise InputError(_DAMAGED)
    return document


def _with_present_sources(network: Network) -> Any | None:
    """Return the file with the network's sources in service, if nothing else has been edited."""
    document = _unpacked(network)
    frames = pandapower_file.read_frames("`network.origin`", document)
    free_sources = _sources_that_may_change(frames)
    as_imported = Network()
    as_imported.CopyFrom(network)
    changed: dict[str, dict[int, bool]] = defaultdict(dict)  # the new cells, by table
    for source in as_imported.sources:
        if source.id in free_sources:
            row, was_out = free_sources[source.id]
            if source.out_of_service != was_out:
                changed[row.table][row.position] = not source.out_of_service
                source.out_of_service = was_out
    if not changed or network.origin.model_digest != model_digest(as_imported):
        return None
    for table, cells in changed.items():
        document = pandapower_file.with_column(
            document, table, state_column(table), cells, default=True
        )
        lost = {each.id for each in lost_sources(network) if each.id.startswith(f"{table}:")}
        document = pandapower_faults.with_marks(document, frames, table, HELD, lost or None)
    return document


def _sources_that_may_change(frames: Frames) -> dict[str, tuple[Row, bool]]:
    """Return, by id, each row of a source that is in service or held, and whether it is out."""
    rows = {}
    for table in SOURCE_TABLES:
        frame = frames[table]
        active = in_service(Table(f"`network.origin`, table {table}", frame.columns, frame.index))
        held = pandapower_faults.true_rows(frames, table, HELD)
        for position, index in enumerate(paced(frame.index)):
            id_ = f"{table}:{cell_text(index)}"
            if active[position] or id_ in held:
                rows[id_] = Row(table, position), not active[position]
    return rows


def store_document(network: Network, document: Any) -> None:
    """Make a file the origin of the network as it stands."""
    network.origin.pandapower_json_zlib = zlib.compress(json.dumps(document).encode(), 1)
    network.origin.model_digest = model_digest(network)


def bind(document: Any, grid: Grid) -> Binding:
    """Find the grid's elements in the user's file, by the ids that its import gave them."""
    frames = pandapower_file.read_frames("`network.origin`", document)
    rows = _rows_by_id(frames)

    def find(index: Index, tables: tuple[str, ...]) -> list[Row]:
        found = [rows.get(id_) for id_ in index.ids]
        known = [row for row in found if row is not None and row.table in tables]
        if len(known) < len(found):
            raise InputError(_DAMAGED)
        return known

    buses = find(grid.buses.index, ("bus",))
    branches = find(grid.edges.branches, ("line", "trafo", "trafo3w", "impedance"))
    switches = find(grid.switches.index, ("switch", "line"))
    for row in switches:
        states = frames[row.table].columns.get(state_column(row.table))
        if states is None:
            raise InputError(_DAMAGED)
        states[row.position] = True
    return Binding(
        frames=frames,
        is_users_file=True,
        buses=np.array([row.position for row in buses], np.int64),
        branches=branches,
        switches=[[row] for row in switches],
    )


def export(document: Any, network: Network, grid: Grid, open_switches: Flags) -> bytes:
    """Return the user's file with these switch states, and the network's standing faults and tags."""
    binding = bind(document, grid)
    rows = [row for (row,) in binding.switches]
    if rows:
        table = rows[0].table  # the switches, or the lines of a network that has none
        closed = {
            row.position: not is_open for row, is_open in zip(rows, open_switches, strict=True)
        }
        clock.checkpoint()
        document = pandapower_file.with_column(document, table, state_column(table), closed)
    standing = Standing.checked(network, grid)
    document = pandapower_faults.with_standing(document, binding.frames, standing)
    switches = paced(zip(rows, network.switches, strict=True))
    tags = {row.position: switch.tag for row, switch in switches}
    document = pandapower_faults.with_tags(document, binding.frames, tags)
    clock.checkpoint()
    return json.dumps(document, indent=2).encode()


def _rows_by_id(frames: Frames) -> dict[str, Row]:
    rows = {}
    for table in ("bus", "line", "trafo", "impedance", "switch"):
        for position, index in enumerate(paced(frames[table].index)):
            rows[f"{table}:{cell_text(index)}"] = Row(table, position)
    for position, index in enumerate(frames["trafo3w"].index):
        id_ = f"trafo3w:{cell_text(index)}"
        rows[f"{id_}:star"] = Row("bus", -1)
        for winding in ("hv", "mv", "lv"):
            rows[f"{id_}:{winding}"] = Row("trafo3w", position, winding)
    return rows
