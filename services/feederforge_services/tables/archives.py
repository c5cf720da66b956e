"""Opens zip archives, and refuses those that would expand without bound."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from feederforge.v1.files_pb2 import File
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT, blocks

MAX_UNPACKED_BYTES = 512 * 2**20
MAX_EXPANSION = 200  # real tables and CGMES files pack to a fiftieth at best
ALWAYS_ALLOWED_BYTES = 4 * 2**20  # however well they were packed
MAX_MEMBERS = 50_000  # zipfile lists them all in one call

_MEMBER_SIGNATURE = b"PK\x01\x02"
_ENTITY_DECLARATIONS = (b"<!DOCTYPE", b"<!ENTITY")


def is_archive(file: File) -> bool:
    """Return whether this is a zip archive. A workbook is one."""
    return file.content.startswith(b"PK\x03\x04")


def unpack(file: File, allowance: int = MAX_UNPACKED_BYTES) -> dict[str, bytes]:
    """Return an archive's files by name, if together they are within the allowance of bytes."""
    content = file.content
    if content.count(_MEMBER_SIGNATURE) > MAX_MEMBERS:
        raise InputError(f"{file.name}: refused, because it has more than {MAX_MEMBERS:,} files.")
    with _refusing_damage(file):
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = [member for member in archive.infolist() if not member.filename.endswith("/")]

    size = sum(member.file_size for member in members)  # zipfile reads no more than is declared
    plausible_size = max(MAX_EXPANSION * len(content), ALWAYS_ALLOWED_BYTES)
    if size > min(allowance, plausible_size):
        raise InputError(f"{file.name}: refused, because it would expand to {size:,} bytes.")
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(f"{file.name}: only zip's usual compression, deflate, is read.")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{file.name}: it has a password. Save it without one.")
    return {member.filename: _read_member(file, archive, member) for member in members}


def _read_member(file: File, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with _refusing_damage(file):
        stream = archive.open(member)
    content = io.BytesIO()
    while True:
        checkpoint()
        with _refusing_damage(file):
            block = stream.read(BYTES_PER_CHECKPOINT)
        if not block:
            return content.getvalue()
        content.write(block)


@contextmanager
def _refusing_damage(file: File) -> Iterator[None]:
    """Turn what zipfile raises on a damaged archive into a refusal. Wrap nothing else in this."""
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        NotImplementedError,
        OverflowError,
        ValueError,
    ):
        raise InputError(f"{file.name}: the archive is damaged or truncated.") from None


def refuse_entities(name: str, content: bytes) -> None:
    """Refuse XML that declares entities: they can expand without bound, and none are needed."""
    overlap = b""  # a declaration may straddle two blocks
    for block in blocks(content):
        text = overlap + block.replace(b"\0", b"")  # UTF-16 and UTF-32 then read as ASCII
        if any(declaration in text for declaration in _ENTITY_DECLARATIONS):
            raise InputError(f"{name}: refused, because it declares XML entities or a DOCTYPE.")
        overlap = text[-16:]
