"""TRANSITIONAL: goes once each job uses `solving`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from feederforge.v1.solve_pb2 import SolveOptions, Summary
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.serving.solve_rpc import calls as calls
from feederforge_services.serving.solve_rpc import deferred as deferred
from feederforge_services.solving import conclusion
from feederforge_services.solving.incumbent import Announcer as Announcer
from feederforge_services.solving.run import Run

summary = conclusion.summarise
searching = Run.searching


def method_of(options: SolveOptions, known: Sequence[str]) -> str:
    method = options.method or "auto"
    if method not in known:
        raise InputError(f"method: there is no {quoted(method)}. Use {', '.join(known)}.")
    return method


def tuned(
    params: Any, options: SolveOptions, population: str, iterations: str = "iterations"
) -> Any:
    given = {
        population: options.population + options.population % 2,
        iterations: options.iterations,
    }
    return dataclasses.replace(params, **{name: value for name, value in given.items() if value})


def conclude(summary: Summary, run: Run, objective: float | None, feasible: bool) -> None:
    conclusion.conclude(run.proofs, objective, feasible).write(summary)
