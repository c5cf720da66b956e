"""Turns a file's bytes into text, whichever encoding it was saved in."""

import codecs
import re
from collections import Counter

from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT, blocks

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["gb18030", "cp1251", "cp1252", "cp932", "cp949", "big5"]

_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\r\n]*")
_RUN_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")


def decode(file: File) -> str:
    """Return a file's text. An empty or a binary file is refused."""
    content = file.content
    encoding = _unicode_encoding(content)
    text = _decoded(content, encoding)
    if text is None and encoding == "utf-8":
        text = _decoded_by_code_page(content)
    if text is None or "\0" in text:
        raise InputError(f"{file.name}: this is not a text file, or it is damaged.")
    if not text or text.isspace():
        raise InputError(f"{file.name}: the file is empty.")
    return text


def _unicode_encoding(content: bytes) -> str:
    """Return the Unicode encoding that the first bytes show, or else UTF-8."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"


def _decoded(content: bytes, encoding: str, errors: str = "strict") -> str | None:
    """Return the text, or None if the content is not in this encoding."""
    try:
        return "".join(codecs.iterdecode(blocks(content), encoding, errors))
    except UnicodeDecodeError:
        return None


def _decoded_by_code_page(content: bytes) -> str | None:
    """Return the text in the likeliest of the legacy code pages, or None if none fits."""
    import charset_normalizer

    sample = _sample(content)
    run_lengths = Counter(map(len, _RUN_BEYOND_ASCII.findall(sample)))
    bytes_beyond_ascii = sum(length * count for length, count in run_lengths.items())
    if bytes_beyond_ascii < 1.5 * run_lengths.total():
        # Western text has lone accented letters, which are too few for statistics to go by.
        return _decoded(content, "cp1252", errors="replace")

    matches = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES, threshold=0.5)
    comes_in_pairs = all(length % 2 == 0 for length in run_lengths)
    if comes_in_pairs and any("gb18030" in match.could_be_from_charset for match in matches):
        return _decoded(content, "gb18030")
    best = matches.best()
    return _decoded(content, best.encoding) if best else None


def _sample(content: bytes) -> bytes:
    """Return what the code page is judged by: a small file, or a large one's telling lines."""
    if len(content) <= BYTES_PER_CHECKPOINT:
        return content
    sample = bytearray()
    unfinished_line = b""
    for block in blocks(content + b"\n"):
        text = unfinished_line + block
        end = max(text.rfind(b"\n"), text.rfind(b"\r"), 0)
        unfinished_line = text[end:]
        for line in _LINE_BEYOND_ASCII.findall(text, 0, end):
            sample += line + b"\n"
        if len(sample) >= BYTES_PER_CHECKPOINT:
            break
    return bytes(sample)
