"""Lists a job's methods in its command's help, from the installed services' own table."""

import json
import subprocess
import sys
from typing import Any

from typer.core import TyperCommand

# The SDK imports no service, so it asks them in a process of their own.
LIST_METHODS = [sys.executable, "-P", "-m", "feederforge_services.jobs"]
PATIENCE_SECONDS = 30
HOW_TO_FIND_THEM = (
    "They cannot be listed here, since the services are not installed or did not answer. "
    "Run the job with --method help: the server refuses that name, and lists those that it has."
)


def installed_methods(job: str) -> list[tuple[str, str]]:
    """Return the name and description of each of a job's methods, or none if they cannot be had."""
    try:
        answer = subprocess.run(
            [*LIST_METHODS, job],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=PATIENCE_SECONDS,
        )
        return [(method["name"], method["about"]) for method in json.loads(answer.stdout)]
    except (OSError, subprocess.SubprocessError, ValueError):
        return []


class SolverCommand(TyperCommand):
    """A command that takes --method. The services are asked only when its help is shown."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Methods"):
            if methods := installed_methods(str(self.name)):
                formatter.write_dl(methods)
            else:
                formatter.write_text(HOW_TO_FIND_THEM)
