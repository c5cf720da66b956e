"""Cuts MATLAB source into statements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError
from feederforge_services.base.pacing import paced

# After a name or a bracket, an apostrophe transposes, and begins no string.
STRING = r"""(?<![\w)\]}.'])'(?:[^']++|'')*+'|"[^"]*+\""""

_TOKEN = re.compile(
    rf"""[%#].* | \.\.\..* | {STRING} | (?:[^][{{}}(),;'"%#.]++ | \.(?!\.\.))++ | .""",
    re.VERBOSE,
)


class Piece(NamedTuple):
    """A statement's code up to a semicolon or the end of a line. In a matrix, that is a row."""

    line: int
    code: str


class Statement(NamedTuple):
    """A statement without its comments."""

    pieces: list[Piece]
    text: str  # with a semicolon between the pieces

    @property
    def line(self) -> int:
        return self.pieces[0].line


def statements(file_name: str, text: str) -> Iterator[Statement]:
    """Yield the statements. Outside brackets, a semicolon, a comma or a new line ends one."""
    pieces: list[Piece] = []
    code: list[str] = []
    open_brackets = 0
    open_parentheses = 0
    for line, token in _tokens(text):
        open_brackets += (token in ("[", "{")) - (token in ("]", "}"))
        open_parentheses += (token == "(") - (token == ")")
        is_outside = open_brackets <= 0 and open_parentheses <= 0
        if token != ";" and not (token == "," and is_outside):
            code.append(token)
            continue
        checkpoint()
        if piece := "".join(code).strip():
            pieces.append(Piece(line, piece))
        code = []
        if open_brackets <= 0 and pieces:
            yield Statement(pieces, ";".join(piece.code for piece in paced(pieces)))
            pieces = []
            open_brackets = 0
            open_parentheses = 0
    if pieces or "".join(code).strip():
        raise InputError(
            f"{file_name}, line {pieces[0].line if pieces else line}: this matrix never ends. "
            "The file looks truncated."
        )


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    """Yield brackets, separators, strings and the code between them, each with its line's number.

    Comments are left out. The end of a line counts as a semicolon, unless "..." continues the line.
    """
    open_comments = 0
    for number, line in enumerate(paced(re.split(r"\r\n?|\n", text)), start=1):
        bare = line.strip()
        if bare in ("%{", "#{"):
            open_comments += 1
        if open_comments:
            open_comments -= bare in ("%}", "#}")
            continue
        ending = ";"
        for match in paced(_TOKEN.finditer(line)):
            token = match[0]
            if token.startswith("..."):
                ending = " "
            elif token[0] not in "%#":
                yield number, token
        yield number, ending
