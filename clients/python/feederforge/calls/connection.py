"""What all calls share: the channel, and following a solve."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict, TypeVar

from feederforge.errors import FeederforgeError, InputError, translated
from feederforge.transport import cancellation, channels
from feederforge.transport.cancellation import Cancellation
from feederforge.v1.solve_pb2 import Budget, Progress, SolveOptions

Result = TypeVar("Result")


class Solving(TypedDict, total=False):
    """The keyword arguments that every solve takes."""

    method: str  # default "auto"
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
    if name not in choices:
        raise InputError(f"There is no {what} {name!r}. Use {', '.join(choices)}.")
    return choices[name]


def id_list(ids: Iterable[str]) -> list[str]:
    """A lone string is one id, and not a list of letters."""
    return [ids] if isinstance(ids, str) else list(map(str, ids))


def message(kind: Callable[..., Result], **fields: Any) -> Result:
    """A message from a caller's arguments, which may be out of its fields' range."""
    try:
        return kind(**fields)
    except (ValueError, TypeError) as error:
        raise InputError(f"An argument does not fit {kind.__name__}: {error}") from None


class Connection:
    def __init__(self, target: str, credentials: channels.Credentials | None = None) -> None:
        self.target, self._channel = target, channels.open_channel(target, credentials)

    def _call(self, method: Any, request: Any) -> Any:
        with translated(self.target):
            call = cancellation.watched(method.future(request))
            try:
                return call.result()
            finally:
                call.cancel()

    def _solve(self, method: Any, request: Any, solving: Solving, *inputs: Any) -> Any:
        """Pass a solve's news to its listeners. Its result gets the warnings of its inputs too."""
        if unknown := solving.keys() - Solving.__optional_keys__:
            raise TypeError(f"There is no argument {min(unknown)!r}.")
        own: dict[str, Any] = dict(solving)
        budget = message(
            Budget,
            time_limit_seconds=own.get("time_limit"),
            max_evaluations=own.get("max_evaluations"),
        )
        settings = {name: own.get(name) for name in ("method", "seed", "population", "iterations")}
        request.options.CopyFrom(message(SolveOptions, budget=budget, **settings))
        latest: dict[str, Any] = {}
        with own["cancel"].covering() if own.get("cancel") else contextlib.nullcontext():
            call = cancellation.watched(method(request, timeout=own.get("timeout")))
        try:
            with translated(self.target):
                for response in call:
                    if kind := response.WhichOneof("content"):
                        latest[kind] = getattr(response, kind)
                    if listener := own.get(f"on_{kind}"):
                        listener(latest[kind])
            if "result" not in latest:
                raise FeederforgeError("The solve ended without a result.")
        except FeederforgeError as error:
            error.incumbent = latest.get("incumbent")
            raise
        finally:
            call.cancel()
        return with_warnings(latest["result"], *inputs)


def with_warnings(result: Result, *inputs: Any) -> Result:
    """What reading an input warned of belongs with every result for it."""
    for own in inputs:
        result.warnings.extend(getattr(own, "warnings", ()))  # type: ignore[attr-defined]
    return result
