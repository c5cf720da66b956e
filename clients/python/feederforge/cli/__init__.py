"""The `feederforge` command. Each job imports the SDK only once its services have begun to start."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from feederforge import examples
from feederforge.cli import network_commands as network
from feederforge.cli import planning_commands as planning
from feederforge.cli import terminal
from feederforge.cli.job import exit_code
from feederforge.cli.methods import SolverCommand
from feederforge.cli.options import flattened
from feederforge.cli.schedule_command import schedule
from feederforge.embedded import SERVER

app = typer.Typer(
    help="Optimisation for electricity distribution networks. It advises, and operates nothing.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command()(flattened(network.flow))
app.command()(flattened(network.reliability))
for command in (
    network.reconfigure,
    network.restore,
    planning.layout,
    planning.plan,
    planning.size,
    schedule,
):
    app.command(cls=SolverCommand)(flattened(command))
app.command()(flattened(network.check))
app.command()(flattened(network.convert))


@app.command()
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(examples.EXAMPLES) + ".")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
) -> None:
    """Write a ready case for a job, to run as it is or to edit."""
    command = examples.write(name, folder)
    terminal.note(f"Written to {folder}. Run it with:")
    print(command)


@app.command(
    add_help_option=False,
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
)
def serve(context: typer.Context) -> None:
    """Serve over gRPC until stopped: all, or one service."""
    os.execv(sys.executable, [*SERVER, *context.args])  # no parent is left to outlive or forward to


def main() -> None:
    sys.exit(exit_code(app))
