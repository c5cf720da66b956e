"""A caller's files and networks, ready to send."""

import os
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from feederforge import wire
from feederforge.errors import InputError
from feederforge.v1 import network_pb2
from feederforge.v1.files_pb2 import File

PathLike = str | os.PathLike[str]

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


class Network:
    """A network as the services take it. To change one, edit a copy of `message` and wrap that."""

    def __init__(
        self, message: network_pb2.Network, warnings: Sequence[network_pb2.Finding] = ()
    ) -> None:
        self.message, self.warnings = message, list(warnings)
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
    def open_ids(self) -> list[str]:
        """The switches that are open as stored."""
        return [switch.id for switch in self.message.switches if switch.open]


def read_file(path: PathLike) -> File:
    name = os.fspath(path).encode(errors="replace").decode()
    try:
        if os.path.getsize(path) > wire.MAX_MESSAGE_BYTES:
            raise InputError(f"{name}: the file is larger than {wire.MAX_MESSAGE_BYTES >> 20} MiB.")
        return File(name=name, content=Path(path).read_bytes())
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file or folder.") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror}).") from None


def network_paths(source: PathLike) -> list[Path]:
    """The files that make up a network. One of the two tables stands for its folder."""
    path = Path(source)
    is_table = path.stem.lower() in ("buses", "branches") and path.suffix.lower() in TABLE_SUFFIXES
    if not path.is_dir() and not (is_table and path.is_file()):
        return [path]
    folder = path if path.is_dir() else path.parent
    try:
        entries = sorted(entry for entry in folder.iterdir() if entry.is_file())
    except OSError as error:
        raise InputError(f"{folder}: it cannot be read ({error.strerror}).") from None
    tables = [
        e
        for e in entries
        if e.stem.lower() in ("buses", "branches") and e.suffix.lower() in TABLE_SUFFIXES
    ]
    found = tables or [entry for entry in entries if entry.suffix.lower() in (".xml", ".zip")]
    if not found:
        raise InputError(
            f"{folder}: the folder has neither buses.csv and branches.csv, nor CGMES files."
        )
    return found


def network_files(source: Any) -> list[File]:
    if isinstance(source, str | os.PathLike):
        return [read_file(path) for path in network_paths(source)]
    pandapower = sys.modules.get("pandapower")  # whoever has one of its networks has imported it
    if pandapower and isinstance(source, pandapower.pandapowerNet):
        return [File(name="pandapowerNet", content=pandapower.to_json(source).encode())]
    raise InputError(f"A network is a path or a pandapowerNet, not a {type(source).__name__}.")
