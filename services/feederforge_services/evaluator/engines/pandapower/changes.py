"""A candidate and a snapshot as changes to pandapower's tables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from feederforge.v1.evaluator_pb2 import Conductor
from feederforge.v1.files_pb2 import LineType
from feederforge_services.base.arrays import Flags, Floats, Ints
from feederforge_services.evaluator.engines.pandapower.binding import Binding, state_column
from feederforge_services.evaluator.engines.pandapower.building import LEAST_X_PER_OHM
from feederforge_services.evaluator.engines.pandapower.frames import CellChange, Frame
from feederforge_services.network.grid import Edges
from feederforge_services.network.snapshots import Snapshots

LOAD_TABLES = ("load", "motor", "asymmetric_load")
GENERATION_TABLES = ("sgen", "asymmetric_sgen", "gen")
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


class Scaling:
    """Sets a network's loads, generation and source voltages to those of a snapshot."""

    def __init__(self, binding: Binding, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        self._frames = binding.frames
        self._stored: dict[str, Floats] = {}  # by table: the user's own scaling of each row
        self._buses: dict[str, Ints] = {}  # by table of loads: the grid's bus of each row
        if not snapshots.given:
            return
        index = self._frames["bus"].index
        rows = enumerate(binding.buses.tolist())
        bus_of_index = {float(index[row]): bus for bus, row in rows if row >= 0}
        for table in LOAD_TABLES + GENERATION_TABLES:
            frame = self._frames[table]
            if len(frame):
                self._stored[table] = _stored_scaling(frame)
            if len(frame) and table in LOAD_TABLES:
                buses = [bus_of_index[float(bus)] for bus in frame.columns["bus"]]
                self._buses[table] = np.array(buses)

    def changes(self, snapshot: int) -> list[CellChange]:
        snapshots = self._snapshots
        changes = []
        for table, stored in self._stored.items():
            if table in LOAD_TABLES:
                factors = snapshots.bus_load_factors(snapshot)[self._buses[table]]
            else:
                factors = snapshots.generation_factor[snapshot]
            changes.append(CellChange(table, "scaling", range(len(stored)), stored * factors))
        if snapshots.source_voltage is not None:
            voltage = snapshots.source_voltage[snapshot]
            is_slack = self._frames["gen"].columns.get("slack", ())
            slack_rows = [row for row, slack in enumerate(is_slack) if slack]
            grid_rows = range(len(self._frames["ext_grid"]))
            changes.append(CellChange("ext_grid", "vm_pu", grid_rows, voltage))
            changes.append(CellChange("gen", "vm_pu", slack_rows, voltage))
        return changes


def _stored_scaling(frame: Frame) -> Floats:
    cells = frame.columns.get("scaling", [None] * len(frame))
    return np.array([1.0 if cell is None else float(cell) for cell in cells])
