"""The flags that commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option


def _amount(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise BadParameter("it must be a finite number, and not negative.")
    return value


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter("it must be a finite number above 0.")
    return value


def number(flag: str, metavar: str, about: str, zero: bool = False) -> Any:
    return Option(flag, metavar=metavar, help=about, callback=_amount if zero else _positive)


def split_ids(given: list[str] | None) -> list[str] | None:
    """Ids from a flag that may be repeated, each time with a comma-separated list."""
    if given is None:
        return None
    return [id_.strip() for text in given for id_ in text.split(",") if id_.strip()]


NetworkPath = Annotated[
    Path,
    Argument(
        metavar="NETWORK",
        readable=False,
        help="pandapower JSON or Excel, MATPOWER, CGMES, power-grid-model JSON, or a folder or "
        "workbook with buses and branches tables.",
    ),
]
Data = Annotated[
    list[Path] | None,
    Option("--data", metavar="FILE", help="A side table: reliability data, limits or locks by id."),
]
Json = Annotated[bool, Option("--json", help="Print the result message alone, as JSON.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write the result's files here.")]
Server = Annotated[
    str | None,
    Option(
        "--server",
        metavar="TARGET",
        envvar="FEEDERFORGE_SERVER",
        help="Use running services, not embedded ones.",
    ),
]
Open = Annotated[
    list[str] | None,
    Option(
        "--open", metavar="ID,ID,...", help="The whole set of open switches. Default: as stored."
    ),
]
ProfilesPath = Annotated[
    Path | None, Option("--profiles", metavar="FILE", help="Snapshots of load and generation.")
]

Vmin = Annotated[
    float | None, number("--vmin", "PU", "Lowest voltage. Default: the file's, or 0.9.", zero=True)
]
Vmax = Annotated[
    float | None, number("--vmax", "PU", "Highest voltage. Default: the file's, or 1.1.")
]
MaxLoading = Annotated[
    float | None,
    number("--max-loading", "PERCENT", "Highest loading. Default: the file's, or 100."),
]

Seed = Annotated[int, Option("--seed", metavar="N", min=0, help="Seeds the method.")]
TimeLimit = Annotated[
    float | None, number("--time-limit", "SECONDS", "Stop then. What is left goes on the proof.")
]
MaxEvaluations = Annotated[
    int | None,
    Option("--max-evaluations", metavar="N", min=1, help="Stop after this many candidates."),
]

Lock = Annotated[
    list[str] | None, Option("--lock", metavar="ID,ID,...", help="Switches to leave as they are.")
]
MaxSwitching = Annotated[
    int | None,
    Option(
        "--max-switching",
        metavar="N",
        min=0,
        help="The most operations. A close and an open count as two.",
    ),
]
RemoteOnly = Annotated[bool, Option("--remote-only", help="Leave manual switches as they are.")]

_ASSUMED = "Assumed where the network has no data"
FailureRate = Annotated[
    float | None,
    number("--failure-rate", "PER_KM_YEAR", f"{_ASSUMED}, for lines. Default: 0.065.", zero=True),
]
RepairHours = Annotated[
    float | None,
    number("--repair-hours", "HOURS", f"{_ASSUMED}, for lines. Default: 5.", zero=True),
]
SwitchingHours = Annotated[
    float | None, number("--switching-hours", "HOURS", f"{_ASSUMED}. Default: 1.", zero=True)
]
