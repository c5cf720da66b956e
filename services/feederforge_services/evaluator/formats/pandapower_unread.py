"""Names what a pandapower file holds that is not used, and what is assumed where it is empty."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1.network_pb2 import Controls, Finding, Network
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.engines.pandapower.frames import (
    ELEMENT_TABLES,
    REFUSED_TABLES,
    Frames,
)
from feederforge_services.evaluator.formats import (
    pandapower_controllers,
    reader_findings,
    tap_changers,
)
from feederforge_services.evaluator.formats.elements import WINDINGS, power_range
from feederforge_services.evaluator.formats.pandapower_columns import (
    CGMES_COLUMNS,
    QUIET_COLUMNS,
    QUIET_COLUMNS_OF,
    QUIET_ENTRIES,
)
from feederforge_services.evaluator.formats.pandapower_curves import CURVE_TABLES
from feederforge_services.evaluator.formats.pandapower_tables import (
    ALPHA_PER_KELVIN,
    RATED_CELSIUS,
    PandapowerTables,
    in_service,
    signed_limit,
)
from feederforge_services.tables.json_text import as_number
from feederforge_services.tables.table import Table, cell_text

LOAD_CASE_ENTRIES = ("profiles", "loadcases")  # SimBench's
PROFILE_COLUMN = "profile"  # which names an element's profile
CURVE_POINTS_TABLE = "q_capability_curve_table"  # from which pandapower makes its curves
SAME_RATING = 0.01  # the share by which a rounded current may be off a rated power
LEAST_SLACK_WEIGHT = 1e-8  # pandapower takes a smaller sum for 0
LIMIT_COLUMNS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_i_ka", "max_loading_percent"),
    "trafo": ("max_loading_percent",),
    "trafo3w": ("max_loading_percent",),
    "switch": ("in_ka",),
}

# What an empty cell stands for, in the columns where that is more than "none".
EMPTY_MEANS = {
    "in_service": "true",
    "parallel": 1,
    "df": 1,
    "step": 1,
    "scaling": 1,
    "loading_percent": 100,
    "efficiency_percent": 100,
    "va_degree": 0,
    "shift_degree": 0,
    "shift_mv_degree": 0,
    "shift_lv_degree": 0,
    "temperature_degree_celsius": RATED_CELSIUS,
    "alpha": 0,
}


def warnings(network: Network, tables: PandapowerTables, controls: Controls) -> list[Finding]:
    """Return the warnings. Call this last, when the tables know which columns have been read."""
    frames = tables.frames
    entries = _entries_with_content(frames)
    objects = _objects(frames)
    found = _objects_not_run(objects, controls)
    found += reader_findings.naming_each(
        "ignored_options",
        "These power flow options, which the file stores, are not applied: {names}.",
        _ignored_options(network, tables),
    )
    found += findings(
        "ignored_capability_curves",
        "The reactive capability curve of {ids} is missing or not piecewise linear. Its min_q_mvar "
        "and max_q_mvar are used.",
        frames.unread_curves,
    )
    found += reader_findings.naming_each(
        "ignored_load_cases",
        "The profiles and load cases in {names} are not used, so powers are as stored with each "
        "element. To use them, give this file as `profiles` too.",
        (name for name in LOAD_CASE_ENTRIES if name in entries),
    )
    found += reader_findings.naming_each(
        "ignored_values",
        "These ratings and limits are negative, so they count as not given: {names}.",
        _negative_limits(tables),
    )
    covered = {*QUIET_ENTRIES, *ELEMENT_TABLES, *REFUSED_TABLES, *LOAD_CASE_ENTRIES, *objects}
    if tables.option("enforce_q_lims") and any(name in entries for name in CURVE_TABLES):
        covered |= {*CURVE_TABLES, CURVE_POINTS_TABLE}
    found += reader_findings.ignored_tables(name for name in paced(entries) if name not in covered)
    found += reader_findings.assumed_values(_assumptions(tables))
    columns = list(_unread_columns(tables, has_profiles="profiles" in entries))
    columns += _limits_not_held(network, tables)
    columns += _columns_without_effect(tables)
    return found + reader_findings.ignored_columns(columns)


def _objects_not_run(objects: dict[str, list[str]], controls: Controls) -> list[Finding]:
    """Name the objects. While controls are on, the controllers' reader names its own."""
    if tap_changers.are_on(controls):
        objects = {
            name: ids for name, ids in objects.items() if name != pandapower_controllers.TABLE
        }
        message = "{each} is not run."
    else:
        message = "{each} is not run, so taps and set points are frozen as stored."
    ids = (id_ for of_table in objects.values() for id_ in paced(of_table))
    return findings(tap_changers.NOT_RUN, f"{message} It is kept in network.json.", ids)


def _ignored_options(network: Network, tables: PandapowerTables) -> Iterator[str]:
    yield from tables.frames.ignored_options
    if tables.option("trafo_loading") == "power" and len(tables["trafo3w"]):
        yield "trafo_loading for trafo3w"  # each winding is loaded by its own current
    source_count = sum(not source.out_of_service for source in paced(network.sources))
    if not tables.option("distributed_slack"):
        return
    if _total_slack_weight(tables) <= LEAST_SLACK_WEIGHT:
        yield "distributed_slack (the sum of slack_weight is not above 0)"
    elif source_count > 1:
        yield "distributed_slack where sources feed separate parts"  # pandapower cannot


def _total_slack_weight(tables: PandapowerTables) -> float:
    total = 0.0
    for name in ("ext_grid", "gen", "xward"):
        weights = np.nan_to_num(_numbers_as_stored(tables, name, "slack_weight"), nan=1)
        total += weights[in_service(tables[name])].sum()
    return total


def _entries_with_content(frames: Frames) -> list[str]:
    tables = [name for name, frame in paced(frames.tables.items()) if len(frame)]
    return tables + frames.other_entries


def _objects(frames: Frames) -> dict[str, list[str]]:
    """Return the ids of controllers and other objects, by table."""
    objects: dict[str, list[str]] = {}
    for name, frame in paced(frames.tables.items()):
        for index, cell in paced(zip(frame.index, frame.columns.get("object", ()), strict=False)):
            if cell is not None:
                objects.setdefault(name, []).append(cell_text(f"{name}:{index}"))
    return objects


def _unread_columns(tables: PandapowerTables, has_profiles: bool) -> Iterator[str]:
    for name in ELEMENT_TABLES:
        covered = {*tables.columns_read[name], *QUIET_COLUMNS, *QUIET_COLUMNS_OF.get(name, ())}
        covered |= {*CGMES_COLUMNS, *_limits_that_repeat_ratings(name, tables)}
        if has_profiles:
            covered.add(PROFILE_COLUMN)
        for column, cells in paced(tables.frames[name].columns.items()):
            if column not in covered and reader_findings.has_content(cells):
                yield f"{name}.{column}"


def _limits_that_repeat_ratings(name: str, tables: PandapowerTables) -> Iterator[str]:
    """Yield the CGMES converter's columns of current limits that only repeat the rated power."""
    if name not in ("trafo", "trafo3w"):
        return
    table = tables[name]
    for side in WINDINGS if name == "trafo3w" else ("hv", "lv"):
        column = f"CurrentLimit.value_{side}"
        if column in table:
            mva = table.numbers(f"sn_{side}_mva" if name == "trafo3w" else "sn_mva")
            rated_a = mva * 1e3 / (np.sqrt(3) * table.numbers(f"vn_{side}_kv"))
            limit_a = _numbers_as_stored(tables, name, column)
            if not (abs(limit_a / rated_a - 1) > SAME_RATING).any():
                yield column


def _numbers_as_stored(tables: PandapowerTables, name: str, column: str) -> Floats:
    """Return a column with NaN for what is no number. It does not count as read."""
    frame = tables.frames[name]
    cells = frame.columns.get(column, [None] * len(frame))
    return np.array([as_number(cell) for cell in paced(cells)], float)


def _negative_limits(tables: PandapowerTables) -> Iterator[str]:
    for name, columns in LIMIT_COLUMNS.items():
        for column in columns:
            is_negative = _numbers_as_stored(tables, name, column) < 0
            if is_negative.any():
                yield from (f"{id_}.{column}" for id_ in tables.ids_where(name, is_negative))


def _assumptions(tables: PandapowerTables) -> Iterator[str]:
    frames = tables.frames
    if "f_hz" not in frames.other_entries:
        yield f"f_hz = {frames.f_hz:g}"
    if tables.option("consider_line_temperature") and "alpha" not in frames["line"].columns:
        yield f"line.alpha = {ALPHA_PER_KELVIN}"
    for name in ELEMENT_TABLES:
        with_default = tables.columns_read[name] & EMPTY_MEANS.keys()
        for column, cells in paced(frames[name].columns.items()):
            if column in with_default and any(map(reader_findings.is_empty, paced(cells))):
                yield f"{name}.{column} = {EMPTY_MEANS[column]}"


def _limits_not_held(network: Network, tables: PandapowerTables) -> Iterator[str]:
    """Yield the limits on power that no option enforces, if the network could break them."""
    least_mva, most_mva = power_range(network)
    grids = tables["ext_grid"]
    yield from _broken_limits("ext_grid", grids, "p_mw", least_mva.real, most_mva.real)
    yield from _broken_limits("ext_grid", grids, "q_mvar", least_mva.imag, most_mva.imag)
    for name in ("sgen", "gen"):
        table = tables[name]
        if not tables.option("enforce_p_lims"):
            p_mw = table.numbers("p_mw")
            yield from _broken_limits(name, table, "p_mw", p_mw, p_mw)
    if not tables.option("enforce_q_lims"):
        q_mvar = tables["sgen"].numbers("q_mvar")
        yield from _broken_limits("sgen", tables["sgen"], "q_mvar", q_mvar, q_mvar)
        yield from _broken_limits("gen", tables["gen"], "q_mvar", -np.inf, np.inf)


def _broken_limits(
    name: str, table: Table, power: str, least: Floats | float, most: Floats | float
) -> Iterator[str]:
    """Yield the columns of limits that a power between these two values could break."""
    active = in_service(table)
    if (active & (least < signed_limit(table, f"min_{power}"))).any():
        yield f"{name}.min_{power}"
    if (active & (most > signed_limit(table, f"max_{power}"))).any():
        yield f"{name}.max_{power}"


def _columns_without_effect(tables: PandapowerTables) -> Iterator[str]:
    """Yield pandapower's own columns that hold something which it passes over in this file."""
    lines = tables["line"]
    if not tables.option("tdpf"):
        if any(as_number(cell) > 0 for cell in paced(lines.cells("tdpf"))):
            yield "line.tdpf"
        temperatures = map(as_number, paced(lines.cells("temperature_degree_celsius")))
        is_off_rated = any(abs(celsius - RATED_CELSIUS) > 0 for celsius in temperatures)
        if is_off_rated and not tables.option("consider_line_temperature"):
            yield "line.temperature_degree_celsius"

    switches = tables["switch"]
    is_on_branch = np.array(switches.texts("et"), str) != "b"
    if (is_on_branch & (switches.numbers("z_ohm", 0) > 0)).any():
        yield "switch.z_ohm"  # it counts only between buses

    units = tables["trafo3w"]
    has_no_side = "loss_side" in units and not set(units.texts("loss_side")) <= set(WINDINGS)
    if has_no_side and tables.option("trafo3w_losses") != "star":
        yield from ("trafo3w.pfe_kw", "trafo3w.i0_percent")
