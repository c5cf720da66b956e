"""Writes to the terminal. Users' text is never taken for markup or for control codes."""

import sys
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.status import Status
from rich.text import Text

if TYPE_CHECKING:
    from feederforge.report.views.parts import Section, View

ROWS_SHOWN = 40


def _escaped(text: str) -> str:
    """Write out control characters, so that the terminal does not act on them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(message: str) -> None:
    """Print a line to standard error."""
    print(_escaped(message), file=sys.stderr)


class ProgressLine:
    """A line that updates itself, on a terminal only."""

    def __init__(self) -> None:
        self._status = Status("", console=Console(stderr=True)) if sys.stderr.isatty() else None

    def show(self, text: str) -> None:
        if self._status:
            self._status.update(Text(_escaped(text)))
            self._status.start()

    def stop(self) -> None:
        if self._status:
            self._status.stop()


def _padded(cell: str, width: int, to_the_right: bool) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if to_the_right else cell + padding


def _table_lines(section: "Section") -> list[str]:
    shown = [section.header, *section.rows[:ROWS_SHOWN]]
    rows = [[_escaped(cell) for cell in row] for row in shown]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(_padded, row, widths, section.numeric)).rstrip() for row in rows]
    if len(section.rows) > ROWS_SHOWN:
        lines.append(f"  and {len(section.rows) - ROWS_SHOWN} more, which --out and --json give.")
    return lines


def show(view: "View") -> None:
    """Print a result's summary, its shorter tables and its notes."""
    lines = [_escaped(line) for line in view.summary]
    for section in view.sections:
        if not section.detail:
            lines += ["", section.title, *_table_lines(section)]
    if view.notes:
        lines += ["", *(f"Note: {_escaped(text)}" for text in view.notes)]
    print("\n".join(lines), flush=True)
