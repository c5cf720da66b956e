"""Reads a MATPOWER case from a MAT-file of level 5, which MATLAB's `save` writes up to -v7.

Such a file is a header and a list of elements, each with a type and a length. An array is an
element that holds further ones: its class, its shape, its name, and then its content.

This is not left to scipy, whose reader unpacks without a limit, in compiled code that no deadline
can end.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederforge.v1.files_pb2 import File
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT, slices
from feederforge_services.evaluator.formats.matlab_expressions import MAX_VALUES
from feederforge_services.evaluator.formats.matpower_case import COLUMNS, NUMERIC_FIELDS, Case
from feederforge_services.tables import archives

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the header's last four bytes

# Types of element.
NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
ARRAY = 14
COMPRESSED = 15
TEXT_ENCODINGS = {2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}

# Classes of array.
CELLS = 1
STRUCT = 2
TEXT = 4
NUMERIC = range(6, 16)
OPAQUE = 17  # an object, such as a table or a string, which has no shape
COMPLEX_FLAG = 0x800
MOST_DIMENSIONS = 32


class _Element(NamedTuple):
    type: int
    data: memoryview


@dataclass
class _Array:
    name: str
    kind: int
    is_complex: bool
    shape: list[int]
    content: Iterator[_Element]


def is_mat_file(file: File) -> bool:
    """Return whether a file has the header of a MAT-file of level 5."""
    return file.content[HEADER_BYTES - 4 : HEADER_BYTES] in BYTE_ORDERS


def read(file: File) -> Case:
    """Return the case: the fields of a struct, or the separate matrices of format version 1."""
    parser = _Parser(file)
    variables = parser.variables()
    cases = {}
    for name, array in variables.items():
        checkpoint()
        if array.kind == STRUCT and math.prod(array.shape) == 1:
            fields = parser.fields(array)
            if fields.keys() >= COLUMNS.keys():
                cases[name] = fields
    if "mpc" not in cases and variables.keys() >= COLUMNS.keys():
        return _case(parser, variables, beside=[])
    if "mpc" not in cases and len(cases) != 1:
        problem = "several MATPOWER cases" if cases else "no MATPOWER case"
        raise InputError(f"{file.name}: it holds {problem}. Save one, under the name mpc.")
    chosen = "mpc" if "mpc" in cases else next(iter(cases))
    return _case(parser, cases[chosen], beside=[name for name in variables if name != chosen])


def _case(parser: "_Parser", fields: dict[str, _Array], beside: list[str]) -> Case:
    case = Case(other_variables=beside)
    for name, array in fields.items():
        checkpoint()
        if name in NUMERIC_FIELDS:
            case.values[name] = parser.matrix(name, array)
        elif math.prod(array.shape):
            case.other_fields[name] = None
        if name == "bus_name" and array.kind == CELLS:
            case.bus_names = [parser.text(parser.array(cell)) for cell in array.content]
    return case


class _Parser:
    """Takes a file apart, and goes no deeper into it than it is asked to."""

    def __init__(self, file: File) -> None:
        self._file_name = file.name
        self._content = file.content
        self._order = BYTE_ORDERS[self._content[HEADER_BYTES - 4 : HEADER_BYTES]]
        plausible_size = archives.MAX_EXPANSION * len(self._content)
        self._allowance = min(
            archives.MAX_UNPACKED_BYTES, max(plausible_size, archives.ALWAYS_ALLOWED_BYTES)
        )

    def variables(self) -> dict[str, _Array]:
        """Return the file's variables by name."""
        variables = {}
        for element in self._elements(memoryview(self._content)[HEADER_BYTES:]):
            if element.type == COMPRESSED:
                element = self._next(self._elements(self._unpacked(element.data)))
            array = self.array(element)
            if array.name:  # MATLAB keeps data of its own in one without a name
                variables[array.name] = array
        return variables

    def array(self, element: _Element) -> _Array:
        """Return the array in an element, with its content still to be read."""
        if element.type != ARRAY:
            raise self._damaged()
        parts = self._elements(element.data)
        if not element.data:
            return _Array("", NUMERIC[0], False, [0, 0], parts)
        flags = self._whole_numbers(self._next(parts))[0]
        kind = flags & 0xFF
        shape = [1, 1] if kind == OPAQUE else self._whole_numbers(self._next(parts))
        name = bytes(self._next(parts).data).decode("latin-1")
        return _Array(name, kind, bool(flags & COMPLEX_FLAG), shape, parts)

    def fields(self, array: _Array) -> dict[str, _Array]:
        """Return the fields of a struct by name."""
        length = self._whole_numbers(self._next(array.content))[0]
        names = bytes(self._next(array.content).data)
        fields = {}
        for start in range(0, len(names), max(length, 1)):
            name = names[start : start + length].partition(b"\0")[0].decode("latin-1")
            fields[name] = self.array(self._next(array.content))
        return fields

    def matrix(self, name: str, array: _Array) -> Floats:
        """Return an array that must be a matrix of real numbers."""
        size = math.prod(array.shape)
        if not size:
            return np.empty((0, 0))
        if array.kind not in NUMERIC or array.is_complex or len(array.shape) != 2:
            raise InputError(
                f"{self._file_name}: mpc.{name} must be a full matrix of real numbers."
            )
        if size > MAX_VALUES:
            raise InputError(f"{self._file_name}: mpc.{name} has more than {MAX_VALUES:,} values.")
        numbers = self._numbers(self._next(array.content))
        if len(numbers) != size:
            raise self._damaged()
        return numbers.astype(float).reshape(array.shape, order="F")

    def text(self, array: _Array) -> str:
        """Return an array's text, or "" if it is no text."""
        if array.kind != TEXT or not math.prod(array.shape):
            return ""
        element = self._next(array.content)
        encoding = TEXT_ENCODINGS.get(element.type, "latin-1")
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self._order == "<" else "-be"
        return bytes(element.data).decode(encoding, errors="replace")

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        start = 0
        while start < len(data):
            checkpoint()
            if start + 8 > len(data):
                raise self._damaged()
            kind, length = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:  # a small element has its type, length and data in these eight bytes
                yield _Element(kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16])
                start += 8
                continue
            start += 8
            if start + length > len(data):
                raise self._damaged()
            yield _Element(kind, data[start : start + length])
            padding = 0 if kind == COMPRESSED else -length % 8
            start += length + padding

    def _next(self, elements: Iterator[_Element]) -> _Element:
        element = next(elements, None)
        if element is None:
            raise self._damaged()
        return element

    def _numbers(self, element: _Element) -> np.ndarray:
        if element.type not in NUMBER_TYPES:
            raise self._damaged()
        dtype = np.dtype(self._order + NUMBER_TYPES[element.type])
        return np.frombuffer(element.data, dtype, count=len(element.data) // dtype.itemsize)

    def _whole_numbers(self, element: _Element) -> list[int]:
        """Return the few counts or flags in an element: at least one."""
        numbers = self._numbers(element)
        if numbers.dtype.kind == "f" or not 0 < len(numbers) <= MOST_DIMENSIONS or min(numbers) < 0:
            raise self._damaged()
        return [int(number) for number in numbers]

    def _unpacked(self, packed: memoryview) -> memoryview:
        """Decompress, within the limits that an archive has."""
        decompressor = zlib.decompressobj()
        unpacked = bytearray()
        # Deflate expands a thousandfold at most, so each piece stays near a mebibyte.
        for piece in slices(len(packed), BYTES_PER_CHECKPOINT // 1000):
            try:
                block = decompressor.decompress(packed[piece])
            except zlib.error:
                raise self._damaged() from None
            self._allowance -= len(block)
            if self._allowance < 0:
                raise InputError(f"{self._file_name}: refused, because it would expand too far.")
            unpacked += block
            if decompressor.eof:
                return memoryview(unpacked)
        raise self._damaged()

    def _damaged(self) -> InputError:
        return InputError(f"{self._file_name}: the MAT-file is damaged or truncated.")
