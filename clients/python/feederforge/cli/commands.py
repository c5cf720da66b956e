"""The commands. Each imports the SDK only once its services have begun to start."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import feederforge as ff
from feederforge.cli import options as flag
from feederforge.cli.job import Job, exit_code
from feederforge.cli.options import number, split_ids
from feederforge.embedded import SERVER

app = typer.Typer(
    help="Optimisation for electricity distribution networks. It advises, and operates nothing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Engine(StrEnum):
    auto = "auto"
    sweep = "sweep"
    pandapower = "pandapower"


class Format(StrEnum):
    pandapower = "pandapower"
    tables = "tables"


def _limits(vmin: float | None, vmax: float | None, max_loading: float | None) -> "ff.Limits":
    return ff.Limits(min_voltage_pu=vmin, max_voltage_pu=vmax, max_loading_percent=max_loading)


def _defaults(
    rate: float | None, repair: float | None, switching: float | None
) -> "ff.ReliabilityDefaults":
    return ff.ReliabilityDefaults(
        line_failures_per_km_year=rate, line_repair_hours=repair, switching_hours=switching
    )


@app.command()
def flow(
    network: flag.NetworkPath,
    open: flag.Open = None,
    engine: Annotated[Engine, Option(help="auto takes the sweep wherever it can.")] = Engine.auto,
    profiles: flag.ProfilesPath = None,
    data: flag.Data = None,
    vmin: flag.Vmin = None,
    vmax: flag.Vmax = None,
    max_loading: flag.MaxLoading = None,
    json: flag.Json = False,
    out: flag.Out = None,
    server: flag.Server = None,
) -> None:
    """Solve the power flow of one state."""
    with Job(network, data, server, json, out) as job:
        result = job.suite.flow(
            job.network,
            split_ids(open),
            engine=engine.value,
            limits=_limits(vmin, vmax, max_loading),
            profiles=job.profiles(profiles),
        )
        job.finish(result, result.open, answered=result.HasField("loss_kw"))


@app.command()
def reliability(
    network: flag.NetworkPath,
    open: flag.Open = None,
    data: flag.Data = None,
    failure_rate: flag.FailureRate = None,
    repair_hours: flag.RepairHours = None,
    switching_hours: flag.SwitchingHours = None,
    json: flag.Json = False,
    out: flag.Out = None,
    server: flag.Server = None,
) -> None:
    """Work out SAIFI, SAIDI, CAIDI, ASAI and the energy not supplied."""
    with Job(network, data, server, json, out) as job:
        defaults = _defaults(failure_rate, repair_hours, switching_hours)
        result = job.suite.reliability(job.network, split_ids(open), defaults=defaults)
        job.finish(result, result.open)


@app.command()
def reconfigure(
    network: flag.NetworkPath,
    objectives: Annotated[
        str, Option(metavar="NAME,...", help="Any of loss, saifi, saidi, ens and switching.")
    ] = "loss",
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    manual_cost: Annotated[
        float,
        number(
            "--manual-cost",
            "KW",
            "Prefer remote switches: a manual operation counts as this much loss.",
            True,
        ),
    ] = 0.0,
    warm_start: Annotated[
        str | None,
        Option(
            metavar="FILE|ID,...", help="An earlier result.json, or an open set, to start from."
        ),
    ] = None,
    profiles: flag.ProfilesPath = None,
    data: flag.Data = None,
    vmin: flag.Vmin = None,
    vmax: flag.Vmax = None,
    max_loading: flag.MaxLoading = None,
    failure_rate: flag.FailureRate = None,
    repair_hours: flag.RepairHours = None,
    switching_hours: flag.SwitchingHours = None,
    method: Annotated[str, Option(metavar="NAME", help="auto, qabc or abc.")] = "auto",
    seed: flag.Seed = 0,
    time_limit: flag.TimeLimit = None,
    max_evaluations: flag.MaxEvaluations = None,
    json: flag.Json = False,
    out: flag.Out = None,
    server: flag.Server = None,
) -> None:
    """Find which switches to open, and the order in which to get there."""
    with Job(network, data, server, json, out) as job:
        result = job.suite.reconfigure(
            job.network,
            objectives=split_ids([objectives.lower()]) or (),
            limits=_limits(vmin, vmax, max_loading),
            profiles=job.profiles(profiles),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            manual_cost_kw=manual_cost,
            warm_start=job.earlier_answer(warm_start),
            reliability=_defaults(failure_rate, repair_hours, switching_hours),
            method=method,
            seed=seed,
            time_limit=time_limit,
            max_evaluations=max_evaluations,
            on_progress=job.show_progress,
            on_incumbent=job.keep_incumbent,
        )
        state = result.best.open if result.HasField("best") else None
        job.finish(result, state, answered=result.best.within_limits)


@app.command()
def restore(
    network: flag.NetworkPath,
    fault: Annotated[
        list[str] | None, Option(metavar="ID,ID,...", help="The faulted branches or buses.")
    ] = None,
    every_fault: Annotated[
        bool, Option("--every-fault", help="Audit every single fault (N-1).")
    ] = False,
    max_switching: flag.MaxSwitching = None,
    lock: flag.Lock = None,
    remote_only: flag.RemoteOnly = False,
    data: flag.Data = None,
    vmin: flag.Vmin = None,
    vmax: flag.Vmax = None,
    max_loading: flag.MaxLoading = None,
    emergency_vmin: Annotated[
        float | None, number("--emergency-vmin", "PU", "In place of --vmin.", True)
    ] = None,
    emergency_vmax: Annotated[
        float | None, number("--emergency-vmax", "PU", "In place of --vmax.")
    ] = None,
    emergency_max_loading: Annotated[
        float | None, number("--emergency-max-loading", "PERCENT", "In place of --max-loading.")
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help="auto.")] = "auto",
    seed: flag.Seed = 0,
    time_limit: flag.TimeLimit = None,
    max_evaluations: flag.MaxEvaluations = None,
    json: flag.Json = False,
    out: flag.Out = None,
    server: flag.Server = None,
) -> None:
    """Isolate a fault, and bring back as much load as the limits allow."""
    with Job(network, data, server, json, out) as job:
        result = job.suite.restore(
            job.network,
            split_ids(fault) or (),
            every_fault=every_fault,
            limits=_limits(vmin, vmax, max_loading),
            emergency_limits=_limits(emergency_vmin, emergency_vmax, emergency_max_loading),
            locked=split_ids(lock) or (),
            max_switching=max_switching,
            remote_only=remote_only,
            method=method,
            seed=seed,
            time_limit=time_limit,
            max_evaluations=max_evaluations,
            on_progress=job.show_progress,
            on_incumbent=job.keep_incumbent,
        )
        within = result.summary.status != ff.SolveStatus.SOLVE_STATUS_NOT_FOUND
        # With a source lost, switch states alone would show the fault as live.
        job.finish(result, None if result.lost_sources else result.best.open, answered=within)


@app.command()
def check(
    network: flag.NetworkPath,
    data: flag.Data = None,
    json: flag.Json = False,
    out: flag.Out = None,
    server: flag.Server = None,
) -> None:
    """Look for likely mistakes in a network's data."""
    with Job(network, data, server, json, out) as job:
        job.finish(job.suite.check(job.network), None)


@app.command()
def convert(
    network: flag.NetworkPath,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")],
    to: Annotated[
        Format, Option(help="network.json, or buses.csv and branches.csv.")
    ] = Format.pandapower,
    open: flag.Open = None,
    data: flag.Data = None,
    server: flag.Server = None,
) -> None:
    """Write a network in another format."""
    with Job(network, data, server, False, out, writes_result=False) as job:
        job.finish_export(job.suite.export(job.network, split_ids(open), to.value))


@app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def serve(context: typer.Context) -> None:
    """Serve over gRPC until stopped: all, or one service."""
    os.execv(
        sys.executable, [*SERVER, *context.args]
    )  # no parent is left to outlive or to forward to


def main() -> None:
    sys.exit(exit_code(app))
