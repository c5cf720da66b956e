"""What all calls share: the channel, and following a solve."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict, TypeVar

from feederforge.errors import FeederforgeError, InputError, translated
from feederforge.transport import cancellation, channels
from feederforge.transport.cancellation import Cancellation
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.solve_pb2 import Budget, Progress, SolveOptions

Result = TypeVar("Result")


class Solving(TypedDict, total=False):
    """The keyword arguments that every solve takes."""

    method: str  # default "auto". `feederforge JOB --help` lists a job's methods.
    seed: int
    time_limit: float | None  # seconds of search
    max_evaluations: int | None
    population: int | None  # of a published method, in place of its paper's
    iterations: int | None  # likewise
    timeout: float | None  # seconds for the whole call; the solve returns its best in time
    cancel: Cancellation | None
    on_progress: Callable[[Progress], object] | None
    on_incumbent: Callable[[Any], object] | None


def choice(name: str, choices: Mapping[str, Any], what: str) -> Any:
    """Return the choice of this name, or raise an InputError that lists the names."""
    if name not in choices:
        raise InputError(f"There is no {what} {name!r}. Use {', '.join(choices)}.")
    return choices[name]


def id_list(ids: Iterable[str]) -> list[str]:
    """Return ids as a list. A lone string is one id, and not a list of letters."""
    return [ids] if isinstance(ids, str) else list(map(str, ids))


def message(kind: Callable[..., Result], **fields: Any) -> Result:
    """Build a message from a caller's arguments. One that does not fit is an InputError."""
    try:
        return kind(**fields)
    except (ValueError, TypeError) as error:
        raise InputError(f"An argument does not fit {kind.__name__}: {error}") from None


class Connection:
    """A channel to the services, with the two ways to call them: once, or following a solve."""

    def __init__(self, target: str, credentials: channels.Credentials | None = None) -> None:
        self.target = target
        self._channel = channels.open_channel(target, credentials)

    def _call(self, method: Any, request: Any) -> Any:
        """Make a unary call, and return its response."""
        with translated(self.target):
            call = cancellation.watched(method.future(request))
            try:
                return call.result()
            finally:
                call.cancel()  # in case the wait was interrupted

    def _solve(self, method: Any, request: Any, solving: Solving, *inputs: Any) -> Any:
        """Run a solve, pass its news to the listeners, and return its result.

        The result gets the warnings of the inputs too.
        """
        request.options.CopyFrom(_solve_options(solving))
        listeners = {
            "progress": solving.get("on_progress"),
            "incumbent": solving.get("on_incumbent"),
        }
        cancel = solving.get("cancel")
        with cancel.covering() if cancel else contextlib.nullcontext():
            call = cancellation.watched(method(request, timeout=solving.get("timeout")))
        latest: dict[str, Any] = {}  # by kind of news: progress, incumbent and result
        try:
            with translated(self.target):
                for response in call:
                    if kind := response.WhichOneof("content"):
                        latest[kind] = getattr(response, kind)
                    if listener := listeners.get(kind):
                        listener(latest[kind])
            if "result" not in latest:
                raise FeederforgeError("The solve ended without a result.")
        except FeederforgeError as error:
            error.incumbent = latest.get("incumbent")
            raise
        finally:
            call.cancel()
        return with_warnings(latest["result"], *inputs)


def _solve_options(solving: Solving) -> SolveOptions:
    if unknown := solving.keys() - Solving.__optional_keys__:
        raise TypeError(f"There is no argument {min(unknown)!r}.")
    budget = message(
        Budget,
        time_limit_seconds=solving.get("time_limit"),
        max_evaluations=solving.get("max_evaluations"),
    )
    return message(
        SolveOptions,
        method=solving.get("method"),
        seed=solving.get("seed"),
        budget=budget,
        population=solving.get("population"),
        iterations=solving.get("iterations"),
    )


def report(findings: Iterable[Finding], on_warning: Callable[[Finding], object] | None) -> None:
    """Pass on the warnings of an input that cannot carry them: to the listener, or else Python's."""
    for finding in findings:
        if on_warning:
            on_warning(finding)
        else:
            warnings.warn(finding.message, stacklevel=3)


def with_warnings(result: Result, *inputs: Any) -> Result:
    """Add to a result the warnings that came from reading its inputs. An input may be None."""
    for source in inputs:
        result.warnings.extend(getattr(source, "warnings", ()))  # type: ignore[attr-defined]
    return result
