"""Applies tables that add data to a network's elements by id."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Bus, Finding, Load, Network
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.table_columns import (
    DEVICE_COLUMNS,
    DEVICES,
    FAILURE_COLUMNS,
)
from feederforge_services.tables.sheets import tables_in
from feederforge_services.tables.table import Sign, Table, unused_columns

KEY_COLUMNS = ("id", "element", "branch", "line", "trafo", "switch", "load", "bus")
VALUE_COLUMNS = (
    *FAILURE_COLUMNS,
    *DEVICE_COLUMNS,
    "length_km",
    "max_loading_percent",
    "customers",
    "priority",
    "min_voltage_pu",
    "max_voltage_pu",
    "locked",
    "remote",
    "device",
)

Elements = Mapping[str, Any]  # by id
Given = Iterator[tuple[Any, Any]]  # each element with the value that the table gives it


def apply(network: Network, file: File) -> list[Finding]:
    """Write the values of a file's side tables into the network, and return warnings."""
    warnings = []
    for table in tables_in(file, (*KEY_COLUMNS, *VALUE_COLUMNS)):
        key = next((name for name in KEY_COLUMNS if name in table), None)
        if key is None or not any(name in table for name in VALUE_COLUMNS):
            raise InputError(
                f"{table.where}: it needs an id column ({', '.join(KEY_COLUMNS)}), "
                f"and at least one of {', '.join(VALUE_COLUMNS)}."
            )
        side_table = _SideTable(table, key)
        side_table.apply_to_branches(network)
        side_table.apply_to_buses(network)
        side_table.apply_to_switches(network)
        side_table.apply_to_loads(network)
        table.finish()
        warnings += unused_columns(table)
    return warnings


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
        for line, length in self._numbers("length_km", _by_id(network.lines), "line"):
            line.length_km = length
        rated = _by_id(network.lines, network.transformers)
        for branch, limit in self._numbers("max_loading_percent", rated, "branch", "positive"):
            branch.max_loading_percent = limit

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
