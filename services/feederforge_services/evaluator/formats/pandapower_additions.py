"""Reads the columns that hold what pandapower has no place for. Exports write them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from feederforge.v1.network_pb2 import DEVICE_UNSPECIFIED, Network
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.pandapower_faults import switch_table
from feederforge_services.evaluator.formats.pandapower_tables import PandapowerTables
from feederforge_services.evaluator.formats.table_columns import (
    DEVICE_COLUMNS,
    DEVICES,
    FAILURE_COLUMNS,
)
from feederforge_services.tables.table import Table, rows_where

STAND_IN_KM = 1.0  # the length of a line whose own is not known


def read(network: Network, tables: PandapowerTables) -> None:
    """Add the columns' values to a network that has all its elements, in the tables' order."""
    branches: dict[str, Sequence[Any]] = {
        "line": network.lines,
        "trafo": network.transformers,
        "impedance": network.impedances,
    }
    for name, elements in branches.items():
        _read_reliability(elements, tables[name])
    for row in _marked_rows(tables["bus"], "internal_point"):
        network.buses[row].internal = True
    for row in _marked_rows(tables["line"], "length_unknown"):
        if network.lines[row].length_km == STAND_IN_KM:  # or else it has been given one since
            network.lines[row].ClearField("length_km")
    _read_whole_branch_switches(network, tables["switch"])
    _read_fault_ratings(network, tables[switch_table(tables.frames)])


@contextmanager
def _unless_foreign(table: Table, column: str) -> Iterator[None]:
    """Leave a column unread, and so named, if it holds something else under the same name."""
    try:
        yield
    except InputError:
        table.read.discard(column)


def _marked_rows(table: Table, column: str) -> list[int]:
    if column in table:
        with _unless_foreign(table, column):
            return list(rows_where(table.flags(column, default=False)))
    return []


def _read_reliability(branches: Sequence[Any], table: Table) -> None:
    for column in filter(table.__contains__, FAILURE_COLUMNS.values()):
        with _unless_foreign(table, column):
            values = table.numbers(column, np.nan, "not negative")
            for row in rows_where(~np.isnan(values)):
                setattr(branches[row].reliability, column, values[row])
    for column in filter(table.__contains__, DEVICE_COLUMNS):
        with _unless_foreign(table, column):
            devices = table.choices(column, DEVICES)
            for row in rows_where(np.array(devices) != DEVICE_UNSPECIFIED):
                setattr(branches[row].reliability, column, devices[row])


def _read_fault_ratings(network: Network, switches: Table) -> None:
    if "max_fault_ka" in switches:
        ratings = switches.numbers("max_fault_ka", 0, "not negative")
        for row in rows_where(ratings > 0):
            network.switches[row].max_fault_ka = ratings[row]


def _read_whole_branch_switches(network: Network, table: Table) -> None:
    """Let the marked switches open both ends, where pandapower's power flow is then the same."""
    rows = _marked_rows(table, "whole_branch")
    if not rows:
        return
    uncharged = {line.id for line in paced(network.lines) if not (line.b_us or line.g_us)}
    uncharged |= {
        unit.id
        for unit in paced(network.transformers)
        if not (unit.iron_loss_kw or unit.no_load_current_percent)
    }
    for row in paced(rows):
        switch = network.switches[row]
        if switch.branch in uncharged:
            switch.ClearField("bus")
        else:
            table.read.discard("whole_branch")
