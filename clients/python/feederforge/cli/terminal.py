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


def _inert(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def note(message: str) -> None:
    print(_inert(message), file=sys.stderr)


class ProgressLine:
    """A line that updates itself, on a terminal only."""

    def __init__(self) -> None:
        self._status = Status("", console=Console(stderr=True)) if sys.stderr.isatty() else None

    def show(self, text: str) -> None:
        if self._status:
            self._status.update(Text(_inert(text)))
            self._status.start()

    def stop(self) -> None:
        if self._status:
            self._status.stop()


def _table(section: "Section") -> list[str]:
    rows = [[_inert(cell) for cell in row] for row in [section.header, *section.rows[:ROWS_SHOWN]]]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            (cell, " " * (width - cell_len(cell))) for cell, width in zip(row, widths, strict=True)
        ]
        padded = (
            pad + cell if numeric else cell + pad
            for (cell, pad), numeric in zip(cells, section.numeric, strict=True)
        )
        lines.append("  " + "  ".join(padded).rstrip())
    if len(section.rows) > ROWS_SHOWN:
        lines.append(f"  and {len(section.rows) - ROWS_SHOWN} more, which --out and --json give.")
    return lines


def show(view: "View") -> None:
    lines = [_inert(line) for line in view.summary]
    for section in view.sections:
        if not section.detail:
            lines += ["", section.title, *_table(section)]
    if view.notes:
        lines += ["", *(f"Note: {_inert(text)}" for text in view.notes)]
    print("\n".join(lines), flush=True)
