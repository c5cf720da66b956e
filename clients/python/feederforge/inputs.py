"""A caller's files and networks, ready to send."""

import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

from feederforge.errors import InputError
from feederforge.transport.channels import MAX_MESSAGE_BYTES, PathLike
from feederforge.v1 import evaluator_pb2, maintenance_pb2, network_pb2, site_pb2
from feederforge.v1.files_pb2 import ColumnHeader, File, TableOptions

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
NETWORK_TABLES = ("buses", "branches")
WORKS_TABLES = ("jobs", "days", "rules", "costs")
# A file with one of these names is the input of another argument, and so is not passed over.
TABLE_NAMES = (*NETWORK_TABLES, *WORKS_TABLES, "profiles", "points", "conductors")


class Reading(TypedDict, total=False):
    """The keyword arguments that every call which reads tables takes."""

    # The file's header for a column, by the column's name: {"max_a": "Rating"}, or such pairs.
    columns: Mapping[str, str] | Iterable[tuple[str, str]]
    encoding: str | None  # of text files that are not Unicode, such as "windows-1250"


def table_options(reading: Reading) -> TableOptions:
    """Pack the arguments of a call that reads tables."""
    if unknown := reading.keys() - Reading.__optional_keys__:
        raise TypeError(f"There is no argument {min(unknown)!r}.")
    columns = reading.get("columns", ())
    pairs = columns.items() if isinstance(columns, Mapping) else columns
    try:
        return TableOptions(
            columns=[ColumnHeader(name=name, header=header) for name, header in pairs],
            encoding=reading.get("encoding") or "",
        )
    except (TypeError, ValueError):
        raise InputError("columns takes a header for each name, and encoding a name.") from None


@dataclass(frozen=True)
class KnownSetup:
    """A large setup, such as one with a year's profiles, that the evaluator has been sent.

    A later call with the same network and an equal setup sends only the digest.
    """

    setup: evaluator_pb2.EvaluateSetup
    digest: str


class Network:
    """A network as the services take it. To change one, edit a copy of `message` and wrap that."""

    known_setup: KnownSetup | None = None  # from the last `evaluate` with a large setup

    def __init__(
        self, message: network_pb2.Network, warnings: Sequence[network_pb2.Finding] = ()
    ) -> None:
        self.message = message
        self.warnings = list(warnings)
        self.digest = ""  # what the evaluator calls it, once it has seen it

    def __repr__(self) -> str:
        return f"<Network: {len(self.bus_ids)} buses, {len(self.switch_ids)} switches>"

    @cached_property
    def bus_ids(self) -> list[str]:
        return [bus.id for bus in self.message.buses]

    @cached_property
    def branch_ids(self) -> list[str]:
        """Lines, then transformers, then impedances."""
        groups: list[Any] = [self.message.lines, self.message.transformers, self.message.impedances]
        return [branch.id for group in groups for branch in group]

    @cached_property
    def switch_ids(self) -> list[str]:
        return [switch.id for switch in self.message.switches]

    @cached_property
    def negative_load_buses(self) -> list[str]:
        """The buses whose loads, taken together, feed power in."""
        p_kw: dict[str, float] = {}
        for load in self.message.loads:
            if not load.out_of_service:
                p_kw[load.bus] = p_kw.get(load.bus, 0) + load.p_kw
        return [bus for bus, total in p_kw.items() if total < 0]

    @cached_property
    def open_ids(self) -> list[str]:
        """The switches that are open as stored."""
        return [switch.id for switch in self.message.switches if switch.open]

    def without_origin(self) -> network_pb2.Network:
        """Return a copy of the message without the file that it was read from."""
        copy = network_pb2.Network()
        copy.CopyFrom(self.message)
        copy.ClearField("origin")
        return copy


@dataclass
class Site:
    """Points and routes, as the services take them."""

    message: site_pb2.Site
    warnings: Sequence[network_pb2.Finding] = ()


@dataclass
class Catalogue:
    """The conductors that can be bought. `catalogue[id]` gives one."""

    conductors: list[site_pb2.ConductorType]
    warnings: Sequence[network_pb2.Finding] = ()

    def __getitem__(self, id_: str) -> site_pb2.ConductorType:
        for conductor in self.conductors:
            if conductor.id == id_:
                return conductor
        known = ", ".join(repr(conductor.id) for conductor in self.conductors[:20])
        raise InputError(f"The catalogue has no conductor {id_!r}. It has {known}.")


@dataclass
class Works:
    """Jobs, days and rules, as the services take them."""

    message: maintenance_pb2.Works
    warnings: Sequence[network_pb2.Finding] = ()


def read_file(path: PathLike) -> File:
    """Read a file to send. It keeps its path as its name, for errors to show."""
    name = os.fspath(path).encode(errors="replace").decode()
    try:
        if os.path.getsize(path) > MAX_MESSAGE_BYTES:
            raise InputError(f"{name}: the file is larger than {MAX_MESSAGE_BYTES >> 20} MiB.")
        return File(name=name, content=Path(path).read_bytes())
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file or folder.") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror}).") from None


def _folder_files(source: PathLike, tables: Sequence[str]) -> tuple[list[Path], list[Path]]:
    """Return a folder's tables with these names, and all its files.

    The path of one such table stands for its folder. Any other file is taken as it is.
    """

    def is_table(path: Path) -> bool:
        return path.stem.lower() in tables and path.suffix.lower() in TABLE_SUFFIXES

    path = Path(source)
    if not path.is_dir() and not (is_table(path) and path.is_file()):
        return [path], []
    folder = path if path.is_dir() else path.parent
    try:
        entries = sorted(entry for entry in folder.iterdir() if entry.is_file())
    except OSError as error:
        raise InputError(f"{folder}: it cannot be read ({error.strerror}).") from None
    return list(filter(is_table, entries)), entries


def unread_files(
    source: Any, tables: Sequence[str], read: Iterable[PathLike | None]
) -> list[network_pb2.Finding]:
    """Name the files of tables that lie in a folder which was given, but are not among those read.

    `tables` are those that the folder was given for.
    """
    if not isinstance(source, str | os.PathLike):
        return []
    used = {Path(path).resolve() for path in read if path}
    of_other_arguments = set(TABLE_NAMES) - set(tables)
    return ignored_files(
        str(entry).encode(errors="replace").decode()
        for entry in _folder_files(source, tables)[1]
        if entry.suffix.lower() in (*TABLE_SUFFIXES, ".xls", ".xlsm", ".ods")
        and entry.stem.lower() not in of_other_arguments
        and entry.name.lower() != "readme.txt"
        and not entry.name.startswith((".", "~$"))
        and entry.resolve() not in used
    )


def ignored_files(paths: Iterable[str]) -> list[network_pb2.Finding]:
    """Return the warning that these files are not read, or none if there are none."""
    names = list(paths)
    message = f"No table is read from {quoted_list(names)}."
    return [network_pb2.Finding(code="ignored_files", message=message, ids=names)] if names else []


def quoted_list(names: Sequence[str], most: int = 40) -> str:
    """Name the first few, in quotes, and count the rest."""
    named = ", ".join(json.dumps(name, ensure_ascii=False) for name in names[:most])
    return f"{named} and {len(names) - most} more" if len(names) > most else named


def network_paths(source: PathLike) -> list[Path]:
    """Return the files that make up a network: the one given, or a folder's tables or CGMES."""
    tables, entries = _folder_files(source, NETWORK_TABLES)
    if tables:
        return tables
    if cgmes := [entry for entry in entries if entry.suffix.lower() in (".xml", ".rdf", ".zip")]:
        return cgmes
    raise InputError(
        f"{source}: the folder has neither buses.csv and branches.csv, nor CGMES files."
    )


def works_paths(source: PathLike) -> list[Path]:
    """Return the files that hold maintenance works: the one given, or a folder's tables."""
    tables, _ = _folder_files(source, WORKS_TABLES)
    if tables:
        return tables
    raise InputError(f"{source}: the folder has no jobs.csv and days.csv.")


def table_path(source: PathLike, name: str) -> Path:
    """Return the file given, or a folder's table of this name."""
    if not Path(source).is_dir():
        return Path(source)
    tables, _ = _folder_files(source, [name])
    if tables:
        return tables[0]
    raise InputError(f"{source}: the folder has no {name}.csv.")


def network_files(source: Any) -> list[File]:
    """Read a network's files, or write a pandapowerNet as one."""
    if isinstance(source, str | os.PathLike):
        return [read_file(path) for path in network_paths(source)]
    return [_written_net(source, "A network is")]


def profiles_file(source: Any) -> File:
    """Read a file of profiles or a folder's table of them, or write a pandapowerNet as a file."""
    if isinstance(source, str | os.PathLike):
        return read_file(table_path(source, "profiles"))
    return _written_net(source, "Profiles are")


def _written_net(source: Any, subject: str) -> File:
    pandapower = sys.modules.get("pandapower")  # whoever has one of its networks has imported it
    if pandapower and isinstance(source, pandapower.pandapowerNet):
        return File(name="pandapowerNet", content=pandapower.to_json(source).encode())
    raise InputError(f"{subject} a path or a pandapowerNet, not a {type(source).__name__}.")
