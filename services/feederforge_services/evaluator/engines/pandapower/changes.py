"""A candidate as changes to pandapower's tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from feederforge.v1.evaluator_pb2 import Conductor
from feederforge.v1.files_pb2 import LineType
from feederforge_services.base.arrays import Flags
from feederforge_services.evaluator.engines.pandapower.binding import Binding, state_column
from feederforge_services.evaluator.engines.pandapower.building import LEAST_X_PER_OHM
from feederforge_services.evaluator.engines.pandapower.frames import CellChange
from feederforge_services.network.grid import Edges

SHORTEST_KM = 1e-4  # Newton-Raphson cannot solve a line without impedance


def switching(
    binding: Binding, open_switches: Flags, outages: Sequence[int] = ()
) -> list[CellChange]:
    """Open these switches, and take these branches out."""
    rows = [row for switch in np.flatnonzero(open_switches) for row in binding.switches[switch]]
    rows += [binding.branches[branch] for branch in outages]
    turned_off = defaultdict(list)
    for row in rows:
        turned_off[row.table].append(row.position)
    return [
        CellChange(table, state_column(table), positions, False)
        for table, positions in turned_off.items()
    ]


def conductor_cells(
    conductor: Conductor | LineType, length_km: float, derating: float, circuits: int = 1
) -> dict[str, Any]:
    """Return the cells of a line that has this conductor."""
    return {
        "length_km": length_km,
        "r_ohm_per_km": conductor.r_ohm_per_km,
        "x_ohm_per_km": conductor.x_ohm_per_km or conductor.r_ohm_per_km * LEAST_X_PER_OHM,
        "c_nf_per_km": conductor.c_nf_per_km,
        "g_us_per_km": 0.0,
        "max_i_ka": conductor.max_a / 1e3,
        "df": derating,
        "parallel": circuits,
    }


def sizing(binding: Binding, conductors: dict[int, Conductor], edges: Edges) -> list[CellChange]:
    """Give these lines other conductors."""
    rows = [binding.branches[line].position for line in conductors]
    columns = defaultdict(list)
    for line, conductor in conductors.items():
        length_km = max(edges.length_km[line], SHORTEST_KM)
        for name, value in conductor_cells(conductor, length_km, edges.derating[line]).items():
            columns[name].append(value)
    return [CellChange("line", name, rows, values) for name, values in columns.items()]
