"""Arguments in Postgres's text format, for drivers that cannot send an array of a composite type."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta


def literal(value: object) -> str | None:
    """The text that Postgres reads as `value`. A named tuple is a composite, and any other sequence an array.

    It is sent as a parameter with no type, so Postgres gives it the type that the statement needs.
    """
    match value:
        case None:
            return None
        case str():
            return value
        case bool():
            return "true" if value else "false"
        case int():
            return str(int(value))
        case bytes():
            return f"\\x{value.hex()}"
        case datetime():
            return value.astimezone(UTC).isoformat()
        case timedelta():
            return f"{value.days} days {value.seconds} seconds {value.microseconds} microseconds"
        case tuple() if hasattr(value, "_fields"):
            return f"({_items(value, null='')})"
        case list() | tuple():
            return f"{{{_items(value, null='NULL')}}}"
        case _:
            raise TypeError(f"a {type(value).__name__} has no text form for Postgres")


def _items(values: Iterable[object], null: str) -> str:
    return ",".join(null if text is None else _quoted(text) for text in map(literal, values))


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
