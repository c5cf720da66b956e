"""The flags that commands share."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

import feederforge as ff
from feederforge.errors import InputError


def _not_negative(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise BadParameter("it must be a finite number, and not negative.")
    return value


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter("it must be a finite number above 0.")
    return value


def number(flag: str, metavar: str, about: str, zero: bool = False) -> Any:
    """Declare a flag that takes a finite number above 0, or with `zero` from 0."""
    return Option(flag, metavar=metavar, help=about, callback=_not_negative if zero else _positive)


def count(flag: str, about: str, least: int = 1, most: int = 2**32 - 1) -> Any:
    """Declare a flag that takes a whole number."""

    def check(value: int | None) -> int | None:
        if value is not None and not least <= value <= most:
            raise BadParameter(f"it must be a whole number from {least} to {most}.")
        return value

    return Option(flag, metavar="N", help=about, callback=check)


def file(flag: str, about: str) -> Any:
    """Declare a flag that takes a file. Whoever reads it reports what is wrong with it."""
    return Option(flag, metavar="FILE", help=about, readable=False)


_LIST_ENTRY = re.compile(r'\s*"((?:[^"]|"")*)"\s*(?:,|$)|([^,]+),?')


def split_ids(given: list[str] | None) -> list[str] | None:
    """Return the ids from a flag that may be repeated, each time with a comma-separated list.

    As in CSV, double quotes protect an entry's commas, and a quote within them is doubled.
    """
    if given is None:
        return None
    entries = (entry for text in given for entry in _LIST_ENTRY.findall(text))
    ids = (in_quotes.replace('""', '"') or bare.strip() for in_quotes, bare in entries)
    return [id_ for id_ in ids if id_]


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
Open = Annotated[
    list[str] | None,
    Option(
        "--open", metavar="ID,ID,...", help="The whole set of open switches. Default: as stored."
    ),
]
ProfilesPath = Annotated[
    Path | None,
    Option(
        "--profiles",
        metavar="FILE",
        help="Load, generation and storage over time: a table, or a SimBench pandapower file.",
    ),
]

Lock = Annotated[
    list[str] | None, Option("--lock", metavar="ID,ID,...", help="Switches to leave as they are.")
]
MaxSwitching = Annotated[
    int | None,
    count("--max-switching", "The most operations. A close and an open count as two.", least=0),
]
MaxFaultKa = Annotated[
    float | None,
    number("--max-fault-ka", "KA", "The short-circuit rating of the switches that have none."),
]
RemoteOnly = Annotated[bool, Option("--remote-only", help="Leave manual switches as they are.")]


class Group:
    """Flags that go together. A command takes them as one parameter of this type."""


@dataclass(frozen=True)
class Output(Group):
    """Where the result goes."""

    json: Annotated[bool, Option("--json", help="Print the result message alone, as JSON.")] = False
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="Write the result's files here.")
    ] = None


@dataclass(frozen=True)
class Tables(Group):
    """How to read tables whose headers or encoding are not understood."""

    column: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=HEADER",
            help='The header that a column has in your file, as in max_a="Summer limit (kA)".',
        ),
    ] = None
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="Of files that are not Unicode, such as windows-1250."),
    ] = None

    def arguments(self) -> Any:
        """Return the SDK's keyword arguments for a call that reads tables."""
        columns = []
        for text in self.column or ():
            name, equals, header = text.partition("=")
            if not (equals and name.strip()):
                raise InputError(f"--column: {text!r} is not NAME=HEADER, as in max_a=Rating.")
            columns.append((name.strip().lower(), header.strip()))
        return {"columns": columns, "encoding": self.encoding}


NO_TABLE_FLAGS = Tables()


class OnOff(StrEnum):
    on = "on"
    off = "off"


@dataclass(frozen=True)
class Operating(Group):
    """How the network runs: which part of its profiles counts, and whether its taps move."""

    first: Annotated[
        str | None, Option("--from", metavar="DATE", help="The profiles' first day or moment.")
    ] = None
    last: Annotated[str | None, Option("--until", metavar="DATE", help="Their last, included.")] = (
        None
    )
    cases: Annotated[
        list[str] | None,
        Option(metavar="ID,ID,...", help="Only these snapshots, or SimBench's load cases, or all."),
    ] = None
    controls: Annotated[
        OnOff | None, Option(help="Whether the file's tap controllers run. Default: off.")
    ] = None
    tap_setpoint: Annotated[
        float | None,
        number(
            "--tap-setpoint",
            "PU",
            "Tap changers without a controller hold their low-voltage bus here. Turns controls on.",
        ),
    ] = None

    def control_arguments(self) -> Any:
        """Return the SDK's keyword arguments for reading the network."""
        if self.tap_setpoint and self.controls == OnOff.off:
            raise InputError("--tap-setpoint turns controls on, so leave out --controls off.")
        enabled = None if self.controls is None else self.controls == OnOff.on
        return {"controls": enabled, "tap_setpoint": self.tap_setpoint}

    def selection_arguments(self) -> Any:
        """Return the SDK's keyword arguments for reading the profiles."""
        return {"first": self.first, "last": self.last, "cases": split_ids(self.cases) or ()}


AS_STORED = Operating()


def _setting(flag: str, metavar: str, about: str) -> Any:
    """Declare a flag that an environment variable of the same name can stand for."""
    variable = "FEEDERFORGE_" + flag.removeprefix("--").upper().replace("-", "_")
    return Option(flag, metavar=metavar, help=about, envvar=variable)


@dataclass(frozen=True)
class Server(Group):
    """How to reach running services."""

    server: Annotated[
        str | None, _setting("--server", "TARGET", "Use running services, not embedded ones.")
    ] = None
    token_file: Annotated[
        Path | None, _setting("--token-file", "FILE", "Holds the server's bearer token.")
    ] = None
    tls: Annotated[bool, Option("--tls", help="Use TLS, trusting the public authorities.")] = False
    tls_ca: Annotated[
        Path | None, _setting("--tls-ca", "FILE", "Use TLS, trusting this authority.")
    ] = None
    tls_cert: Annotated[
        Path | None, _setting("--tls-cert", "FILE", "Your certificate, for mutual TLS.")
    ] = None
    tls_key: Annotated[Path | None, _setting("--tls-key", "FILE", "Its private key.")] = None
    tls_server_name: Annotated[
        str | None, _setting("--tls-server-name", "NAME", "The name in the server's certificate.")
    ] = None

    def credentials(self) -> "ff.Credentials":
        from feederforge.transport.channels import read_tokens

        token = read_tokens(self.token_file)[0] if self.token_file else None
        return ff.Credentials(
            token=token,
            ca=self.tls_ca,
            certificate=self.tls_cert,
            key=self.tls_key,
            server_name=self.tls_server_name,
            tls=self.tls,
        )


@dataclass(frozen=True)
class Search(Group):
    """The method and its budget, by the names of the SDK's arguments."""

    method: Annotated[str, Option(metavar="NAME", help="One of the methods below.")] = "auto"
    seed: Annotated[int, count("--seed", "Seeds the method.", least=0, most=2**64 - 1)] = 0
    time_limit: Annotated[
        float | None,
        number("--time-limit", "SECONDS", "End the search by then. The check comes on top."),
    ] = None
    max_evaluations: Annotated[
        int | None, count("--max-evaluations", "Stop after this many candidates.", most=2**64 - 1)
    ] = None
    population: Annotated[
        int | None, count("--population", "For a published method. Default: its paper's.")
    ] = None
    iterations: Annotated[
        int | None, count("--iterations", "For a published method. Default: its paper's.")
    ] = None


@dataclass(frozen=True)
class Limits(Group):
    """Limits that override the network's own."""

    vmin: Annotated[
        float | None,
        number("--vmin", "PU", "Lowest voltage. Default: the file's, or 0.9.", zero=True),
    ] = None
    vmax: Annotated[
        float | None, number("--vmax", "PU", "Highest voltage. Default: the file's, or 1.1.")
    ] = None
    max_loading: Annotated[
        float | None,
        number("--max-loading", "PERCENT", "Highest loading. Default: the file's, or 100."),
    ] = None

    def message(self) -> "ff.Limits":
        return _limits(*astuple(self))


@dataclass(frozen=True)
class EmergencyLimits(Group):
    """Limits for the time of an outage."""

    emergency_vmin: Annotated[
        float | None,
        number("--emergency-vmin", "PU", "During an outage, in place of --vmin.", zero=True),
    ] = None
    emergency_vmax: Annotated[
        float | None, number("--emergency-vmax", "PU", "Likewise for --vmax.")
    ] = None
    emergency_max_loading: Annotated[
        float | None, number("--emergency-max-loading", "PERCENT", "Likewise for --max-loading.")
    ] = None

    def message(self) -> "ff.Limits":
        return _limits(*astuple(self))


def _limits(vmin: float | None, vmax: float | None, max_loading: float | None) -> "ff.Limits":
    return ff.Limits(min_voltage_pu=vmin, max_voltage_pu=vmax, max_loading_percent=max_loading)


_ASSUMED = "Assumed where the network has no data"


@dataclass(frozen=True)
class ReliabilityDefaults(Group):
    """What to assume where the network has no reliability data, and which faults count."""

    failure_rate: Annotated[
        float | None,
        number(
            "--failure-rate", "PER_KM_YEAR", f"{_ASSUMED}, for lines. Default: 0.065.", zero=True
        ),
    ] = None
    repair_hours: Annotated[
        float | None,
        number("--repair-hours", "HOURS", f"{_ASSUMED}, for lines. Default: 5.", zero=True),
    ] = None
    switching_hours: Annotated[
        float | None, number("--switching-hours", "HOURS", f"{_ASSUMED}. Default: 1.", zero=True)
    ] = None
    remote_switching_hours: Annotated[
        float | None,
        number(
            "--remote-switching-hours",
            "HOURS",
            "The wait for load that remote switches alone bring back. Default: as by hand.",
            zero=True,
        ),
    ] = None
    temporary_failure_rate: Annotated[
        float | None,
        number(
            "--temporary-failure-rate",
            "PER_KM_YEAR",
            "Temporary faults, for lines that state none. Default: 0.",
            zero=True,
        ),
    ] = None
    live_ties_fail: Annotated[
        bool, Option("--live-ties-fail", help="Open branches that are live from one end fail too.")
    ] = False

    def message(self) -> "ff.ReliabilityDefaults":
        return ff.ReliabilityDefaults(
            line_failures_per_km_year=self.failure_rate,
            line_repair_hours=self.repair_hours,
            switching_hours=self.switching_hours,
            remote_switching_hours=self.remote_switching_hours,
            temporary_failures_per_km_year=self.temporary_failure_rate,
            live_ties_fail=self.live_ties_fail,
        )


def _is_group(annotation: object) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Group)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that each group's flags are parameters of its own, as Typer needs."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if _is_group(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def run(**values: Any) -> None:
        grouped = {}
        for name, group in groups.items():
            grouped[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values, **grouped)

    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__name__ = command.__name__
    run.__doc__ = command.__doc__
    return run
