"""Finds which short-circuit data a user's file has, and readies the file for calc_sc."""

import numpy as np

from feederforge.v1.network_pb2 import Finding
from feederforge_services.base.arrays import Flags, Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.binding import Binding
from feederforge_services.evaluator.engines.pandapower.building import negligible_lines
from feederforge_services.evaluator.engines.pandapower.frames import Frame, Frames
from feederforge_services.evaluator.formats.pandapower_tables import in_service
from feederforge_services.network.grid import Grid
from feederforge_services.network.per_unit import NEGLIGIBLE_PU
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, cell_text, rows_where

NO_DATA = "no_short_circuit_data"
IN_PART = "short_circuit_in_part"

# The columns that each kind of element needs.
GRID_DATA = ("s_sc_max_mva", "rx_max")
GENERATOR_DATA = ("vn_kv", "sn_mva", "xdss_pu", "rdss_ohm", "cos_phi")
MOTOR_DATA = ("vn_kv", "pn_mech_mw", "lrc_pu", "rx", "efficiency_n_percent", "cos_phi_n")
CONVERTER_DATA = ("sn_mva", "k")
MACHINE_DATA = {  # by an sgen's generator_type
    "async": ("sn_mva", "lrc_pu", "rx"),
    "async_doubly_fed": ("kappa", "max_ik_ka", "rx"),
}
MAY_BE_ZERO = ("rx_max", "rx", "rdss_ohm", "k")
WITHOUT_MODEL = ("asymmetric_sgen", "storage", "dcline", "ssc")  # these may feed a fault too


def missing_from_sources(frames: Frames) -> list[Finding]:
    """Return a warning if a source in service lacks data, without which no current is known."""
    grids = _table(frames, "ext_grid")
    generators = _table(frames, "gen")
    kinds = [
        (grids, in_service(grids), GRID_DATA),
        (generators, in_service(generators) & generators.flags("slack", False), GENERATOR_DATA),
    ]
    for table, is_source, columns in kinds:
        lacking = [column for column in columns if (is_source & ~_has(table, column)).any()]
        if lacking:
            ids = _ids(table, is_source & ~_has(table, *columns))
            return findings(NO_DATA, f"The source {{each}} has no {' or '.join(lacking)}.", ids)
    return []


def prepare(binding: Binding, grid: Grid) -> list[Finding]:
    """Change the binding's frames so that calc_sc can run. Return a warning of what is left out."""
    frames = binding.frames
    _renumber_unit_transformers(frames)
    left_out = _leave_out(frames, "gen", ~_has(_table(frames, "gen"), *GENERATOR_DATA))
    left_out += _leave_out(frames, "sgen", _settle_sgen_models(frames))
    left_out += _leave_out(frames, "motor", ~_has(_table(frames, "motor"), *MOTOR_DATA))
    for name in WITHOUT_MODEL:
        table = _table(frames, name)
        left_out += _ids(table, in_service(table))
        frames.tables[name] = Frame()
    for name in ("ext_grid", "gen"):  # set points play no part, but are refused if they clash
        frames[name].columns["vm_pu"] = [1.0] * len(frames[name])
    _give_links_an_impedance(binding, grid)
    message = (
        "The short-circuit currents lack what {ids} would feed in, for want of short-circuit data "
        "or of a model in pandapower. The true currents may be higher."
    )
    return findings(IN_PART, message, left_out)


def _table(frames: Frames, name: str) -> Table:
    return Table(name, frames[name].columns, frames[name].index, row_word="index")


def _ids(table: Table, selected: Flags) -> list[str]:
    return [f"{table.where}:{cell_text(table.rows[row])}" for row in rows_where(selected)]


def _numbers(table: Table, column: str) -> Floats:
    """Return a column with NaN for what is no number."""
    return np.array([as_number(cell) for cell in paced(table.cells(column))], float)


def _has(table: Table, *columns: str) -> Flags:
    """Return which rows have a usable number in all of these columns."""
    usable = np.ones(len(table), bool)
    for column in columns:
        values = _numbers(table, column)
        usable &= np.isfinite(values) & (values >= 0 if column in MAY_BE_ZERO else values > 0)
    return usable


def _leave_out(frames: Frames, name: str, lacks_data: Flags) -> list[str]:
    """Take these rows out of service, and return the ids of those that were in service."""
    table = _table(frames, name)
    active = in_service(table)
    frames[name].columns["in_service"] = (active & ~lacks_data).tolist()
    return _ids(table, active & lacks_data)


def _settle_sgen_models(frames: Frames) -> Flags:
    """Leave as current sources only the sgens that have the data. Return which lack their model's."""
    table = _table(frames, "sgen")
    is_converter = np.array(
        [cell is None or bool(cell) for cell in table.cells("current_source")], bool
    )
    has_converter_data = _has(table, *CONVERTER_DATA)
    lacks_data = is_converter & ~has_converter_data
    types = np.array(table.texts("generator_type"), str)
    for kind, columns in MACHINE_DATA.items():
        lacks_data = np.where(types == kind, ~_has(table, *columns), lacks_data)
    frames["sgen"].columns["current_source"] = (is_converter & has_converter_data).tolist()
    return lacks_data


def _renumber_unit_transformers(frames: Frames) -> None:
    """Refer to a power station's transformer by position, as a worker's net is indexed."""
    columns = frames["gen"].columns
    if "power_station_trafo" in columns:
        position = {cell_text(index): row for row, index in enumerate(frames["trafo"].index)}
        indices = _table(frames, "gen").texts("power_station_trafo")
        columns["power_station_trafo"] = [position.get(index) for index in indices]


def _give_links_an_impedance(binding: Binding, grid: Grid) -> None:
    """Give the lines without impedance a negligible one, since pandapower divides by it."""
    columns = binding.frames["line"].columns
    for line in rows_where(negligible_lines(grid)):
        row = binding.branches[line].position
        kv = float(grid.buses.kv[grid.edges.ends[line, 0]])
        columns["length_km"][row] = 1.0
        columns["r_ohm_per_km"][row] = 0.0
        columns["x_ohm_per_km"][row] = NEGLIGIBLE_PU * kv * kv
