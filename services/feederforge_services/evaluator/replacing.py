"""Gives lines other conductors, in a network and in the pandapower file that it came from."""

import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

from feederforge.v1.files_pb2 import Replacement
from feederforge.v1.network_pb2 import Network
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.ids import Index
from feederforge_services.evaluator.formats import pandapower_file
from feederforge_services.evaluator.reference import origin
from feederforge_services.network.grid import Grid


def replace_lines(network: Network, grid: Grid, replacements: Sequence[Replacement]) -> None:
    document = origin.own_document(network)
    rows = origin.bind(document, grid).branches if document else []
    lines = Index("line", (line.id for line in network.lines))
    positions = lines.find([own.line for own in replacements], "replacements.line")
    columns: dict[str, dict[int, Any]] = {}
    for position, own in zip(positions.tolist(), replacements, strict=True):
        line, kind, circuits = network.lines[position], own.type, own.circuits
        if not line.HasField("length_km"):
            raise InputError(f"replacements.line: {quoted(line.id)} has no length_km.")
        km = line.length_km
        line.r_ohm, line.x_ohm = (
            kind.r_ohm_per_km * km / circuits,
            kind.x_ohm_per_km * km / circuits,
        )
        line.b_us = kind.c_nf_per_km * 2e-3 * math.pi * grid.frequency_hz * km * circuits
        line.g_us, line.max_a = 0, kind.max_a * circuits
        cells = {
            name: getattr(kind, name) for name in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km")
        }
        cells["x_ohm_per_km"] = kind.x_ohm_per_km or kind.r_ohm_per_km * 1e-7  # it divides by this
        cells |= {"g_us_per_km": 0.0, "max_i_ka": kind.max_a / 1e3, "df": 1.0}
        cells |= {"parallel": circuits, "std_type": kind.id, "length_km": km}
        for name, value in cells.items() if rows else ():
            columns.setdefault(name, {})[rows[position].position] = value
    if document:
        for name, values in columns.items():
            document = pandapower_file.with_column(document, "line", name, values)
        network.origin.pandapower_json_zlib = zlib.compress(json.dumps(document).encode(), 1)
        network.origin.model_digest = origin.model_digest(network)
