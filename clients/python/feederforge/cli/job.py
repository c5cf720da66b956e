"""What every command does around its one call: start, show progress, print and write."""

import json
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import typer

from feederforge.cli import terminal
from feederforge.cli.options import split_ids
from feederforge.embedded import Embedded
from feederforge.errors import FeederforgeError, InputError
from feederforge.report.folder import OutputFolder

if TYPE_CHECKING:
    from feederforge.v1.files_pb2 import ExportNetworkResponse
    from feederforge.v1.network_pb2 import Finding, Profiles
    from feederforge.v1.reconfiguration_pb2 import Configuration
    from feederforge.v1.solve_pb2 import Progress

FAILED, BAD_INPUT, NO_FEASIBLE_ANSWER = 1, 2, 3


def exit_code(run: Callable[[], object]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        run()
    except FeederforgeError as error:
        terminal.note(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


class Job:
    def __init__(
        self, source: Path, side_tables: list[Path] | None, server: str | None,
        as_json: bool, out: Path | None, writes_result: bool = True,
    ) -> None:  # fmt: skip
        self._source, self._side_tables, self._server = source, side_tables or [], server
        self._as_json, self._writes_result = as_json, writes_result
        self._folder = OutputFolder(out) if out else None
        self._stack, self._progress = ExitStack(), terminal.ProgressLine()
        self._warnings: list[Finding] = []
        self._incumbent: Configuration | None = None

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        return self

    def _start(self) -> None:
        embedded = None if self._server else Embedded()
        if embedded:
            self._stack.callback(embedded.close)
        self._stack.callback(self._progress.stop)
        self._progress.show(
            "Starting. The very first run compiles the solver, which takes up to a minute."
        )
        from feederforge import inputs, suite

        if self._folder:
            self._folder.protect(
                [*inputs.network_paths(self._source), *self._side_tables], self._writes_result
            )
        if embedded:
            embedded.wait_until_listening()
        self.suite = self._stack.enter_context(
            suite.connect(embedded.target if embedded else str(self._server))
        )
        self.network = self.suite.load_network(self._source, self._side_tables)

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        self._stack.close()
        if isinstance(error, KeyboardInterrupt | FeederforgeError) and self._incumbent:
            terminal.note(f"Best so far, not re-checked: open {', '.join(self._incumbent.open)}")
        if isinstance(error, KeyboardInterrupt):
            raise FeederforgeError("interrupted.")

    def profiles(self, path: Path | None) -> "Profiles | None":
        if path and self._folder:
            self._folder.protect([path], self._writes_result)
        return self.suite.load_profiles(path, self.network, self._warnings.append) if path else None

    def earlier_answer(self, given: str | None) -> list[str] | None:
        """The open set in a result file, or in a list of ids."""
        if given is None or not (given.endswith(".json") or os.path.isfile(given)):
            return None if given is None else split_ids([given])
        from feederforge import inputs

        content = inputs.read_file(given).content
        try:
            result = json.loads(content)
            return [str(id_) for id_ in result.get("best", result)["open"]]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{given}: this is not a result with an open set.") from None

    def show_progress(self, progress: "Progress") -> None:
        parts = [
            progress.phase.capitalize(),
            f"{progress.evaluations:,} candidates",
            f"{progress.seconds:.1f} s",
        ]
        for label, field in (("best", "objective"), ("bound", "lower_bound")):
            if progress.HasField(field):  # type: ignore[arg-type]
                parts.append(f"{label} {getattr(progress, field):.6g}")
        if progress.phase != "starting":
            self._progress.show(", ".join(parts))

    def keep_incumbent(self, state: "Configuration") -> None:
        self._incumbent = state

    def finish(self, result: Any, open_set: Iterable[str] | None, answered: bool = True) -> None:
        """Print first, so that a failure to write loses nothing."""
        from feederforge.report import files, views

        self._incumbent = None
        self._progress.stop()
        if self._warnings:
            result.warnings.extend(self._warnings)
        view = views.of(result, self._source.resolve().name)
        if self._as_json:
            sys.stdout.buffer.write(files.as_json(result))
            sys.stdout.flush()
        else:
            terminal.show(view)
        if self._folder:
            self._folder.write(files.of(result, view))
            if open_set is not None:
                self._folder.write(
                    {f.name: f.content for f in self.suite.export(self.network, open_set).files}
                )
            terminal.note(f"Written to {self._folder.path}")
        if not answered:
            raise typer.Exit(NO_FEASIBLE_ANSWER)

    def finish_export(self, export: "ExportNetworkResponse") -> None:
        assert self._folder
        self._progress.stop()
        self._folder.write({file.name: file.content for file in export.files})
        for warning in [*self.network.warnings, *export.warnings]:
            terminal.note(f"Note: {warning.message}")
        terminal.note(f"Written to {self._folder.path}")
