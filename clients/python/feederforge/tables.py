"""A result's lists as flat tables, and as DataFrames."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from google.protobuf.message import Message

if TYPE_CHECKING:
    import pandas

Table = tuple[list[str], list[list[Any]]]  # a header, and rows


def _columns(descriptor: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    for field in descriptor.fields:
        if field.message_type and not field.is_repeated:
            yield from _columns(field.message_type, (*path, field))
        elif field.name != "bends":
            yield *path, field


def _word(entry: Any) -> str:
    if isinstance(entry, str):
        return entry
    if hasattr(entry, "action"):
        return f"{_name(entry, entry.DESCRIPTOR.fields_by_name['action']).lower()}:{entry.id}"
    return str(entry.code)


def _name(owner: Any, field: Any) -> str:
    """An enum's value without the prefix that all its values share."""
    values = field.enum_type.values_by_number
    prefix = values[0].name.removesuffix("UNSPECIFIED")
    number = getattr(owner, field.name)
    return str(values[number].name.removeprefix(prefix) if number in values else number)


def _cell(row: Any, path: tuple[Any, ...]) -> Any:
    for field in path:
        if field.has_presence and not row.HasField(field.name):
            return None
        owner, row = row, getattr(row, field.name)
    if field.is_repeated:
        return " ".join(map(_word, row))
    return _name(owner, field) if field.enum_type else row


def tables(result: Any) -> dict[str, Table]:
    """One for each list of messages, even an empty one. Those of pandapower's check are included."""
    found: dict[str, Table] = {}
    for field in result.DESCRIPTOR.fields:
        if field.name == "check" and result.HasField("check"):
            found = tables(result.check) | found
        elif field.is_repeated and field.message_type:
            columns = list(_columns(field.message_type))
            found[field.name] = (
                ["_".join(own.name for own in path) for path in columns],
                [[_cell(row, path) for path in columns] for row in getattr(result, field.name)],
            )
    return found


def frames(result: Message) -> dict[str, "pandas.DataFrame"]:
    """A result's lists by their field's name, such as "lines" or "switching"."""
    import pandas

    return {
        name: pandas.DataFrame(rows, columns=header)
        for name, (header, rows) in tables(result).items()
    }
