"""A payload and its hints as one `bytea`. `sql/hints.sql` is the other side."""

from outlast._model.events import Json
from outlast._values.hints import Payload


def pack(payload: Json, hints: str) -> bytes:
    return b"%b\0%b" % (payload, hints.encode()) if hints else bytes(payload)


def unpack(packed: bytes) -> Payload:
    payload, _, hints = packed.partition(b"\0")
    return Payload(Json(payload), hints.decode())
