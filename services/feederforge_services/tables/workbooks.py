"""Reads the cells of an Excel workbook."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from feederforge.v1.files_pb2 import File
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import CancelledError, InputError, quoted
from feederforge_services.tables import archives

MAX_CELLS = 30_000_000

Rows = list[Sequence[Any]]


def workbook(file: File) -> dict[str, Rows]:
    """Return each sheet's rows, by its name in lower case. A formula gives its stored value."""
    import openpyxl

    for name, content in archives.unpack(file).items():
        if name.endswith((".xml", ".rels")):
            archives.refuse_entities(file.name, content)

    sheets: dict[str, Rows] = {}
    cell_count = 0
    with warnings.catch_warnings(action="ignore"):
        stream = _PacedStream(file.content)
        with _refusing_damage(f"{file.name}: this is not a readable workbook."):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for sheet in book.worksheets:
            rows: Rows = []
            for row in _rows(file, sheet):
                checkpoint()
                cell_count += len(row) + 1  # an empty row counts too
                if cell_count > MAX_CELLS:
                    raise InputError(f"{file.name}: it has more than {MAX_CELLS:,} cells.")
                rows.append(row)
            sheets[sheet.title.strip().lower()] = rows
    return sheets


def _rows(file: File, sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs store a wrong size
    with _refusing_damage(f"{file.name}: the sheet {quoted(sheet.title)} is damaged."):
        yield from sheet.iter_rows(values_only=True)


@contextmanager
def _refusing_damage(message: str) -> Iterator[None]:
    """Turn what openpyxl raises on a damaged file into a refusal. Wrap nothing else in this."""
    try:
        yield
    except (CancelledError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own: it raises whatever its parsers do
        raise InputError(f"{message} Open it, and save it again as .xlsx.") from None


class _PacedStream(io.BytesIO):
    """Gives checkpoints inside openpyxl, which reads all of a workbook's text in one call."""

    def read(self, size: int | None = -1, /) -> bytes:
        checkpoint()
        return super().read(size)
