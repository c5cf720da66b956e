"""Errors and warnings that are meant for users.

A message never names a command-line flag. It names the request's field in backticks, as in
`limits.min_voltage_pu`, and the command line adds its own flag for that field.
"""

import re
from collections.abc import Iterable, Sequence

from feederforge.v1.network_pb2 import Finding

NAMED_AT_MOST = 5


class InputError(Exception):
    """The caller's data is wrong. The message says where, what, and how to fix it."""


class TooLittleTimeError(InputError):
    """The request is sound, but cannot be answered before its deadline."""


class BatchError(InputError):
    """A batch of candidates does not fit its session."""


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


def listed(ids: Sequence[str], most: int = NAMED_AT_MOST) -> str:
    """Name the first few ids, and count the rest."""
    named = ", ".join(map(quoted, ids[:most]))
    rest = len(ids) - most
    return f"{named} and {rest} more" if rest > 0 else named


def naming(message: str, ids: Sequence[str]) -> str:
    """Put ids into a message: at `{ids}` as a list, and at `{each}` as the subject of a sentence."""
    others = f" (like {listed(ids[1:], NAMED_AT_MOST - 1)})" if len(ids) > 1 else ""
    texts = {"{ids}": listed(ids), "{each}": quoted(ids[0]) + others}
    return re.sub(r"\{ids\}|\{each\}", lambda place: texts[place[0]], message)


def counted(number: int, noun: str) -> str:
    """Return "1 day" or "2 days"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def findings(code: str, message: str, ids: Iterable[str]) -> list[Finding]:
    """Return one finding about these elements, or none if there are none. See `naming`."""
    concerned = list(ids)
    if not concerned:
        return []
    return [Finding(code=code, message=naming(message, concerned), ids=concerned)]
