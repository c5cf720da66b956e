"""Applies tables that add data to a network's elements by id."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederforge.transport.fault_columns import FAULTED, HELD, LEFT_OPEN, OPEN_WHEN_NORMAL
from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import (
    Bus,
    Finding,
    Generator,
    Impedance,
    Line,
    Load,
    Network,
    Storage,
    Switch,
    Transformer,
)
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.ids import Index, ambiguity
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import profile_names
from feederforge_services.evaluator.formats.standing import Standing
from feederforge_services.evaluator.formats.table_columns import (
    DEVICE_COLUMNS,
    DEVICE_WORDS,
    FAILURE_COLUMNS,
    KEY_COLUMNS,
    PROFILE_KEYS,
    RATE_COLUMNS,
    SAFETY_TAG,
    SIDE_TABLE,
    open_flags,
    tag_in,
)
from feederforge_services.network.curtailed_units import CURTAILMENT_ENDS
from feederforge_services.tables.archives import is_archive
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.table import HEADERS_SHOWN, Sign, Table

VALUE_COLUMNS = [name for name in SIDE_TABLE.by_name if name not in KEY_COLUMNS]
NEEDS = f"an id column ({', '.join(KEY_COLUMNS)}), and at least one of {', '.join(VALUE_COLUMNS)}"

# What a name may stand for under each key column. A line's name may be its switch's too.
NAMED_TYPES: dict[str, tuple[type, ...]] = {
    "branch": (Line, Transformer, Impedance, Switch),
    "line": (Line, Switch),
    "trafo": (Transformer,),
    "switch": (Switch,),
    "bus": (Bus,),
    "load": (Load,),
    **dict.fromkeys(("generator", "sgen", "gen"), (Generator,)),
    "storage": (Storage,),
}
ANY_KIND_KEYS = ("id", "element")

Given = Iterator[tuple[Any, Any]]  # each element with the value that the table gives it


def apply(network: Network, file: File, reader: TableReader) -> list[Finding]:
    """Write the values of a file's side tables into the network, and return warnings."""
    warnings = []
    for table in _tables_in(file, reader):
        if not _is_side_table(table.columns):
            raise InputError(
                f"{table.where}: it needs {NEEDS}. Its headers are "
                f"{listed(table.headers.found, HEADERS_SHOWN)}. "
                + " ".join(table.headers.doubts.values())
            )
        side_table = _SideTable(table, _key_column(table), network)
        side_table.apply_to_branches()
        side_table.apply_ratings()
        side_table.apply_to_buses()
        side_table.apply_to_switches()
        side_table.apply_to_loads()
        side_table.apply_stations()
        warnings += side_table.apply_standing_faults()
        warnings += side_table.apply_profiles()
        table.finish()
        warnings += findings(
            "ambiguous_keys",
            f"{table.where}: {{each}} is read as the number in an id, and not as the name that "
            "another element has. Give whole ids to be sure.",
            side_table.numbers_that_are_names,
        )
    return warnings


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
    return bool(_keys_in(columns)) and any(name in columns for name in VALUE_COLUMNS)


def _keys_in(columns: Container[str]) -> list[str]:
    """Return the columns that may hold the ids."""
    has_profiles = any(name in columns for name in profile_names.COLUMNS)
    keys = (name for name in KEY_COLUMNS if has_profiles or name not in PROFILE_KEYS)
    return [name for name in keys if name in columns]


def _key_column(table: Table) -> str:
    """Return the column of ids. A header like "Name" gives way to any that says more."""
    headers = table.headers
    keys = _keys_in(table.columns)
    chosen = [name for name in keys if headers.is_chosen(name)]
    under_own_name = [name for name in keys if not headers.renamed(name)]
    of_a_kind = [name for name in keys if name != "id"]
    return (chosen or under_own_name or of_a_kind or keys)[0]


def _mark(ids: set[str], id_: str, is_marked: bool) -> None:
    if is_marked:
        ids.add(id_)
    else:
        ids.discard(id_)


@dataclass
class _Kind:
    """The elements of one kind, and the index that finds them."""

    elements: Sequence[Any]
    index: Index

    @classmethod
    def of(cls, name: str, elements: Sequence[Any]) -> "_Kind":
        return cls(elements, Index.of(name, elements))

    @classmethod
    def of_distinct(cls, name: str, elements: Sequence[Any]) -> "_Kind":
        """Index elements whose ids need not be unique. The last with each id counts."""
        return cls.of(name, list({element.id: element for element in paced(elements)}.values()))


class _SideTable:
    """A table with a column of ids, names or mRIDs. An empty cell leaves its element as it is."""

    def __init__(self, table: Table, key: str, network: Network) -> None:
        self._table = table
        self._key = key
        self._ids = table.ids(key)
        self._network = network
        branches: list[Any] = [*network.lines, *network.transformers, *network.impedances]
        self._branches = _Kind(branches, Index.of_branches(network))
        self._lines = _Kind.of("line", network.lines)
        self._switches = _Kind(network.switches, Index.of_switches(network))
        self._buses = _Kind.of("bus", network.buses)
        self._loads = _Kind.of_distinct("load", network.loads)
        self._generators = _Kind.of_distinct("generator", network.generators)
        self._storages = _Kind.of_distinct("battery", network.storages)

        # Under "line", 12 may be "line:12", unless other rows show that the column holds names.
        kinds = [self._branches, self._switches, self._buses, self._loads]
        if key in PROFILE_KEYS:
            kinds = [self._generators, self._storages]
        ids = {id_ for kind in kinds for id_ in paced(kind.index.ids)}
        not_ids = (text for text in paced(self._ids) if not {text, f"{key}:{text}"} & ids)
        self._takes_numbers = not any(
            text.isdecimal() and kind.index.matches(text) for text in not_ids for kind in kinds
        )
        self.numbers_that_are_names: dict[str, None] = {}

    def apply_to_branches(self) -> None:
        table = self._table
        for column, field in FAILURE_COLUMNS.items():
            for branch, value in self._numbers(column, self._branches):
                setattr(branch.reliability, field, value)
        for column in DEVICE_COLUMNS:
            devices = [device or None for device in table.choices(column, DEVICE_WORDS)]
            for branch, device in self._matched(column, devices, [self._branches]):
                setattr(branch.reliability, column, device)
        for line, length in self._numbers("length_km", self._lines):
            line.length_km = length
        for column in RATE_COLUMNS:
            if not table.has_instead(column, f"{column}_per_km"):
                continue
            for line, rate in self._numbers(f"{column}_per_km", self._lines):
                if not line.HasField("length_km"):
                    raise InputError(
                        f"{table.where}: {quoted(line.id)} has a failure rate per length, "
                        "but no length_km."
                    )
                setattr(line.reliability, FAILURE_COLUMNS[column], rate * line.length_km)
        for branch, limit in self._numbers("max_loading_percent", self._branches, sign="positive"):
            if isinstance(branch, Impedance):
                raise InputError(f"{table.where}: {quoted(branch.id)} has no rating to limit.")
            branch.max_loading_percent = limit

    def apply_ratings(self) -> None:
        """Rate lines and switches. Where they share an id, the key column's name decides."""
        kinds = [self._lines, self._switches]
        if self._key == "switch":
            kinds.reverse()
        for element, max_a in self._numbers("max_a", *kinds):
            if max_a:  # 0 is no rating, as in the branch table
                element.max_a = max_a

    def apply_to_buses(self) -> None:
        for bus, limit in self._numbers("min_voltage_pu", self._buses):
            bus.min_voltage_pu = limit
        for bus, limit in self._numbers("max_voltage_pu", self._buses, sign="positive"):
            bus.max_voltage_pu = limit

    def apply_to_switches(self) -> None:
        table = self._table
        columns: dict[str, list[Any]] = {
            "locked": table.flags("locked", default=False).tolist(),
            "remote": table.flags("remote", default=False).tolist(),
            "device": table.choices("device", DEVICE_WORDS),
        }
        for column, values in columns.items():
            for switch, value in self._filled(column, values, self._switches):
                setattr(switch, column, value)
        for switch, text in self._filled(SAFETY_TAG, table.texts(SAFETY_TAG), self._switches):
            switch.tag = tag_in(text)
        for switch, max_fault_ka in self._numbers("max_fault_ka", self._switches):
            if max_fault_ka:  # 0 is no rating
                switch.max_fault_ka = max_fault_ka

    def apply_stations(self) -> None:
        """Name the buses' stations. In a table of other elements, such a column stays unread."""
        table = self._table
        stations = table.texts("station")
        rows = (row for row, station in enumerate(paced(stations)) if station)
        is_of_buses = self._key == "bus" or (
            self._key in ANY_KIND_KEYS
            and all(self._elements_of(row, [self._buses]) for row in rows)
        )
        if not is_of_buses:
            table.read.discard("station")
            return
        for bus, station in self._filled("station", stations, self._buses):
            bus.station = station

    def apply_standing_faults(self) -> list[Finding]:
        """Set and clear faults, holds and the normal state, and return warnings."""
        table = self._table
        network = self._network
        standing = Standing.as_read(network)
        had_faults = bool(standing.branches or standing.buses)
        faulted = table.flags(FAULTED, default=False).tolist()
        for element, is_faulted in self._filled(FAULTED, faulted, *self._kinds_to_fault()):
            ids = standing.buses if isinstance(element, Bus) else standing.branches
            _mark(ids, element.id, is_faulted)
        for column, ids in ((HELD, standing.held_switches), (LEFT_OPEN, standing.left_open)):
            marks = table.flags(column, default=False).tolist()
            for switch, is_marked in self._filled(column, marks, self._switches):
                _mark(ids, switch.id, is_marked)
        normal = open_flags(table, OPEN_WHEN_NORMAL).tolist()
        for switch, is_open in self._filled(OPEN_WHEN_NORMAL, normal, self._switches):
            if standing.open_when_normal is None:
                standing.open_when_normal = {
                    each.id for each in paced(network.switches) if each.open
                }
            _mark(standing.open_when_normal, switch.id, is_open)
        if not had_faults or standing.branches or standing.buses:
            standing.store(network)
            return []
        released = [unit.id for unit in standing.curtailed]
        standing.curtailed = []
        standing.store(network)
        message = f"{table.where} clears the last fault, so {{each}} is no longer curtailed."
        return findings(CURTAILMENT_ENDS, message, released) + findings(
            "still_held",
            f"{table.where} clears the last fault, but {{each}} is still {HELD}.",
            [*network.standing_faults.held_switches, *network.standing_faults.lost_sources],
        )

    def _kinds_to_fault(self) -> list[_Kind]:
        """Return what a fault may be on. A row must not leave it open whether it is a bus."""
        if self._key == "bus":
            return [self._buses]
        if self._key in ("branch", "line", "trafo"):
            return [self._branches]
        kinds = [self._branches, self._buses]
        for row, text in enumerate(paced(self._table.texts(FAULTED))):
            if text and all(self._elements_of(row, [kind]) for kind in kinds):
                self._table.complain(
                    row,
                    f"{FAULTED} is given for {quoted(self._ids[row])}, which is both a branch and a "
                    "bus. Call the id column branch or bus.",
                )
        return kinds

    def apply_to_loads(self) -> None:
        """Set customers and priorities. A bus's customers all go to its first load in service."""
        network = self._network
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
        kinds = (self._loads, self._buses) if self._key == "load" else (self._buses, self._loads)
        for element, customers in self._numbers("customers", *kinds):
            first, *others = loads_of(element)
            first.customers = customers
            for load in others:
                load.customers = 0
        for element, priority in self._numbers("priority", *kinds):
            for load in loads_of(element):
                load.priority = priority

    def apply_profiles(self) -> list[Finding]:
        """Set elements' profiles, and return warnings. A bus's row gives way to their own."""
        table = self._table
        names = profile_names.ProfileNames(self._network, table)
        of_elements = []
        for column in profile_names.COLUMNS:
            kinds = self._kinds_with_profile(column)
            texts = table.texts(column)
            rows = [row if text else None for row, text in enumerate(paced(texts))]
            for element, row in self._matched(column, rows, kinds):
                if isinstance(element, Bus):
                    names.give_at_bus(element.id, column, texts[row], row)
                else:
                    self._refuse_name_of_two_kinds(row, kinds)
                    of_elements.append((element, texts[row], row))
        for element, name, row in paced(of_elements):
            names.give(element, name, row)
        return names.finish()

    def _kinds_with_profile(self, column: str) -> list[_Kind]:
        """Return what a row may name. Where elements share an id, the key column's name decides."""
        if self._key in PROFILE_KEYS:
            return [self._storages if self._key == "storage" else self._generators]
        if column == profile_names.GENERATION:
            return [self._buses, self._generators]
        if column == profile_names.STORAGE:
            return [self._buses, self._storages]
        if self._key == "load":
            return [self._loads, self._buses]
        return [self._buses, self._loads, self._generators, self._storages]

    def _refuse_name_of_two_kinds(self, row: int, kinds: Sequence[_Kind]) -> None:
        """Refuse a name that a load and a generator share, unless the key column says which."""
        text = self._ids[row]
        ids = [kind.index.ids[at] for kind in kinds for at in kind.index.matches(text)]
        if len(ids) > 1 and text not in ids and self._key not in NAMED_TYPES:
            self._table.complain(row, ambiguity(text, ids))

    def _numbers(self, column: str, *kinds: _Kind, sign: Sign = "not negative") -> Given:
        numbers = self._table.numbers(column, np.nan, sign).tolist()
        given = [None if math.isnan(number) else number for number in paced(numbers)]
        return self._matched(column, given, kinds)

    def _filled(self, column: str, values: Sequence[Any], *kinds: _Kind) -> Given:
        """Match the values of a column's cells that are not empty."""
        cells = paced(zip(values, self._table.texts(column), strict=True))
        return self._matched(column, [value if text else None for value, text in cells], kinds)

    def _matched(self, column: str, values: Sequence[Any], kinds: Sequence[_Kind]) -> Given:
        """Yield each value that is given, with each element that its row names."""
        first_row: dict[tuple[type, str], int] = {}  # for each element
        for row, value in enumerate(paced(values)):
            if value is None:
                continue
            elements = self._elements_of(row, kinds)
            if len(elements) > 1 and column in RATE_COLUMNS:
                value /= len(elements)  # the windings of one transformer share its failures
            for element in elements:
                if (earlier := first_row.setdefault((type(element), element.id), row)) != row:
                    problem = f"row {self._table.rows[earlier]} gives {column} for it too."
                    self._table.complain(row, f"this is {quoted(element.id)}, and {problem}")
                yield element, value
            if not elements:
                nouns = " or ".join(kind.index.kind for kind in kinds)
                examples = kinds[0].index.ids[:1]
                hint = f" Its ids look like {listed(examples)}." if examples else ""
                self._table.complain(
                    row,
                    f"{column} is given for {quoted(self._ids[row])}, but the network has no such "
                    f"{nouns}.{hint}",
                )

    def _elements_of(self, row: int, kinds: Sequence[_Kind]) -> list[Any]:
        """Find a row's element: by its id, or the number in that, or else by mRID or name."""
        text = self._ids[row]
        for kind in kinds:
            if text in kind.index.position:
                return [kind.elements[kind.index.position[text]]]
        for kind in kinds if self._takes_numbers else ():
            position = kind.index.position.get(f"{self._key}:{text}")
            if position is not None:
                if set(kind.index.matches(text)) - {position}:
                    self.numbers_that_are_names[text] = None
                return [kind.elements[position]]

        types = NAMED_TYPES.get(self._key, (object,))
        for kind in kinds:
            named = [at for at in kind.index.matches(text) if isinstance(kind.elements[at], types)]
            if kind.index.is_ambiguous(named):
                self._table.fail(row, ambiguity(text, [kind.index.ids[at] for at in named]))
            if named:
                return [kind.elements[at] for at in named]
        return []
