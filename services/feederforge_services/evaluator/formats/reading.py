"""Tells a network's format from its files' content, and reads it."""

import json
import re
import zlib
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge.v1.network_pb2 import Finding, Network
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import (
    matpower,
    pandapower_file,
    pandapower_network,
    power_grid_model,
    side_tables,
    tables,
)
from feederforge_services.evaluator.reference.origin import model_digest
from feederforge_services.network.grid import Grid
from feederforge_services.serving.validation import validate
from feederforge_services.tables import sheets

Read = tuple[Network, list[Finding]]
ConvertCgmes = Callable[[list[bytes]], str]  # XML documents to pandapower JSON

FORMATS = (
    "pandapower JSON or Excel, a MATPOWER case, a CGMES archive, power-grid-model JSON, "
    "or a folder or workbook with buses and branches tables"
)


def read_network(files: Sequence[File], extra: Sequence[File], convert_cgmes: ConvertCgmes) -> Read:
    name = files[0].name
    network, warnings = (
        _read_one(files[0], convert_cgmes) if len(files) == 1 else _read_many(files, convert_cgmes)
    )
    for file in extra:
        warnings += side_tables.apply(network, file)
    try:
        validate(network)
        Grid.of(network)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if network.HasField("origin"):
        network.origin.model_digest = model_digest(network)
    return network, warnings


def _stem(file: File) -> str:
    return PurePosixPath(file.name.replace("\\", "/")).stem.strip().lower()


def _read_one(file: File, convert_cgmes: ConvertCgmes) -> Read:
    if sheets.is_archive(file):
        members = sheets.unpack(file)
        if "[Content_Types].xml" in members:
            return _read_workbook(file)
        return _read_many([file], convert_cgmes)
    text = sheets.decode(file).lstrip()
    if text.startswith("<"):
        return _read_many([file], convert_cgmes)
    if text.startswith(("{", "[")):
        return _read_json(file.name, text)
    if re.search(r"(?m)^\s*(function\b|mpc\.)", text):
        return matpower.read(file.name, text)
    if _stem(file) in ("buses", "branches"):
        raise InputError(
            f"{file.name}: a network needs both buses.csv and branches.csv. Give their folder."
        )
    raise InputError(f"{file.name}: this is not a network. Give {FORMATS}.")


def _read_json(name: str, text: str) -> Read:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: the JSON is damaged or truncated ({error.msg})."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{name}: the JSON is nested too deeply, or holds an endless number."
        ) from None
    if pandapower_file.is_pandapower(document):
        return _read_pandapower(name, document, text)
    if power_grid_model.is_power_grid_model(document):
        return power_grid_model.read(name, document)
    raise InputError(f"{name}: this JSON is not a pandapower or power-grid-model network.")


def _read_pandapower(name: str, document: Any, text: str) -> Read:
    network, warnings = pandapower_network.read(name, pandapower_file.read_frames(name, document))
    network.origin.pandapower_json_zlib = zlib.compress(text.encode(), 1)
    return network, warnings


def _read_workbook(file: File) -> Read:
    book = sheets.workbook(file)
    if "buses" in book and "branches" in book:
        return tables.read(
            sheets.sheet_table(f"{file.name}, sheet buses", book["buses"], tables.BUS_COLUMNS),
            sheets.sheet_table(
                f"{file.name}, sheet branches", book["branches"], tables.BRANCH_COLUMNS
            ),
        )
    if "bus" in book:
        document = pandapower_file.document_from_sheets(book)
        return _read_pandapower(file.name, document, json.dumps(document, default=str))
    raise InputError(
        f"{file.name}: it has neither the sheets buses and branches, nor pandapower's sheet bus."
    )


def _expanded(files: Sequence[File]) -> list[File]:
    """With archives replaced by their files. CGMES archives often hold one more level of them."""
    allowance = sheets.MAX_UNPACKED_BYTES
    for _ in range(2):
        result = []
        for file in files:
            if not sheets.is_archive(file) or file.name.lower().endswith((".xlsx", ".xlsm")):
                result.append(file)
                continue
            for name, content in sheets.unpack(file, allowance).items():
                allowance -= len(content)
                result.append(File(name=f"{file.name}/{name}", content=content))
        files = result
    return [file for file in files if not _stem(file).startswith(".")]


def _read_many(given: Sequence[File], convert_cgmes: ConvertCgmes) -> Read:
    files, where = _expanded(given), ", ".join(file.name for file in given[:3])
    named = {stem: [f for f in files if _stem(f) == stem] for stem in ("buses", "branches")}
    if any(named.values()):
        for stem, found in named.items():
            if len(found) != 1:
                problem = "is missing" if not found else "is there more than once"
                raise InputError(f"{where}: the table {stem}.csv {problem}.")
        return tables.read(
            sheets.tables_in(named["buses"][0], tables.BUS_COLUMNS, "buses")[0],
            sheets.tables_in(named["branches"][0], tables.BRANCH_COLUMNS, "branches")[0],
        )
    documents = [
        file for file in files if file.content.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<")
    ]
    for file in documents:
        sheets.refuse_entities(file.name, file.content)
    profiles = [file.content for file in documents if b"iec.ch/TC57" in file.content[:8192]]
    if not profiles:
        raise InputError(f"{where}: this is not a network. Give {FORMATS}.")
    try:
        text = convert_cgmes(profiles)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return _read_json(where, text)
