"""A signal's payload, from a sender that does not know its type to the wait that does."""

from typing import Any

from outlast._model.events import Json
from outlast._model.rules import LATEST_RULES, Rules
from outlast._values.codec import Codec
from outlast._values.hints import Payload
from outlast._values.text_classes import labelled, without_labels
from outlast._values.untyped import dump_untyped


def dump_signal(value: object, path: str, rules: Rules = LATEST_RULES) -> Payload:
    payload = dump_untyped(value, path, rules)
    return labelled(payload, value, path) if rules.exact_values else payload


def checked_hints(codec: Codec[Any], stored: Json, hints: str, path: str) -> str:
    """The hints to read the signal with. Raises `CodecError` if its type would misread it."""
    return without_labels(codec, stored, hints, path)
