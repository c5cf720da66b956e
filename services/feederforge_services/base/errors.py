"""Errors and warnings that are meant for users.

A message never names a command-line flag. It names the request's field in backticks, as in
`limits.min_voltage_pu`, and the command line adds its own flag for that field.
"""

from collections.abc import Iterable, Sequence

from feederforge.v1.network_pb2 import Finding

NAMED_AT_MOST = 5


class InputError(Exception):
    """The caller's data is wrong. The message says where, what, and how to fix it."""


class UnknownDigestError(Exception):
    """The caller named a network that this replica does not hold."""


class BusyError(Exception):
    """The server runs as many solves as it may."""


class CancelledError(Exception):
    """Nobody waits for the answer any more."""


class DeadlineError(CancelledError):
    """The call's deadline has passed."""


def quoted(text: object, longest: int = 80) -> str:
    """Quote a user's text so that it stays on one short line, and within its quotes."""
    shown = str(text)
    if len(shown) > longest:
        shown = shown[:longest] + "..."
    shown = shown.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in shown) + '"'


def listed(ids: Sequence[str]) -> str:
    """Name the first few ids, and count the rest."""
    named = ", ".join(map(quoted, ids[:NAMED_AT_MOST]))
    rest = len(ids) - NAMED_AT_MOST
    return f"{named} and {rest} more" if rest > 0 else named


def findings(code: str, message: str, ids: Iterable[str]) -> list[Finding]:
    """Return one finding about these elements, or none if there are none. `{ids}` names them."""
    concerned = list(ids)
    if not concerned:
        return []
    return [Finding(code=code, message=message.replace("{ids}", listed(concerned)), ids=concerned)]
