"""What every command does around its one call: start, show progress, print and write."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import typer

import feederforge as ff
from feederforge.cli import options, terminal
from feederforge.embedded import Embedded
from feederforge.errors import FeederforgeError, InputError
from feederforge.report.folder import OutputFolder

if TYPE_CHECKING:
    from feederforge.v1.files_pb2 import ExportNetworkResponse
    from feederforge.v1.network_pb2 import Finding
    from feederforge.v1.solve_pb2 import Progress

Taken = TypeVar("Taken")

FAILED, BAD_INPUT, NO_FEASIBLE_ANSWER = 1, 2, 3
RESULT_FILES = (
    "result.json",
    "report.html",
    "network.json",
    "lines.csv",
    "lines.geojson",
    "schedule.csv",
)


def exit_code(run: Callable[[], object]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        run()
    except FeederforgeError as error:
        for line in str(error).split("\n"):
            terminal.note(f"error: {line}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


class Job:
    def __init__(
        self,
        source: Path,
        output: options.Output,
        server: options.Server,
        writes_result: bool = True,
    ) -> None:
        self._source, self._output, self._server = source, output, server
        self._folder = OutputFolder(output.out) if output.out else None
        self._will_write = RESULT_FILES if writes_result else ()
        self._stack, self._progress = ExitStack(), terminal.ProgressLine()
        self._warnings: list[Finding] = []
        self._incumbent: Any = None
        self.network: ff.Network | None = None
        self.site: ff.Site | None = None

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        return self

    def _start(self) -> None:
        self.reads()
        target, embedded = self._server.server, None
        if not target:
            embedded = Embedded()
            self._stack.callback(embedded.close)
        self._stack.callback(self._progress.stop)
        self._progress.show(
            "Starting. A job's very first run compiles its solver, for a minute or two."
        )
        connect = ff.connect  # imports the SDK, while the services start
        if embedded:
            embedded.wait_until_listening()
        suite = (
            connect(embedded.target)
            if embedded
            else connect(str(target), self._server.credentials())
        )
        self.suite = self._stack.enter_context(suite)

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        self._stack.close()
        if isinstance(error, KeyboardInterrupt | FeederforgeError) and self._incumbent:
            self._save_incumbent()
        if isinstance(error, KeyboardInterrupt):
            raise FeederforgeError("interrupted.")

    def _save_incumbent(self) -> None:
        from feederforge.report import files

        if hasattr(self._incumbent, "open"):
            terminal.note(f"Best so far, not re-checked: open {', '.join(self._incumbent.open)}")
        if self._folder:
            self._folder.write({"incumbent.json": files.as_json(self._incumbent)})
            terminal.note(f"The best answer so far is in {self._folder.path / 'incumbent.json'}")

    def reads(self, *paths: Path | None) -> None:
        """These are inputs, and must never be written over."""
        if self._folder:
            self._folder.protect(filter(None, paths), self._will_write)

    def load_network(self, path: Path, side_tables: list[Path] | None) -> "ff.Network":
        from feederforge import inputs

        self.reads(*inputs.network_paths(path), *side_tables or ())
        self.network = self.suite.load_network(path, side_tables or ())
        return self.network

    def load_profiles(self, path: Path | None) -> "ff.Profiles | None":
        self.reads(path)
        assert self.network
        return self.suite.load_profiles(path, self.network, self._warnings.append) if path else None

    def earlier(self, path: Path, take: Callable[[Any], Taken]) -> Taken:
        """Something from an earlier result.json."""
        from feederforge import inputs

        self.reads(path)
        content = inputs.read_file(path).content
        try:
            return take(json.loads(content))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path}: this is not a result.json of this job.") from None

    def solving(self, search: options.Search) -> Any:
        """The SDK's arguments for a solve."""
        return asdict(search) | {"on_progress": self._show_progress, "on_incumbent": self._keep}

    def _show_progress(self, progress: "Progress") -> None:
        parts = [
            progress.phase.capitalize(),
            f"{progress.evaluations:,} candidates",
            f"{progress.seconds:.1f} s",
        ]
        for label, field in (("best", "objective"), ("bound", "lower_bound")):
            if progress.HasField(field):  # type: ignore[arg-type]
                parts.append(f"{label} {getattr(progress, field):.7g}")
        if progress.phase != "starting":
            self._progress.show(", ".join(parts))

    def _keep(self, incumbent: Any) -> None:
        self._incumbent = incumbent

    def finish(
        self, result: Any, open_set: Iterable[str] | None = None, answered: bool = True,
        more_files: Callable[[], Mapping[str, bytes]] = dict,
    ) -> None:  # fmt: skip
        """Print first, so that a failure to write loses nothing.

        network.json is the result's own network, or else the job's with this open set.
        """
        from feederforge.report import files, views

        self._incumbent, exported = None, None if open_set is None else self.network
        self._progress.stop()
        if self._warnings:
            result.warnings.extend(self._warnings)
        if hasattr(result, "network") and result.HasField("network"):
            exported = self.network = ff.Network(
                type(result.network).FromString(result.network.SerializeToString())
            )
            result.ClearField("network")
        view = views.of(result, self._source.resolve().name)
        if self._output.json:
            sys.stdout.buffer.write(files.as_json(result))
            sys.stdout.flush()
        else:
            terminal.show(view)
        if self._folder:
            written = files.of(result, view, self._scene(result)) | dict(more_files())
            if exported:
                written |= {
                    own.name: own.content for own in self.suite.export(exported, open_set).files
                }
            self._folder.write(written)
            terminal.note(f"Written to {self._folder.path}")
        if hasattr(result, "summary"):
            answered = result.summary.status <= ff.SolveStatus.SOLVE_STATUS_FEASIBLE
        if not answered:
            raise typer.Exit(NO_FEASIBLE_ANSWER)

    def _scene(self, result: Any) -> Any:
        from feederforge.report.scene import Scene

        before = (
            self.suite.flow(self.network) if self.network and hasattr(result, "initial") else None
        )
        network, site = self.network, self.site
        return Scene(network.message if network else None, site.message if site else None, before)

    def finish_export(self, export: "ExportNetworkResponse") -> None:
        assert self._folder and self.network
        self._progress.stop()
        self._folder.write({file.name: file.content for file in export.files})
        for warning in [*self.network.warnings, *export.warnings]:
            terminal.note(f"Note: {warning.message}")
        terminal.note(f"Written to {self._folder.path}")
