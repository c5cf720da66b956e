"""Turns a file's bytes into text, whichever encoding it was saved in."""

import codecs
import re
from collections import Counter
from typing import NamedTuple

from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.base.pacing import BYTES_PER_CHECKPOINT, blocks

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["gb18030", "cp1251", "cp932", "cp949", "big5"]
LATIN_CODE_PAGES = ("cp1252", "cp1250")  # Western and Central European
MOST_ACCENTS_IN_A_ROW = 4
# Python has these as codecs, but no file is saved in them.
NO_ENCODINGS = ("idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7")

_LINE_BEYOND_ASCII = re.compile(rb"[\x80-\xff][^\r\n]*")
_RUN_BEYOND_ASCII = re.compile(rb"[\x80-\xff]+")
_SIGN_BEFORE_LETTER = re.compile(r"[£¥¹³¿¼¾¯\ufffd](?=[^\W\d_])|(?<=[^\W\d_])[¹¿¾¯\ufffd]")


class Text(NamedTuple):
    """A file's text."""

    text: str
    assumed_encoding: str = ""  # the code page, if it had to be told from the bytes


def decode(file: File, code_page: str = "") -> Text:
    """Return a file's text. An empty or a binary file is refused.

    `code_page` is for a file that is not Unicode. Without it, the likeliest is assumed.
    """
    content = file.content
    encoding = _unicode_encoding(content)
    text = _decoded(content, encoding)
    assumed = ""
    if text is None and encoding == "utf-8":
        if code_page:
            text = _decoded(content, code_page)
            if text is None:
                raise InputError(
                    f"{file.name}: it is not in {quoted(code_page)}. Check `table_options.encoding`."
                )
        else:
            assumed = _likeliest_code_page(_sample(content))
            text = _decoded(content, assumed, "replace" if assumed == "cp1252" else "strict")
    if text is None or "\0" in text:
        raise InputError(f"{file.name}: this is not a text file, or it is damaged.")
    if not text or text.isspace():
        raise InputError(f"{file.name}: the file is empty.")
    return Text(text, assumed)


def refuse_unknown(encoding: str) -> None:
    """Refuse a name that is not that of an encoding of text."""
    try:
        is_known = codecs.lookup(encoding).name not in NO_ENCODINGS and "a".encode(encoding)
    except (LookupError, ValueError):
        is_known = False
    if not is_known:
        raise InputError(
            f"`table_options.encoding`: {quoted(encoding)} is not an encoding. Give one like "
            "windows-1250, gbk or shift-jis."
        )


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
    except UnicodeError:
        return None


def _likeliest_code_page(sample: bytes) -> str:
    """Return the likeliest of the legacy code pages."""
    import charset_normalizer

    run_lengths = Counter(map(len, _RUN_BEYOND_ASCII.findall(sample)))
    bytes_beyond_ascii = sum(length * count for length, count in run_lengths.items())
    if bytes_beyond_ascii < 1.5 * run_lengths.total():
        return _latin_code_page(sample)  # lone accented letters are too few for statistics

    code_pages = CODE_PAGES
    if max(run_lengths, default=0) <= MOST_ACCENTS_IN_A_ROW:
        code_pages = [*CODE_PAGES, *LATIN_CODE_PAGES]
    matches = charset_normalizer.from_bytes(sample, cp_isolation=code_pages, threshold=0.5)
    comes_in_pairs = all(length % 2 == 0 for length in run_lengths)
    if comes_in_pairs and any("gb18030" in match.could_be_from_charset for match in matches):
        return "gb18030"
    best = matches.best()
    if best is None or best.encoding in LATIN_CODE_PAGES:
        return _latin_code_page(sample)
    return best.encoding


def _latin_code_page(sample: bytes) -> str:
    """Return the Western code page, unless it puts signs in words, as in "Wroc³aw"."""
    western, central = LATIN_CODE_PAGES
    has_signs_in_words = _SIGN_BEFORE_LETTER.search(sample.decode(western, "replace"))
    return central if has_signs_in_words and _decoded(sample, central) else western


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
