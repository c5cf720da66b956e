"""Tells the format of a file of profiles from its content, and reads it."""

from typing import Any

from feederforge.v1.files_pb2 import File, ImportProfilesRequest
from feederforge.v1.network_pb2 import Finding, Profiles
from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats import pandapower_excel, pandapower_file
from feederforge_services.evaluator.formats.profiles import selection, simbench, table
from feederforge_services.evaluator.formats.table_columns import PROFILES
from feederforge_services.tables import archives, json_text
from feederforge_services.tables.reader import TableReader


def read(request: ImportProfilesRequest) -> tuple[Profiles, list[Finding]]:
    """Return the part of a file's profiles that the request selects, and warnings."""
    reader = TableReader(request.table_options)
    where = request.file.name
    wanted = selection.checked(request.selection)
    with reader.explaining_errors():
        document = _pandapower_document(request.file, reader)
        if document is None:
            profiles, warnings = table.read(request, reader)
        elif not request.HasField("network"):
            raise InputError(f"{where}: the profiles in a pandapower file need `network`.")
        else:
            load_cases = bool(wanted.cases)
            profiles, warnings = simbench.read(where, document, request.network, load_cases)
    return selection.apply(where, profiles, wanted), warnings + reader.findings()


def _pandapower_document(file: File, reader: TableReader) -> Any:
    """Return the document in pandapower's JSON or workbook, or None if the file is a table."""
    if archives.is_archive(file):
        book = {sheet.title.lower(): sheet.rows for sheet in reader.sheets(file)}
        if PROFILES.name in book or not pandapower_excel.has_profiles(book):
            return None
        reader.count_as_read(file)
        return pandapower_excel.document_from_sheets(book)
    text = reader.text(file).lstrip()
    if not text.startswith("{"):
        return None
    document = json_text.parse(file.name, text)
    if not pandapower_file.is_pandapower(document):
        raise InputError(
            f"{file.name}: this JSON is not a pandapower file. Give one with SimBench's profiles, "
            "or a profiles table."
        )
    return document
