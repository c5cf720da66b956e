"""A result's lists as flat tables, and as DataFrames."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from google.protobuf.message import Message

if TYPE_CHECKING:
    import pandas

Table = tuple[list[str], list[list[Any]]]  # a header, and rows

_NO_COLUMNS = (
    "feederforge.v1.Configuration.switching",  # only incumbents have these two
    "feederforge.v1.Configuration.curtailment",
)


def _columns(descriptor: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """Yield the fields that lead to each column. A nested message's fields are columns too."""
    for field in descriptor.fields:
        if field.message_type and not field.is_repeated:
            yield from _columns(field.message_type, (*path, field))
        elif field.name != "bends" and field.full_name not in _NO_COLUMNS:  # bends are for the map
            yield *path, field


def _enum_name(message: Any, field: Any) -> str:
    """Return an enum field's value without the prefix that all its values share."""
    values = field.enum_type.values_by_number
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    number = getattr(message, field.name)
    return str(values[number].name.removeprefix(prefix) if number in values else number)


def _list_entry_text(entry: Any) -> str:
    """Return one word for an entry of a list within a row: an id, a switching step or a finding."""
    if isinstance(entry, str):
        return entry
    if hasattr(entry, "action"):
        action = _enum_name(entry, entry.DESCRIPTOR.fields_by_name["action"])
        return f"{action.lower()}:{entry.id}"
    return str(entry.code)


def _cell(row: Any, path: tuple[Any, ...]) -> Any:
    """Return a row's value in a column, or None if it is unset."""
    value = row
    for field in path:
        message = value
        if field.has_presence and not message.HasField(field.name):
            return None
        value = getattr(message, field.name)
    if field.is_repeated:
        return " ".join(map(_list_entry_text, value))
    return _enum_name(message, field) if field.enum_type else value


def tables(result: Any) -> dict[str, Table]:
    """Return a table for each list of messages, even an empty one, in a result and its re-check."""
    found: dict[str, Table] = {}
    for field in result.DESCRIPTOR.fields:
        if field.name == "check" and result.HasField("check"):
            found = tables(result.check) | found
        elif field.is_repeated and field.message_type:
            columns = list(_columns(field.message_type))
            header = ["_".join(step.name for step in path) for path in columns]
            rows = [[_cell(row, path) for path in columns] for row in getattr(result, field.name)]
            found[field.name] = header, rows
    return found


def frames(result: Message) -> dict[str, "pandas.DataFrame"]:
    """Return a result's lists by their field's name, such as "lines" or "switching"."""
    import pandas

    return {
        name: pandas.DataFrame(rows, columns=header)
        for name, (header, rows) in tables(result).items()
    }
