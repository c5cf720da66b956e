"""Tells a network's format from its files' content, and reads it."""

import json
import zlib
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import blocks
from feederforge_services.evaluator.engines.pandapower.origin import model_digest
from feederforge_services.evaluator.formats import (
    matlab,
    matpower,
    pandapower_excel,
    pandapower_file,
    pandapower_network,
    power_grid_model,
    side_tables,
    tables,
)
from feederforge_services.evaluator.formats.cim import reader as cim
from feederforge_services.evaluator.formats.table_columns import BRANCH_COLUMNS, BUS_COLUMNS
from feederforge_services.network.grid import Grid
from feederforge_services.serving.validation import validate
from feederforge_services.tables import archives, json_text, sheets
from feederforge_services.tables.encodings import decode
from feederforge_services.tables.workbooks import workbook

NetworkAndWarnings = tuple[Network, list[Finding]]

FORMATS = (
    "pandapower JSON or Excel, a MATPOWER case, a CGMES archive, power-grid-model JSON, "
    "or a folder or workbook with buses and branches tables"
)
TABLE_COLUMNS = {"buses": BUS_COLUMNS, "branches": BRANCH_COLUMNS}
ARCHIVE_LEVELS = 2  # a CGMES archive often holds an archive for each of its documents


def read_network(files: Sequence[File], side_table_files: Sequence[File]) -> NetworkAndWarnings:
    """Return the checked network that these files hold, with the side tables applied."""
    if len(files) == 1:
        network, warnings = _read_file(files[0])
    else:
        network, warnings = _read_folder(files)
    for file in side_table_files:
        warnings += side_tables.apply(network, file)
    try:
        validate(network)
        Grid.of(network)
    except InputError as error:
        raise InputError(f"{files[0].name}: {error}") from None
    if network.HasField("origin"):
        network.origin.model_digest = model_digest(network)
    return network, warnings


def _read_file(file: File) -> NetworkAndWarnings:
    if archives.is_archive(file):
        if "[Content_Types].xml" in archives.unpack(file):
            return _read_workbook(file)
        return _read_folder([file])
    text = decode(file).lstrip()
    if text.startswith("<"):
        return _read_folder([file])
    if text.startswith(("{", "[")):
        return _read_json(file.name, text)
    if matlab.is_case(text):
        return matpower.read(file.name, text)
    if _stem(file) in TABLE_COLUMNS:
        raise InputError(
            f"{file.name}: a network needs both buses.csv and branches.csv. Give their folder."
        )
    raise InputError(f"{file.name}: this is not a network. Give {FORMATS}.")


def _read_json(where: str, text: str) -> NetworkAndWarnings:
    document = json_text.parse(where, text)
    if pandapower_file.is_pandapower(document):
        return _read_pandapower(where, document, text)
    if power_grid_model.is_power_grid_model(document):
        return power_grid_model.read(where, document)
    raise InputError(f"{where}: this JSON is not a pandapower or power-grid-model network.")


def _read_pandapower(where: str, document: Any, text: str) -> NetworkAndWarnings:
    """Read a pandapower document, and keep its text in the network for re-checks and exports."""
    network, warnings = pandapower_network.read(where, pandapower_file.read_frames(where, document))
    compressor = zlib.compressobj(level=1)
    compressed = [compressor.compress(block) for block in blocks(text.encode())]
    network.origin.pandapower_json_zlib = b"".join([*compressed, compressor.flush()])
    return network, warnings


def _read_workbook(file: File) -> NetworkAndWarnings:
    book = workbook(file)
    if all(name in book for name in TABLE_COLUMNS):
        buses, branches = (
            sheets.sheet_table(f"{file.name}, sheet {name}", book[name], columns)
            for name, columns in TABLE_COLUMNS.items()
        )
        return tables.read(buses, branches)
    if "bus" in book:
        document = pandapower_excel.document_from_sheets(book)
        return _read_pandapower(file.name, document, json.dumps(document, default=str))
    raise InputError(
        f"{file.name}: it has neither the sheets buses and branches, nor pandapower's sheet bus."
    )


def _read_folder(given: Sequence[File]) -> NetworkAndWarnings:
    """Read several files, or an archive of them: the two tables, or else CGMES."""
    where = ", ".join(file.name for file in given[:3])
    files = _unpacked(given)
    if any(_stem(file) in TABLE_COLUMNS for file in files):
        return _read_tables(where, files)
    if cim.is_cim(files):
        return cim.read(where, files)
    raise InputError(f"{where}: this is not a network. Give {FORMATS}.")


def _read_tables(where: str, files: Sequence[File]) -> NetworkAndWarnings:
    file_of = {}
    for name in TABLE_COLUMNS:
        found = [file for file in files if _stem(file) == name]
        if len(found) != 1:
            problem = "is there more than once" if found else "is missing"
            raise InputError(f"{where}: the table {name}.csv {problem}.")
        file_of[name] = found[0]
    buses, branches = (
        sheets.tables_in(file_of[name], columns, sheet=name)[0]
        for name, columns in TABLE_COLUMNS.items()
    )
    return tables.read(buses, branches)


def _unpacked(files: Sequence[File]) -> list[File]:
    """Return the files with each archive replaced by its members, and without hidden files."""
    allowance = archives.MAX_UNPACKED_BYTES
    for _ in range(ARCHIVE_LEVELS):
        members = []
        for file in files:
            checkpoint()
            is_workbook = file.name.lower().endswith((".xlsx", ".xlsm"))
            if is_workbook or not archives.is_archive(file):
                members.append(file)
                continue
            for name, content in archives.unpack(file, allowance).items():
                allowance -= len(content)
                members.append(File(name=f"{file.name}/{name}", content=content))
        files = members
    return [file for file in files if not _stem(file).startswith(".")]


def _stem(file: File) -> str:
    """Return a file's name in lower case, without its folder and its suffix."""
    return PurePosixPath(file.name.replace("\\", "/")).stem.strip().lower()
