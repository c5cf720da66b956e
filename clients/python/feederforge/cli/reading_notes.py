"""Joins what a command's several reads say, so that only what none of them used is named."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from feederforge import inputs
from feederforge.errors import InputError
from feederforge.v1.network_pb2 import Finding

# One read may use what another has left: the same workbook may hold a network and its profiles.
LEFT_BY_ONE_READ = ("ignored_sheets", "ignored_files", "unused_column_header")


class ReadingNotes:
    """The files that each read was given, and its warnings."""

    def __init__(self) -> None:
        self._reads: list[tuple[list[Path], Sequence[Finding]]] = []
        self._settled: set[str] = set()

    def add(self, paths: Iterable[Path | None], warnings: Sequence[Finding]) -> None:
        self._reads.append(([path for path in paths if path], warnings))

    def settle(self, code: str) -> None:
        """Leave out the warnings with this code, which a later read has made untrue."""
        self._settled.add(code)

    def refuse_unused_columns(self) -> None:
        """Refuse a --column that fitted none of the tables."""
        left = [_ids(warnings, "unused_column_header") for _, warnings in self._reads]
        if unused := _in_all(left):
            raise InputError(
                f"--column: no table has both the column and the header of "
                f"{inputs.quoted_list(unused)}. Check their spelling."
            )

    def joined(self, of_result: Iterable[Finding]) -> list[Finding]:
        """Return a result's warnings, and then those of the reads that it lacks."""
        left_out = {*LEFT_BY_ONE_READ, *self._settled}
        joined = [warning for warning in of_result if warning.code not in left_out]
        for _, warnings in self._reads:
            for warning in warnings:
                if warning.code not in left_out and warning not in joined:
                    joined.append(warning)
        return joined + self._unread_sheets() + self._unread_files()

    def _unread_sheets(self) -> list[Finding]:
        """Name the sheets of each workbook that every read which was given it has left."""
        left: dict[Path, list[list[str]]] = {}  # by workbook, for each of its reads
        names = {}
        found = []
        for paths, warnings in self._reads:
            unread = [warning for warning in warnings if warning.code == "ignored_sheets"]
            for path in dict.fromkeys(paths):
                about_it = [each for each in unread if each.message.startswith(f"{path}: ")]
                unread = [each for each in unread if each not in about_it]
                left.setdefault(path.resolve(), []).append(_ids(about_it, "ignored_sheets"))
                names[path.resolve()] = path
            found += unread  # of workbooks within an archive

        for workbook, by_read in left.items():
            if titles := _in_all(by_read):
                message = f"{names[workbook]}: no table is read from {inputs.quoted_list(titles)}."
                found.append(Finding(code="ignored_sheets", message=message, ids=titles))
        return found

    def _unread_files(self) -> list[Finding]:
        read = {path.resolve() for paths, _ in self._reads for path in paths}
        left = (name for _, warnings in self._reads for name in _ids(warnings, "ignored_files"))
        return inputs.ignored_files(
            name for name in dict.fromkeys(left) if Path(name).resolve() not in read
        )


def _ids(warnings: Iterable[Finding], code: str) -> list[str]:
    return [id_ for warning in warnings if warning.code == code for id_ in warning.ids]


def _in_all(lists: list[list[str]]) -> list[str]:
    """Return the entries of the first list that all the others have too."""
    return [entry for entry in (lists[0] if lists else ()) if all(entry in each for each in lists)]
