"""The columns in which a pandapower network holds its standing faults and its normal state."""

from feederforge.v1.network_pb2 import NormalState, StandingFaults

FAULTED = "faulted"
HELD = "held"
LEFT_OPEN = "left_open"
OPEN_WHEN_NORMAL = "open_when_normal"
CURTAILED_TO_MW = "curtailed_to_mw"

FAULTED_TABLES = ("bus", "line", "trafo", "impedance")  # whose rows are one element each
SOURCE_TABLES = ("ext_grid", "gen")
UNIT_TABLES = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
WINDINGS = ("hv", "mv", "lv")
# For a part of a trafo3w that is faulted alone. `faulted` stands for all three windings.
PART_COLUMNS = {part: f"{FAULTED}_{part}" for part in (*WINDINGS, "star")}

Marks = dict[tuple[str, str], set[str] | None]


def marked_rows(faults: StandingFaults, normal: NormalState | None, switch_table: str) -> Marks:
    """Return, by table and column, the ids of the rows that are true. None: no such column.

    `switch_table` is "line" in a network without switches.
    """
    faulted = {*faults.branches, *faults.buses}
    marks: Marks = {}
    for table in FAULTED_TABLES:
        marks[table, FAULTED] = _of_table(table, faulted) or None

    parts = _of_table("trafo3w", faulted)
    units = {id_.rpartition(":")[0] for id_ in parts}
    whole = {unit for unit in units if all(f"{unit}:{winding}" in parts for winding in WINDINGS)}
    marks["trafo3w", FAULTED] = whole or None
    for part, column in PART_COLUMNS.items():
        candidates = units - whole if part in WINDINGS else units
        marks["trafo3w", column] = {
            unit for unit in candidates if f"{unit}:{part}" in parts
        } or None

    for table in SOURCE_TABLES:
        marks[table, HELD] = _of_table(table, set(faults.lost_sources)) or None
    marks[switch_table, HELD] = set(faults.held_switches) or None
    marks[switch_table, LEFT_OPEN] = set(faults.left_open) or None
    marks[switch_table, OPEN_WHEN_NORMAL] = None if normal is None else set(normal.open)
    return marks


def curtailed_rows(faults: StandingFaults) -> dict[str, dict[str, float]]:
    """Return, for each table of units, the MW to which its rows are curtailed, by their ids."""
    limits_mw = {unit.id: unit.p_kw / 1e3 for unit in faults.curtailed}
    return {
        table: {id_: limits_mw[id_] for id_ in _of_table(table, set(limits_mw))}
        for table in UNIT_TABLES
    }


def _of_table(table: str, ids: set[str]) -> set[str]:
    return {id_ for id_ in ids if id_.startswith(f"{table}:")}
