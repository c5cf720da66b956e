"""What every command does around its one call: start, show progress, print and write."""

import copy
import json
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import typer

import feederforge as ff
from feederforge.cli import field_flags, options, terminal
from feederforge.embedded import Embedded
from feederforge.errors import FeederforgeError, InputError
from feederforge.report.folder import OutputFolder
from feederforge.report.settings import Inputs, Settings

if TYPE_CHECKING:
    from feederforge.cli.reading_notes import ReadingNotes
    from feederforge.report.scene import Scene
    from feederforge.v1.files_pb2 import ExportNetworkResponse
    from feederforge.v1.network_pb2 import Finding
    from feederforge.v1.reconfiguration_pb2 import ReconfigureResult, RestoreResult
    from feederforge.v1.solve_pb2 import Progress

Taken = TypeVar("Taken")

# Exit codes.
FAILED = 1
BAD_INPUT = 2
NO_FEASIBLE_ANSWER = 3

# If one of these would overwrite an input, the command is refused before any work is done.
RESULT_FILES = (
    "result.json",
    "report.html",
    "sheet.html",
    "network.json",
    "lines.csv",
    "lines.geojson",
    "schedule.csv",
)


def exit_code(run: Callable[[], object]) -> int:
    """Run a command, and print the SDK's errors without a traceback. Return the exit code."""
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


class CommandRun:
    """One run of a command. Entering it connects to the services, or starts embedded ones.

    `source` is the command's main input, which names the report. `command` says whose flags the
    server's messages are to name.
    """

    suite: "ff.Suite"  # once it is entered

    def __init__(
        self,
        source: Path,
        output: options.Output,
        server: options.Server,
        writes_result: bool = True,
        *,
        command: str = "",
        tables: options.Tables | None = None,
        operating: options.Operating = options.AS_STORED,
    ) -> None:
        self.network: ff.Network | None = None
        self.profiles: ff.Profiles | None = None
        self.site: ff.Site | None = None
        self._source = source
        self._output = output
        self._server = server
        self._flags = field_flags.BY_COMMAND.get(command, {})
        self._folder = OutputFolder(output.out) if output.out else None
        self._will_write = RESULT_FILES if writes_result else ()
        self._cleanup = ExitStack()
        self._progress = terminal.ProgressLine()
        self._reading = (tables or options.Tables()).arguments()
        self._operating = operating
        self._incumbent: Any = None
        self._input_names: dict[str, list[str]] = {}
        self._network_as_read: ff.Network | None = None

    def __enter__(self) -> Self:
        try:
            self.reads()  # refuses a folder that cannot be written to
            self.suite = self._cleanup.enter_context(self._connect())
        except BaseException as error:
            self.__exit__(type(error), error)
            raise
        return self

    @cached_property
    def _notes(self) -> "ReadingNotes":
        from feederforge.cli.reading_notes import ReadingNotes  # the SDK loads as services start

        return ReadingNotes()

    def _connect(self) -> "ff.Suite":
        if self._server.server:
            self._show_start()
            return ff.connect(self._server.server, self._server.credentials())
        embedded = Embedded()
        self._cleanup.callback(embedded.close)
        self._show_start()
        connect = ff.connect  # imports the SDK, while the services start
        embedded.wait_until_listening()
        return connect(embedded.target)

    def _show_start(self) -> None:
        self._cleanup.callback(self._progress.stop)
        self._progress.show(
            "Starting. A job's very first run compiles its solver, for a minute or two."
        )

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        self._cleanup.close()
        if isinstance(error, KeyboardInterrupt | FeederforgeError) and self._incumbent:
            self._save_incumbent()
        if isinstance(error, KeyboardInterrupt):
            raise FeederforgeError("interrupted.")
        if isinstance(error, FeederforgeError):
            field_flags.reword_error(error, self._flags)

    def _save_incumbent(self) -> None:
        from feederforge.report import files

        if hasattr(self._incumbent, "open"):
            terminal.note(f"Best so far, not re-checked: open {', '.join(self._incumbent.open)}")
        if self._folder:
            field_flags.reword_findings(self._incumbent, self._flags)
            self._folder.write({"incumbent.json": files.as_json(self._incumbent)})
            terminal.note(f"The best answer so far is in {self._folder.path / 'incumbent.json'}")

    def reads(self, *paths: Path | None) -> None:
        """Mark these files as inputs, which are never written over."""
        if self._folder:
            self._folder.protect(filter(None, paths), self._will_write)

    def name_input(self, role: str, *paths: Path | None) -> None:
        """Have the report state that these files were read, and as what."""
        if names := [path.name for path in paths if path]:
            self._input_names.setdefault(role, []).extend(names)

    def load_network(self, path: Path, side_tables: list[Path] | None) -> "ff.Network":
        """Read the network, which the report then draws too."""
        from feederforge import inputs

        side_tables = side_tables or []
        own_paths = inputs.network_paths(path)
        paths = [*own_paths, *side_tables]
        self.name_input("Network", *own_paths)
        self.name_input("Side tables", *side_tables)
        self.reads(*paths)
        controls = self._operating.control_arguments()
        self.network = self.suite.load_network(path, side_tables, **controls, **self._reading)
        self._network_as_read = self.network
        self._notes.add(paths, self.network.warnings)
        return self.network

    def load_site(
        self, points: Path, routes: Path | None, forbidden: Path | None, **settings: Any
    ) -> "ff.Site":
        """Read the site, which the report then draws too."""
        from feederforge import inputs

        paths = [
            inputs.table_path(points, "points"),
            routes and inputs.table_path(routes, "routes"),
            forbidden,
        ]
        self.reads(*paths)
        for role, path in zip(("Points", "Routes", "Forbidden areas"), paths, strict=True):
            self.name_input(role, path)
        self.site = self.suite.load_site(points, routes, forbidden, **settings, **self._reading)
        self._notes.add(paths, self.site.warnings)
        return self.site

    def load_catalogue(self, path: Path) -> "ff.Catalogue":
        from feederforge import inputs

        path = inputs.table_path(path, "conductors")
        self.reads(path)
        self.name_input("Catalogue", path)
        catalogue = self.suite.load_catalogue(path, **self._reading)
        self._notes.add([path], catalogue.warnings)
        return catalogue

    def load_works(self, path: Path) -> "ff.Works":
        from feederforge import inputs

        paths = inputs.works_paths(path)
        self.reads(*paths)
        self.name_input("Works", *paths)
        works = self.suite.load_works(path, **self._reading)
        self._notes.add(paths, works.warnings)
        return works

    def load_starts(self, path: Path, works: "ff.Works") -> dict[str, int]:
        """Read a schedule's table. Its warnings go into the result."""
        warnings: list[Finding] = []
        self._notes.add([path], warnings)
        return self.suite.load_starts(path, works, warnings.append, **self._reading)

    def carry_faults(self, result: "ReconfigureResult | RestoreResult") -> bool:
        """Give the network that is drawn and written the faults, marks and sources that an order leaves.

        Return whether any source is left. Its switches stay as they were read.
        """
        assert self.network
        message = ff.after(self.network, result).message
        if all(source.out_of_service for source in message.sources):
            return False
        for switch, as_read in zip(message.switches, self.network.message.switches, strict=True):
            switch.open = as_read.open
        self.network = ff.Network(message, self.network.warnings)
        return True

    def load_profiles(self, path: Path | None) -> "ff.Profiles | None":
        """Read profiles for the network, if there are any. Their warnings go into the result."""
        from feederforge import inputs

        selection = self._operating.selection_arguments()
        if path is None:
            if any(selection.values()):
                raise InputError("--from, --until and --cases select a part of --profiles.")
            return None
        assert self.network
        path = inputs.table_path(path, "profiles")
        self.reads(path)
        self.name_input("Profiles", path)
        warnings: list[Finding] = []
        self._notes.add([path], warnings)
        self.profiles = self.suite.load_profiles(
            path, self.network, warnings.append, **selection, **self._reading
        )
        self._notes.settle("ignored_load_cases")
        return self.profiles

    def earlier(self, path: Path, take: Callable[[Any], Taken]) -> Taken:
        """Read an earlier result.json, and return what `take` picks from it."""
        from feederforge import inputs

        self.reads(path)
        content = inputs.read_file(path).content
        try:
            return take(json.loads(content))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path}: this is not a result.json of this job.") from None

    def solving(self, search: options.Search) -> Any:
        """Return the SDK's keyword arguments for a solve. Call it once all inputs are read."""
        self._notes.refuse_unused_columns()
        listeners = {"on_progress": self._show_progress, "on_incumbent": self._keep_incumbent}
        return asdict(search) | listeners

    def _show_progress(self, progress: "Progress") -> None:
        if progress.phase == "starting":
            return
        parts = [
            progress.phase.capitalize(),
            f"{progress.evaluations:,} candidates",
            f"{progress.seconds:.1f} s",
        ]
        if progress.HasField("objective"):
            parts.append(f"best {progress.objective:.7g}")
        if progress.HasField("lower_bound"):
            parts.append(f"bound {progress.lower_bound:.7g}")
        self._progress.show(", ".join(parts))

    def _keep_incumbent(self, incumbent: Any) -> None:
        self._incumbent = incumbent

    def finish(
        self,
        result: Any,
        open_set: Iterable[str] | None = None,
        answered: bool = True,
        more_files: Callable[[], Mapping[str, bytes]] = dict,
        *,
        settings: Settings | None = None,
    ) -> None:
        """Print a result, and then write its files, so that a failure to write loses nothing.

        network.json is the result's own network, or else the input with `open_set`, if given.
        The command fails if there is no answer within limits: by the result's status, or where it
        has none, by `answered`. The report states the `settings`.
        """
        from feederforge.report import files, views

        self._incumbent = None
        self._progress.stop()
        self._notes.refuse_unused_columns()
        warnings = result.findings if hasattr(result, "findings") else result.warnings
        joined = self._notes.joined(copy.deepcopy(list(warnings)))
        del warnings[:]
        warnings.extend(joined)
        field_flags.reword_findings(result, self._flags)
        has_network = hasattr(result, "network") and result.HasField("network")
        if has_network:
            self.network = ff.Network(copy.deepcopy(result.network))
            result.ClearField("network")

        name = self._source.resolve().name
        scene = self._scene(settings or Settings())
        if self._output.json:
            sys.stdout.buffer.write(files.as_json(result))
            sys.stdout.flush()
        else:
            terminal.show(views.of(result, name, scene))

        if self._folder:
            scene = self._with_comparison(scene, result)
            contents = files.of(result, views.of(result, name, scene), scene) | dict(more_files())
            if self.network and (has_network or open_set is not None):
                export = self.suite.export(self.network, open_set)
                contents |= {file.name: file.content for file in export.files}
                self._show_notes(export.warnings)
            self._folder.write(contents)
            terminal.note(f"Written to {self._folder.path}")

        if hasattr(result, "summary"):
            answered = result.summary.status <= ff.SolveStatus.SOLVE_STATUS_FEASIBLE
        if not answered:
            raise typer.Exit(NO_FEASIBLE_ANSWER)

    def _scene(self, settings: Settings) -> "Scene":
        from feederforge.report.scene import Scene

        selection = self._operating.selection_arguments()
        return Scene(
            network=self.network.message if self.network else None,
            site=self.site.message if self.site else None,
            inputs=Inputs(self._input_names, self.profiles, **selection),
            settings=settings,
        )

    def _with_comparison(self, scene: "Scene", result: Any) -> "Scene":
        """Add the flows that the charts need beside the result's own."""
        from feederforge.report import moments

        network = self._network_as_read
        if not network or not self.network:
            return scene
        if hasattr(result, "switching"):
            found = moments.of_switching(self.suite, network, self.profiles, scene.settings, result)
        elif hasattr(result, "violations"):
            found = moments.of_flow(self.suite, network, self.profiles, scene.settings, result)
        elif scene.settings.economics:
            found = moments.of_sizing(
                self.suite, network, self.network, self.profiles, scene.settings
            )
        else:
            return scene
        return replace(scene, before=found.before, after=found.after, moment=found.moment)

    def finish_export(self, export: "ExportNetworkResponse") -> None:
        """Write an exported network's files, and print the warnings of reading and writing it."""
        assert self._folder and self.network
        self._progress.stop()
        self._notes.refuse_unused_columns()
        self._folder.write({file.name: file.content for file in export.files})
        self._show_notes(self._notes.joined(export.warnings))
        terminal.note(f"Written to {self._folder.path}")

    def _show_notes(self, warnings: Iterable["Finding"]) -> None:
        for warning in warnings:
            terminal.note(f"Note: {field_flags.reworded(warning.message, self._flags)}")


Job = CommandRun  # another name for it, kept for programs that use it
