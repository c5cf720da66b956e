"""Applies tables that add data to a network's elements by id."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Bus, Load, Network
from feederforge_services.base.errors import InputError, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import table_columns
from feederforge_services.evaluator.formats.table_columns import (
    DEVICE_COLUMNS,
    FAILURE_COLUMNS,
    KEY_COLUMNS,
    SIDE_TABLE,
)
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.table import HEADERS_SHOWN, Sign, Table

VALUE_COLUMNS = [name for name in SIDE_TABLE.by_name if name not in KEY_COLUMNS]
DEVICES = table_columns.DEVICES | table_columns.DEVICE_SYNONYMS
NEEDS = f"an id column ({', '.join(KEY_COLUMNS)}), and at least one of {', '.join(VALUE_COLUMNS)}"

Elements = Mapping[str, Any]  # by id
Given = Iterator[tuple[Any, Any]]  # each element with the value that the table gives it


def apply(network: Network, file: File, reader: TableReader) -> None:
    """Write the values of a file's side tables into the network."""
    for table in _tables_in(file, reader):
        if not _is_side_table(table.columns):
            raise InputError(
                f"{table.where}: it needs {NEEDS}. Its headers are "
                f"{listed(table.headers.found, HEADERS_SHOWN)}. "
                + " ".join(table.headers.doubts.values())
            )
        side_table = _SideTable(table, _key_column(table))
        side_table.apply_to_branches(network)
        side_table.apply_ratings(network)
        side_table.apply_to_buses(network)
        side_table.apply_to_switches(network)
        side_table.apply_to_loads(network)
        table.finish()


def _tables_in(file: File, reader: TableReader) -> list[Table]:
    """Return a CSV file's table, or each of a workbook's sheets that is a side table."""
    if not is_archive(file):
        return [reader.table(file, SIDE_TABLE)]
    unread = reader.unread_sheets(file, SIDE_TABLE)
    sheets = [sheet for sheet, columns in unread if _is_side_table(columns)]
    if not sheets:
        raise InputError(f"{file.name}: no sheet has {NEEDS}.")
    return [reader.sheet_table(file, sheet, SIDE_TABLE) for sheet in sheets]


def _is_side_table(columns: Container[str]) -> bool:
    has_key = any(name in columns for name in KEY_COLUMNS)
    return has_key and any(name in columns for name in VALUE_COLUMNS)


def _key_column(table: Table) -> str:
    """Return the column of ids. A header like "Name" gives way to any that says more."""
    headers = table.headers
    keys = [name for name in KEY_COLUMNS if name in table]
    chosen = [name for name in keys if name in headers.chosen]
    under_own_name = [name for name in keys if name not in headers.renamed]
    of_a_kind = [name for name in keys if name != "id"]
    return (chosen or under_own_name or of_a_kind or keys)[0]


def _by_id(*groups: Sequence[Any]) -> dict[str, Any]:
    return {element.id: element for element in paced(chain(*groups))}


class _SideTable:
    """A table with a column of ids. An empty cell leaves its element as it is."""

    def __init__(self, table: Table, key: str) -> None:
        self._table = table
        self._key = key
        self._ids = table.ids(key)

    def apply_to_branches(self, network: Network) -> None:
        branches = _by_id(network.lines, network.transformers, network.impedances)
        for column, field in FAILURE_COLUMNS.items():
            for branch, value in self._numbers(column, branches, "branch"):
                setattr(branch.reliability, field, value)
        for column in DEVICE_COLUMNS:
            devices = [device or None for device in self._table.choices(column, DEVICES)]
            for branch, device in self._matched(column, devices, branches, "branch"):
                setattr(branch.reliability, column, device)
        lines = _by_id(network.lines)
        for line, length in self._numbers("length_km", lines, "line"):
            line.length_km = length
        if self._table.has_instead("failure_rate", "failure_rate_per_km"):
            for line, rate in self._numbers("failure_rate_per_km", lines, "line"):
                if not line.HasField("length_km"):
                    raise InputError(
                        f"{self._table.where}: {quoted(line.id)} has a failure rate per length, "
                        "but no length_km."
                    )
                line.reliability.failures_per_year = rate * line.length_km
        rated = _by_id(network.lines, network.transformers)
        for branch, limit in self._numbers("max_loading_percent", rated, "branch", "positive"):
            branch.max_loading_percent = limit

    def apply_ratings(self, network: Network) -> None:
        """Rate lines and switches. Where they share an id, the key column's name decides."""
        lines = _by_id(network.lines)
        switches = _by_id(network.switches)
        elements = lines | switches if self._key == "switch" else switches | lines
        for element, max_a in self._numbers("max_a", elements, "line or switch"):
            if max_a:  # 0 is no rating, as in the branch table
                element.max_a = max_a

    def apply_to_buses(self, network: Network) -> None:
        buses = _by_id(network.buses)
        for bus, limit in self._numbers("min_voltage_pu", buses, "bus"):
            bus.min_voltage_pu = limit
        for bus, limit in self._numbers("max_voltage_pu", buses, "bus", "positive"):
            bus.max_voltage_pu = limit

    def apply_to_switches(self, network: Network) -> None:
        table = self._table
        switches = _by_id(network.switches)
        columns: dict[str, list[Any]] = {
            "locked": table.flags("locked", default=False).tolist(),
            "remote": table.flags("remote", default=False).tolist(),
            "device": table.choices("device", DEVICES),
        }
        for column, values in columns.items():
            texts = table.texts(column)
            given = [value if text else None for value, text in zip(values, texts, strict=True)]
            for switch, value in self._matched(column, given, switches, "switch"):
                setattr(switch, column, value)

    def apply_to_loads(self, network: Network) -> None:
        """Set customers and priorities. A bus's customers all go to its first load in service."""
        loads_at = defaultdict(list)
        in_service = [load for load in paced(network.loads) if not load.out_of_service]
        out_of_service = [load for load in paced(network.loads) if load.out_of_service]
        for load in paced(in_service + out_of_service):
            loads_at[load.bus].append(load)

        def loads_of(element: Bus | Load) -> list[Load]:
            if isinstance(element, Load):
                return [element]
            if not loads_at[element.id]:
                loads_at[element.id].append(network.loads.add(id=element.id, bus=element.id))
            return loads_at[element.id]

        # Where a bus and a load share an id, the key column's name decides.
        buses = _by_id(network.buses)
        loads = _by_id(network.loads)
        elements = buses | loads if self._key == "load" else loads | buses
        for element, customers in self._numbers("customers", elements, "bus or load"):
            first, *others = loads_of(element)
            first.customers = customers
            for load in others:
                load.customers = 0
        for element, priority in self._numbers("priority", elements, "bus or load"):
            for load in loads_of(element):
                load.priority = priority

    def _numbers(
        self, column: str, elements: Elements, kind: str, sign: Sign = "not negative"
    ) -> Given:
        numbers = self._table.numbers(column, np.nan, sign).tolist()
        given = [None if math.isnan(number) else number for number in paced(numbers)]
        return self._matched(column, given, elements, kind)

    def _matched(self, column: str, values: Sequence[Any], elements: Elements, kind: str) -> Given:
        """Yield each value that is given with its element. Under "line", 12 may mean "line:12"."""
        for row, (id_, value) in enumerate(paced(zip(self._ids, values, strict=True))):
            if value is None:
                continue
            element = elements.get(id_, elements.get(f"{self._key}:{id_}"))
            if element is not None:
                yield element, value
                continue
            example = f" Its ids look like {quoted(next(iter(elements)))}." if elements else ""
            self._table.complain(
                row,
                f"{column} is given for {quoted(id_)}, but the network has no such {kind}.{example}",
            )
