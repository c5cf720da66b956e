"""Tells a network's format from its files' content, and reads it."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

from feederforge.v1.files_pb2 import File, ImportNetworkRequest
from feederforge.v1.network_pb2 import Controls, Finding, Network
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import blocks
from feederforge_services.evaluator.engines.pandapower.origin import model_digest
from feederforge_services.evaluator.formats import (
    matlab,
    matlab_binary,
    matpower,
    other_formats,
    pandapower_excel,
    pandapower_file,
    pandapower_network,
    power_grid_model,
    side_tables,
    tables,
    tap_changers,
)
from feederforge_services.evaluator.formats.cim import reader as cim
from feederforge_services.evaluator.formats.cim.documents import begins_like_xml
from feederforge_services.evaluator.formats.table_columns import BRANCHES, BUSES
from feederforge_services.network.grid import Grid
from feederforge_services.serving.validation import validate
from feederforge_services.tables import archives, json_text
from feederforge_services.tables.reader import TableReader, stem

NetworkAndWarnings = tuple[Network, list[Finding]]

FORMATS = (
    "pandapower JSON or Excel, a MATPOWER case, a CGMES archive, power-grid-model JSON, "
    "or a folder or workbook with buses and branches tables"
)
TABLES = {"buses": BUSES, "branches": BRANCHES}
ARCHIVE_LEVELS = 2  # a CGMES archive often holds an archive for each of its documents


def read_network(request: ImportNetworkRequest) -> NetworkAndWarnings:
    """Return the checked network that a request's files hold, with the side tables applied."""
    files = request.files
    reader = TableReader(request.table_options)
    with reader.explaining_errors():
        if len(files) == 1:
            network, warnings = _read_file(files[0], reader, request.controls)
        else:
            network, warnings = _read_folder(files, reader, request.controls)
        for file in request.side_tables:
            warnings += side_tables.apply(network, file, reader)
    if request.HasField("controls"):
        network.controls.CopyFrom(request.controls)
    try:
        validate(network)
        Grid.of(network)
    except InputError as error:
        raise InputError(f"{files[0].name}: {error}") from None
    if network.HasField("origin"):
        network.origin.model_digest = model_digest(network)
    return network, tap_changers.with_notes_on_controls(network, warnings) + reader.findings()


def _read_file(file: File, reader: TableReader, controls: Controls) -> NetworkAndWarnings:
    if archives.is_archive(file):
        if "[Content_Types].xml" in archives.unpack(file):
            return _read_workbook(file, reader, controls)
        return _read_folder([file], reader, controls)
    other_formats.refuse_known(file)
    if matlab_binary.is_mat_file(file):
        return matpower.read_case(file.name, matlab_binary.read(file))
    if begins_like_xml(file):  # which states its own encoding
        return cim.read(file.name, [file], controls)
    text = reader.text(file).lstrip()
    if text.startswith(("{", "[")):
        return _read_json(file.name, text, controls)
    if matlab.is_case(text):
        return matpower.read(file.name, text)
    if stem(file) in TABLES:
        raise InputError(
            f"{file.name}: a network needs both buses.csv and branches.csv. Give their folder."
        )
    raise InputError(f"{file.name}: this is not a network. Give {FORMATS}.")


def _read_json(where: str, text: str, controls: Controls) -> NetworkAndWarnings:
    document = json_text.parse(where, text)
    if pandapower_file.is_pandapower(document):
        return _read_pandapower(where, document, text, controls)
    if power_grid_model.is_power_grid_model(document):
        return power_grid_model.read(where, document, controls)
    raise InputError(f"{where}: this JSON is not a pandapower or power-grid-model network.")


def _read_pandapower(
    where: str, document: Any, text: str, controls: Controls
) -> NetworkAndWarnings:
    """Read a pandapower document, and keep its text in the network for re-checks and exports."""
    frames = pandapower_file.read_frames(where, document)
    network, warnings = pandapower_network.read(where, frames, controls)
    compressor = zlib.compressobj(level=1)
    compressed = [compressor.compress(block) for block in blocks(text.encode())]
    network.origin.pandapower_json_zlib = b"".join([*compressed, compressor.flush()])
    return network, warnings


def _read_workbook(file: File, reader: TableReader, controls: Controls) -> NetworkAndWarnings:
    """Read the two tables from their sheets, or else a workbook that pandapower wrote."""
    book = {sheet.title.lower(): sheet.rows for sheet in reader.sheets(file)}
    if book.keys() >= TABLES.keys() or not pandapower_excel.is_pandapower(book):
        return tables.read(reader.table(file, BUSES), reader.table(file, BRANCHES))
    reader.count_as_read(file)
    document = pandapower_excel.document_from_sheets(book)
    return _read_pandapower(file.name, document, json.dumps(document, default=str), controls)


def _read_folder(
    given: Sequence[File], reader: TableReader, controls: Controls
) -> NetworkAndWarnings:
    """Read several files, or an archive of them: the two tables, or else CGMES."""
    where = ", ".join(file.name for file in given[:3])
    files = _unpacked(given)
    if any(stem(file) in TABLES for file in files):
        return _read_tables(where, files, reader)
    if cim.is_cim(files):
        return cim.read(where, files, controls)
    raise InputError(f"{where}: this is not a network. Give {FORMATS}.")


def _read_tables(where: str, files: Sequence[File], reader: TableReader) -> NetworkAndWarnings:
    file_of = {}
    for name in TABLES:
        found = [file for file in files if stem(file) == name]
        if len(found) != 1:
            problem = "is there more than once" if found else "is missing"
            raise InputError(f"{where}: the table {name}.csv {problem}.")
        file_of[name] = found[0]
    reader.pass_over([file for file in files if stem(file) not in TABLES])
    return tables.read(*(reader.table(file_of[name], schema) for name, schema in TABLES.items()))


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
    return [file for file in files if not stem(file).startswith(".")]
