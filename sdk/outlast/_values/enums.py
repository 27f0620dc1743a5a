"""Reads enums where pydantic cannot read what it has written.

It looks a member up by the JSON data. That fails where the value is no JSON data, as a `Decimal` or a tuple
is not; where the member is a mapping's key, which JSON turns into text; and in a `Literal`.
"""

import enum
import functools
from collections.abc import Callable, Iterable
from typing import Any

from pydantic_core import core_schema, from_json, to_json

_JSON_SCALARS = (str, int, float, type(None))


def reading_members(node: dict[str, Any]) -> dict[str, Any]:
    """The schema of an enum, a literal or a tagged union, changed so that it reads its members' JSON."""
    match node["type"]:
        case "enum":
            members = [each for each in node["members"] if not isinstance(each.value, _JSON_SCALARS)]
        case "literal":
            members = _plain_members(node["expected"])
        case _:
            tags = {each.value: node["choices"][each] for each in _plain_members(node["choices"])}
            return {**node, "choices": tags | node["choices"]} if tags else node
    if not members:
        return node
    written = [(from_json(_json_of(each)), each) for each in members]
    return _or_else(node, functools.partial(_member_written_as, written))


def reading_keys(node: dict[str, Any], target: dict[str, Any]) -> dict[str, Any]:
    """The same for the schema of a mapping's keys. `target` is that schema, or the one that it refers to."""
    members = _plain_members(target.get("members") or target.get("expected") or ())
    if all(isinstance(each.value, str) for each in members):
        return node
    by_text = {next(iter(from_json(_json_of({each: 0})))): each for each in members}
    return _or_else(node, functools.partial(_member_with_key, by_text, type(members[0])))


def _plain_members(values: Iterable[Any]) -> list[enum.Enum]:
    """The members that are not equal to their values, as those of an `IntEnum` are."""
    return [each for each in values if isinstance(each, enum.Enum) and not isinstance(each, _JSON_SCALARS)]


def _json_of(value: object) -> bytes:
    return to_json(value, bytes_mode="base64", fallback=repr)


def _or_else(node: dict[str, Any], find: Callable[[Any], Any]) -> dict[str, Any]:
    """`find` counts as a lax reading, so a union still prefers a member that takes the data as it is."""
    inner: Any = {key: part for key, part in node.items() if key != "ref"}
    lax = core_schema.no_info_before_validator_function(find, inner)
    return dict(core_schema.lax_or_strict_schema(lax, inner, strict=False, ref=node.get("ref")))


def _member_written_as(written: list[tuple[Any, enum.Enum]], data: Any) -> Any:
    return next((each for form, each in written if type(form) is type(data) and form == data), data)


def _member_with_key(by_text: dict[str, enum.Enum], cls: type[enum.Enum], text: Any) -> Any:
    if text not in by_text and issubclass(cls, enum.Flag) and str(text).isdecimal():
        return cls(int(text))  # Several flags together.
    return by_text.get(text, text)
