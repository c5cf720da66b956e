"""How messages speak of rules, days and rows."""

from feederforge.v1 import maintenance_pb2 as pb
from feederforge_services.base.errors import quoted

RULE_TEXTS = {
    pb.RULE_KIND_TOGETHER: "{first} and {second} must start together",
    pb.RULE_KIND_APART: "{first} and {second} must have no day in common",
    pb.RULE_KIND_THEN: "{second} must start the day after {first} ends",
}


def rule_text(rule: pb.Rule) -> str:
    text = RULE_TEXTS[rule.kind].format(first=quoted(rule.first), second=quoted(rule.second))
    return f"{text} ({rule.origin})" if rule.origin else text


def date_of(works: pb.Works, day: int) -> str:
    """Return the date of a day that counts from 1, or nothing if it has none."""
    return works.days[day - 1].date if day <= len(works.days) else ""


def day_text(works: pb.Works, day: int) -> str:
    date = date_of(works, day)
    return f"day {day} ({date})" if date else f"day {day}"


def place(table: str, number: int, entry: pb.Job | pb.Rule) -> str:
    """Return the row from which an entry was read, or else its place in the request."""
    return entry.origin or f"works.{table}[{number}]"
