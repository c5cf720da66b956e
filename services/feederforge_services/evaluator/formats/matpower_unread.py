"""Refuses or names what a MATPOWER case holds that is not read."""

from collections.abc import Iterator

import numpy as np

from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import reader_findings
from feederforge_services.evaluator.formats.elements import power_range
from feederforge_services.evaluator.formats.matpower_case import Case
from feederforge_services.tables.table import Table

# Fields that carry power: MATPOWER 8's, and those that MATACDC, PowerModels and pandapower add.
_FIELDS_BY_CONTENT = {
    "three-phase elements": "bus3p buslink gen3p line3p load3p shunt3p xfmr3p",
    "a DC grid": "busdc convdc branchdc dcbus dcconv dcbranch bus_dc branch_dc source_dc vsc",
    "compensators": "svc ssc tcsc",
    "storage": "storage",
    "switches": "switch",
}
POWER_FIELDS = {
    field: content for content, fields in _FIELDS_BY_CONTENT.items() for field in fields.split()
}
DC_LINE_STATUS = 2  # its position in a row of mpc.dcline

# These bear on no answer: costs, labels, and what a run of MATPOWER leaves behind.
QUIET_FIELDS = (
    *("version", "gencost", "dclinecost", "areas", "gentype", "genfuel", "basekVA"),
    *("success", "iterations", "et", "f", "order", "internal"),
)
# The number of a matrix's columns in format versions 1 and 2, without results and with them.
WIDTHS = {"bus": (13, 17), "gen": (10, 14, 21, 25), "branch": (11, 13, 15, 17, 21)}
MATPOWER_NO_LIMIT_MW = 9999  # which cases write for a power without a limit


def refuse_other_power(file_name: str, case: Case) -> None:
    """Refuse a case in which power flows through more than its buses, generators and branches."""
    carrying = {field: POWER_FIELDS[field] for field in POWER_FIELDS if field in case.other_fields}
    dc_lines = case.values.get("dcline", np.empty((0, 0)))
    status = dc_lines[:, DC_LINE_STATUS : DC_LINE_STATUS + 1]
    if dc_lines.size and (status.any() or not status.size):
        carrying["dcline"] = "DC lines"
    if carrying:
        field = min(carrying, key=lambda field: case.field_lines.get(field, 0))
        line = case.field_lines.get(field)
        where = f"{file_name}, line {line}" if line else file_name
        raise InputError(f"{where}: mpc.{field} holds {carrying[field]}, which cannot be modelled.")


def warnings(case: Case, tables: dict[str, Table], network: Network) -> list[Finding]:
    """Return the warnings for fields and columns that are not read."""
    covered = set(QUIET_FIELDS)
    if len(case.bus_names) == len(network.buses):
        covered.add("bus_name")
    fields = [f"mpc.{field}" for field in paced(case.other_fields) if field not in covered]
    columns = [
        *_generator_limits(tables["gen"], network),
        *_other_ratings(tables["branch"]),
        *_added_columns(case),
    ]
    return reader_findings.ignored_tables(
        fields + case.other_variables
    ) + reader_findings.ignored_columns(columns)


def _generator_limits(table: Table, network: Network) -> Iterator[str]:
    """Yield the limits that the network could break, of sources and generators that hold a voltage."""
    buses = table.texts("GEN_BUS")
    is_on = table.numbers("GEN_STATUS") > 0
    sources = {source.bus for source in paced(network.sources)}
    held = {each.bus for each in paced(network.generators) if each.HasField("voltage_pu")}
    is_source = is_on & np.array([bus in sources for bus in paced(buses)], bool)
    is_held = is_on & np.array([bus in held for bus in paced(buses)], bool)
    least_mva, most_mva = power_range(network)
    # A limit, its sign as an upper limit, and how far a source could go in that direction.
    reaches = (
        ("PMAX", 1, most_mva.real),
        ("PMIN", -1, -least_mva.real),
        ("QMAX", 1, most_mva.imag),
        ("QMIN", -1, -least_mva.imag),
    )
    for column, sign, reach in reaches:
        limit = sign * np.array(table.cells(column), float)
        could_break = is_source & (limit < reach)
        if column.startswith("Q"):
            could_break |= is_held & (limit < MATPOWER_NO_LIMIT_MW)
        if could_break.any():
            yield f"gen.{column}"


def _other_ratings(table: Table) -> Iterator[str]:
    """Yield the short-term and emergency ratings, if they are not the normal ones again."""
    normal = table.numbers("RATE_A")
    for column in ("RATE_B", "RATE_C"):
        rating = np.array(table.cells(column), float)
        if ((rating > 0) & (rating != normal)).any():
            yield f"branch.{column}"


def _added_columns(case: Case) -> Iterator[str]:
    """Yield, by number, the columns with content that someone has added to a matrix."""
    for name, widths in WIDTHS.items():
        matrix = case.values[name]
        own = max((width for width in widths if width <= matrix.shape[1]), default=widths[0])
        for position in paced(np.flatnonzero(matrix[:, own:].any(axis=0))):
            yield f"{name}.{own + position + 1}"
