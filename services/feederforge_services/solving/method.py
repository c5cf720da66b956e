"""A job's table of methods. A new method is one file, and one line in that table."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from feederforge_services.base.errors import InputError, quoted
from feederforge_services.solving.run import Run

Task = TypeVar("Task")

DEFAULT_METHOD = "auto"


class Options(Protocol):
    """What a request says about its method. The contract's SolveOptions is one."""

    method: str
    seed: int
    population: int  # 0: the method's own
    iterations: int  # likewise


@dataclass(frozen=True)
class Method(Generic[Task]):
    """One way to solve a job.

    `solve(task, run, rng, settings)` hands its answers to the task, and asks the run when to stop.
    It sets no status: the job checks the best answer, and `conclude` says what is known about it.
    """

    name: str
    about: str  # a few words, for the command's help
    solve: Callable[[Task, Run, np.random.Generator, Any], None]
    settings: Any = None  # a dataclass. A request may override its `population` and `iterations`.

    def apply(self, task: Task, run: Run, options: Options) -> None:
        """Solve a task with the request's seed and settings."""
        self.solve(task, run, np.random.default_rng(options.seed), self.settings_for(options))

    def settings_for(self, options: Options) -> Any:
        """Return the settings, with those that the request overrides. Populations are even."""
        if self.settings is None:
            return None
        given = {
            "population": options.population + options.population % 2,
            "iterations": options.iterations,
        }
        overrides = {
            name: value for name, value in given.items() if value and hasattr(self.settings, name)
        }
        return dataclasses.replace(self.settings, **overrides)


class MethodTable(Generic[Task]):
    """A job's methods, by name."""

    def __init__(self, *methods: Method[Task]) -> None:
        self._methods = {method.name: method for method in methods}
        if len(self._methods) < len(methods):
            raise ValueError("Two methods have the same name.")

    def __iter__(self) -> Iterator[Method[Task]]:
        return iter(self._methods.values())

    def choose(self, options: Options) -> Method[Task]:
        """Return the method that a request names, or refuse the request."""
        name = options.method or DEFAULT_METHOD
        if name not in self._methods:
            raise InputError(
                f"`options.method`: there is no {quoted(name)}. Use {', '.join(self._methods)}."
            )
        return self._methods[name]
