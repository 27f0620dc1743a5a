"""Records the order of a payload's keys, and puts it back after a formatter has sorted them.

A workflow can see that order. It is recorded as a list for each object that has several keys, in the order
in which they are written: the place that each key would have if they were sorted.
"""

from collections.abc import Iterator
from typing import TypeAlias

import msgspec

from outlast._model.events import Event, Json

KeyOrder: TypeAlias = dict[str, list[list[int]]]
"""By the name of the event's field."""


def key_order(event: Event) -> KeyOrder:
    orders = {name: list(_orders(payload)) for name, payload in _payloads(event).items()}
    return {name: order for name, order in orders.items() if order}


def in_key_order(event: Event, recorded: KeyOrder) -> Event:
    """A payload that is in order already keeps its bytes."""
    restored = {
        name: _reordered(payload, iter(recorded[name]))
        for name, payload in _payloads(event).items()
        if name in recorded and recorded[name] != list(_orders(payload))
    }
    return msgspec.structs.replace(event, **restored) if restored else event


def _payloads(event: Event) -> dict[str, Json]:
    return {name: value for name, value in msgspec.structs.asdict(event).items() if isinstance(value, Json)}


def _parts(value: Json) -> dict[str, Json] | list[Json] | None:
    """One level of an object or an array. What lies below is left as text, so numbers keep their digits."""
    if bytes(value).lstrip()[:1] not in (b"{", b"["):
        return None
    parts: dict[str, Json] | list[Json] = _split(value)
    return parts


_split = msgspec.json.Decoder(dict[str, Json] | list[Json]).decode


def _orders(value: Json) -> Iterator[list[int]]:
    parts = _parts(value)
    if isinstance(parts, dict) and len(parts) > 1:
        places = {key: place for place, key in enumerate(sorted(parts))}
        yield [places[key] for key in parts]
    for part in parts.values() if isinstance(parts, dict) else parts or ():
        yield from _orders(part)


def _reordered(value: Json, orders: Iterator[list[int]]) -> Json:
    parts = _parts(value)
    if parts is None:
        return value
    if isinstance(parts, list):
        return Json(msgspec.json.encode([_reordered(part, orders) for part in parts]))
    keys = list(parts)
    places = next(orders, []) if len(keys) > 1 else []
    if sorted(places) == list(range(len(keys))):  # Otherwise the object has been edited by hand.
        keys.sort()
        keys = [keys[place] for place in places]
    return Json(msgspec.json.encode({key: _reordered(parts[key], orders) for key in keys}))
