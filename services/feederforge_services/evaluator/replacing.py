"""Gives lines other conductors, in a network and in the pandapower file that it came from."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from feederforge.v1.files_pb2 import Replacement
from feederforge.v1.network_pb2 import Line, Network
from feederforge_services.base import clock
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.ids import Index
from feederforge_services.evaluator.engines.pandapower import origin
from feederforge_services.evaluator.engines.pandapower.changes import conductor_cells
from feederforge_services.evaluator.formats import pandapower_file
from feederforge_services.network.grid import Grid


def replace_lines(network: Network, replacements: Sequence[Replacement]) -> None:
    """Make the replacements in place."""
    grid = Grid.of(network)
    document = origin.read_document(network)  # before the network is edited
    lines = Index.of("line", network.lines)
    positions = lines.find([each.line for each in replacements], "`replacements.line`").tolist()
    by_line = dict(zip(positions, replacements, strict=True))
    for position, replacement in by_line.items():
        clock.checkpoint()
        _replace(network.lines[position], replacement, grid.frequency_hz)
    if document is not None:
        origin.store_document(network, _replaced_in_file(document, grid, by_line))


def _replace(line: Line, replacement: Replacement, frequency_hz: float) -> None:
    if not line.HasField("length_km"):
        raise InputError(f"`replacements.line`: {quoted(line.id)} has no length_km.")
    conductor = replacement.type
    circuits = replacement.circuits
    km = line.length_km
    line.r_ohm = conductor.r_ohm_per_km * km / circuits
    line.x_ohm = conductor.x_ohm_per_km * km / circuits
    line.g_us = 0
    line.b_us = conductor.c_nf_per_km * 2e-3 * math.pi * frequency_hz * km * circuits
    line.max_a = conductor.max_a * circuits * (line.derating or 1)


def _replaced_in_file(document: Any, grid: Grid, by_line: dict[int, Replacement]) -> Any:
    rows = origin.bind(document, grid).branches
    columns: dict[str, dict[int, Any]] = defaultdict(dict)
    for line, replacement in by_line.items():
        length_km = float(grid.edges.length_km[line])
        derating = float(grid.edges.derating[line])
        cells = conductor_cells(replacement.type, length_km, derating, replacement.circuits)
        cells["std_type"] = replacement.type.id
        for name, value in cells.items():
            columns[name][rows[line].position] = value
    for name, values in columns.items():
        clock.checkpoint()
        document = pandapower_file.with_column(document, "line", name, values)
    return document
