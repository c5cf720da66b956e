"""Tables that add data to a network's elements by id."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.evaluator.formats.tables import DEVICES, FAILURE_COLUMNS
from feederforge_services.tables.sheets import tables_in
from feederforge_services.tables.table import Table, unused_columns

KEYS = ("id", "element", "branch", "line", "trafo", "switch", "load", "bus")
VALUES = (
    *FAILURE_COLUMNS, "from_device", "to_device", "length_km", "max_loading_percent",
    "customers", "priority", "min_voltage_pu", "max_voltage_pu", "locked", "remote", "device",
)  # fmt: skip


def apply(network: Network, file: File) -> list[Finding]:
    warnings = []
    for table in tables_in(file, (*KEYS, *VALUES)):
        key = next((name for name in KEYS if name in table), None)
        if key is None or not any(name in table for name in VALUES):
            raise InputError(
                f"{table.where}: it needs an id column ({', '.join(KEYS)}), "
                f"and at least one of {', '.join(VALUES)}."
            )
        _SideTable(table, key).apply(network)
        table.finish()
        warnings += unused_columns(table)
    return warnings


def _by_id(*groups: Sequence[Any]) -> dict[str, Any]:
    return {element.id: element for group in groups for element in group}


class _SideTable:
    def __init__(self, table: Table, key: str) -> None:
        self._table, self._key, self._ids = table, key, table.ids(key)

    def apply(self, network: Network) -> None:
        table = self._table
        branches = _by_id(network.lines, network.transformers, network.impedances)
        for column, field in FAILURE_COLUMNS.items():
            for branch, value in self._numbers(column, branches, "branch"):
                setattr(branch.reliability, field, value)
        for column in ("from_device", "to_device"):
            devices = [device or None for device in table.choices(column, DEVICES)]
            for branch, device in self._pairs(column, devices, branches, "branch"):
                setattr(branch.reliability, column, device)
        for column, elements, kind in [
            ("length_km", _by_id(network.lines), "line"),
            ("max_loading_percent", _by_id(network.lines, network.transformers), "branch"),
            ("min_voltage_pu", _by_id(network.buses), "bus"),
            ("max_voltage_pu", _by_id(network.buses), "bus"),
        ]:
            for element, value in self._numbers(column, elements, kind):
                setattr(element, column, value)
        self._apply_to_switches(_by_id(network.switches))
        self._apply_to_loads(network)

    def _apply_to_switches(self, switches: Mapping[str, Any]) -> None:
        table = self._table
        for column in ("locked", "remote", "device"):
            values = (
                table.choices(column, DEVICES)
                if column == "device"
                else table.flags(column, False).tolist()
            )
            given = [
                v if text else None for v, text in zip(values, table.texts(column), strict=True)
            ]
            for switch, value in self._pairs(column, given, switches, "switch"):
                setattr(switch, column, value)

    def _apply_to_loads(self, network: Network) -> None:
        """A bus's customers go to its first load; its priority goes to all of them."""
        loads_at = defaultdict(list)
        for load in sorted(network.loads, key=lambda load: load.out_of_service):
            loads_at[load.bus].append(load)
        buses, loads = _by_id(network.buses), _by_id(network.loads)
        targets = buses | loads if self._key == "load" else loads | buses
        for column in ("customers", "priority"):
            for target, value in self._numbers(column, targets, "bus or load"):
                group = [target] if hasattr(target, "bus") else loads_at[target.id]
                if not group:
                    group.append(network.loads.add(id=target.id, bus=target.id))
                for position, load in enumerate(group):
                    setattr(load, column, 0 if position and column == "customers" else value)

    def _numbers(
        self, column: str, known: Mapping[str, Any], kind: str
    ) -> Iterator[tuple[Any, Any]]:
        values = self._table.numbers(
            column, np.nan, "positive" if "max" in column else "not negative"
        )
        return self._pairs(column, [None if np.isnan(v) else v for v in values], known, kind)

    def _pairs(
        self, column: str, values: Sequence[Any], known: Mapping[str, Any], kind: str
    ) -> Iterator[tuple[Any, Any]]:
        """Each given value with its element. Under the heading "line", 12 may mean "line:12"."""
        for row, (id_, value) in enumerate(zip(self._ids, values, strict=True)):
            if value is None:
                continue
            element = known.get(id_, known.get(f"{self._key}:{id_}"))
            if element is None:
                example = f" Its ids look like {quoted(next(iter(known)))}." if known else ""
                self._table.complain(
                    row,
                    f"{column} is given for {quoted(id_)}, but the network has no such {kind}.{example}",
                )
            else:
                yield element, value
