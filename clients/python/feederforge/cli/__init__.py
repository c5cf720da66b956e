"""The `feederforge` command."""

from feederforge.cli.commands import main

__all__ = ["main"]
