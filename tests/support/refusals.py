"""Tells a deliberate refusal from a fault of ours that is passed off as one."""

import csv
import json
import re
import traceback
import zipfile
import zlib

from feederforge_services.base.errors import InputError
from feederforge_services.evaluator.formats.matlab_expressions import NotUnderstoodError

_PYTHON_SPEAKING = re.compile(
    r"[A-Za-z](Error|Exception|Warning)\b|Traceback|NoneType|numpy|<class |<built-in"
    r"|object (has|is|of|cannot)|unsupported operand|not supported between|positional argument"
    r"|index out of|out of bounds|out of range|values to unpack|could not (convert|broadcast)"
    r"|invalid literal|cannot convert|by zero|math (domain|range)|zero-size array|empty sequence"
)
_CATCH_ALL = re.compile(
    r"cannot handle|internal error|unexpected|something went wrong|too large to compute", re.I
)
_USERS_TEXT = re.compile(r'"(?:\\.|[^"\\])*"')

# These say only that the input is wrong, whoever raises them.
_ERRORS_OF_INPUT = (
    InputError,
    NotUnderstoodError,
    csv.Error,
    json.JSONDecodeError,
    zipfile.BadZipFile,
    zlib.error,
)
_THIRD_PARTY_PARSERS = re.compile(r"[/\\](openpyxl[/\\]|json[/\\]|zipfile)")


def why_not_deliberate(message, subjects):
    """Return what is wrong with a refusal's message, or None. It must name one of the subjects."""
    our_words = _USERS_TEXT.sub('""', message)
    if _PYTHON_SPEAKING.search(our_words):
        return "it shows a Python exception"
    if _CATCH_ALL.search(our_words):
        return "it is a catch-all"
    if not any(re.search(rf"(?<!\w){re.escape(subject)}(?!\w)", message) for subject in subjects):
        return "it does not name what is wrong"
    return None


def hidden_fault(refusal):
    """Return the exception of our own code that a refusal was raised in place of, or None."""
    cause = refusal.__context__
    while cause is not None:
        files = [frame.filename for frame in traceback.extract_tb(cause.__traceback__)]
        if any(_THIRD_PARTY_PARSERS.search(file) for file in files):
            return cause if "feederforge_services" in files[-1] else None
        if not isinstance(cause, _ERRORS_OF_INPUT):
            return cause
        if isinstance(cause, NotUnderstoodError) and isinstance(cause.__context__, SyntaxError):
            return None
        cause = cause.__context__
    return None


def field_names(descriptor):
    """Return the names of a message's fields, at every depth."""
    names = set()
    for field in descriptor.fields:
        names.add(field.name)
        if field.message_type:
            names |= field_names(field.message_type)
    return names
