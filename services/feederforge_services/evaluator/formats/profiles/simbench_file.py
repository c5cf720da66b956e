"""The tables of a pandapower file that SimBench's profiles and load cases are made from."""

from typing import Any

from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.pandapower_json import is_frame, read_frame, unwrapped
from feederforge_services.evaluator.formats.reader_findings import is_empty
from feederforge_services.tables.table import Table, cell_text

INDEX = ""  # the name of the column that holds a table's index


class SimBenchFile:
    """A pandapower document's tables. Each is parsed when it is first asked for."""

    def __init__(self, where: str, document: Any) -> None:
        entries = unwrapped(document)
        if not isinstance(entries, dict):
            raise InputError(f"{where}: it has no bus table.")
        stored = entries.get("profiles")
        profiles = {} if is_empty(stored) else unwrapped(stored)
        if is_frame(stored) or not isinstance(profiles, dict):
            raise InputError(
                f"{where}: profiles must hold SimBench's tables by name: load, renewables, "
                "powerplants and storage."
            )
        self.where = where
        profile_entries = {f"profiles.{name}": entry for name, entry in paced(profiles.items())}
        self.profile_tables = list(profile_entries)
        self._entries = entries | profile_entries
        self._tables: dict[str, Table] = {}

    def __getitem__(self, name: str) -> Table:
        """Return a table such as "sgen" or "profiles.load". One that the file lacks is empty."""
        if name not in self._tables:
            self._tables[name] = self._table(name)
        return self._tables[name]

    def cells_by_id(self, name: str, column: str) -> dict[str, str]:
        """Return a column of a table of elements as text, by ids such as "load:3"."""
        table = self[name]
        rows = zip(table.texts(INDEX), table.texts(column), strict=True)
        return {f"{name}:{index}": text for index, text in paced(rows)}

    def _table(self, name: str) -> Table:
        where = f"{self.where}, table {name}"
        entry = self._entries.get(name)
        if is_empty(entry):
            return Table(where, {}, [])
        if not is_frame(entry):
            raise InputError(f"{where}: it is not stored as a plain DataFrame. Make it one.")
        frame = read_frame(where, entry)
        columns = {cell_text(header): cells for header, cells in paced(frame.columns.items())}
        return Table(where, columns | {INDEX: frame.index}, frame.index, row_word="index")
