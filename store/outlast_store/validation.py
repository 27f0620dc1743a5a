"""Validates callers' input, for the gateway and the direct client alike."""

import functools
import hashlib
import logging
import re
from collections.abc import Callable, Collection
from datetime import date, datetime, time, timedelta
from typing import Any
from uuid import UUID

import jsonschema_rs
import msgspec
import pydantic

from outlast._model.checkpoint import Checkpoint, checked_checkpoint
from outlast._model.duration import Duration, to_seconds
from outlast._model.events import Json
from outlast._model.limits import HINTS_BYTES, METADATA_BYTES, NAME_LENGTH, PAGE_ITEMS
from outlast._model.names import checked_name
from outlast._model.refusals import ForbiddenError, InvalidInputError
from outlast._values.codec import CodecError, check_size
from outlast._values.hints import from_text

NO_INPUT = {"type": "null", "title": "no input"}
"""The schema of a workflow that has no parameter."""

logger = logging.getLogger(__name__)
_MESSAGE_LENGTH = 300
_REASON_LENGTH = 4_000
_HASH_PREFIX = re.compile(r"[0-9a-f]{4,64}")


def name(text: object, field: str) -> str:
    try:
        return checked_name(text, field)
    except ValueError as error:
        raise InvalidInputError(str(error), field) from None


def is_name(text: str) -> bool:
    """Whether `text` could be a stored name. If not, skip the query: Postgres may refuse such text."""
    return 0 < len(text) <= NAME_LENGTH and text.isprintable()


def actor(text: str | None) -> str | None:
    return None if text is None else name(text, "actor")


def reason(text: str) -> str:
    if len(text) > _REASON_LENGTH or re.search(r"[\x00\ud800-\udfff]", text):
        raise InvalidInputError(
            f"reason must be text of up to {_REASON_LENGTH:,} characters, without NUL", "reason"
        )
    return text


def hash_prefix(text: str) -> str:
    if not _HASH_PREFIX.fullmatch(text):
        raise InvalidInputError(
            f"version must be a hash or at least its first 4 digits, not {text!r:.80}", "version"
        )
    return text


def interval(duration: Duration | None, field: str) -> timedelta | None:
    try:
        return None if duration is None else timedelta(seconds=to_seconds(duration, field))
    except ValueError as error:
        raise InvalidInputError(str(error), field) from None


def checkpoint(policy: Checkpoint) -> Checkpoint:
    try:
        return checked_checkpoint(policy)
    except ValueError as error:
        raise InvalidInputError(str(error), "checkpoint") from None


def page_size(limit: int) -> int:
    if not 1 <= limit <= PAGE_ITEMS:
        raise InvalidInputError(f"limit must be from 1 to {PAGE_ITEMS:,}, not {limit}", "limit")
    return limit


def cursor(text: str | None, parts: int = 1) -> list[int] | None:
    if not text:
        return None
    if not re.fullmatch(r"\.".join([r"[0-9]{1,18}"] * parts), text):
        raise InvalidInputError("cursor must be the `next` of an earlier page", "cursor")
    return [int(part) for part in text.split(".")]


def parsed(payload: Json | bytes, field: str) -> Any:
    """The value of a payload, which must be JSON within the limits."""
    try:
        check_size(bytes(payload), field)
        return msgspec.json.decode(payload)
    except CodecError as error:
        raise InvalidInputError(str(error), field) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InvalidInputError(f"{field} is not valid JSON: {error}", field) from None


def hints(text: str) -> str:
    if len(text) > HINTS_BYTES:
        raise InvalidInputError(f"hints are over the limit of {HINTS_BYTES:,} bytes", "hints")
    try:
        if text:
            from_text(text, "the payload")
    except CodecError as error:
        raise InvalidInputError(str(error), "hints") from None
    return text


def digest(data: bytes) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[:8], signed=True)


def canonical(value: Any) -> bytes:
    """Equal for values that are equal as JSON: the order of keys and the spelling of numbers aside."""
    return msgspec.json.encode(_whole_numbers(value), order="sorted")


def _whole_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _whole_numbers(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(part) for part in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def tag(key: str, value: Any) -> int:
    """The digest that indexes a metadata entry. `5` and `"5"` share one, as a query string equates them."""
    text = value if isinstance(value, str) else canonical(value).decode()
    return digest(ascii((key, text)).encode())


def tags(metadata: Json) -> list[int]:
    if len(metadata) > METADATA_BYTES:
        raise InvalidInputError(f"metadata is over the limit of {METADATA_BYTES:,} bytes", "metadata")
    entries = parsed(metadata, "metadata")
    if not isinstance(entries, dict | None):
        raise InvalidInputError('metadata must be an object, such as {"customer": "c-17"}', "metadata")
    return [tag(key, value) for key, value in (entries or {}).items()]


def _read_by_pydantic(kind: Any) -> Callable[[str], bool]:
    adapter: pydantic.TypeAdapter[Any] = pydantic.TypeAdapter(kind)

    def accepts(text: str) -> bool:
        try:
            adapter.validate_json(msgspec.json.encode(text))
        except ValueError:
            return False
        return True

    return accepts


class Schema:
    """A version's JSON Schema for its input or for a signal. It never fetches what it refers to."""

    def __init__(self, body: bytes) -> None:
        self.digest = digest(body)
        stored = msgspec.json.decode(body)
        self._optional = stored["optional"]
        self._takes_nothing = stored["schema"] == NO_INPUT
        self._validator = jsonschema_rs.validator_for(
            stored["schema"], formats=_FORMATS, validate_formats=True, offline=True, mask="the value"
        )

    def accepts(self, value: Any) -> bool:
        return (value is None and self._optional) or self._validator.is_valid(value)

    def refusal(self, value: Any, field: str) -> InvalidInputError:
        if self._takes_nothing:
            return InvalidInputError(f"{field}: this workflow takes no input; leave it out", field)
        error = _best_error(next(self._validator.iter_errors(value)))
        path, problem = list(error.instance_path), error.message
        if isinstance(error.kind, jsonschema_rs.ValidationErrorKind.Required):
            path, problem = [*path, error.kind.property], "is required"
        elif value is None:
            problem = f"is required: {problem}"
        for step in path:
            field += f".{step}" if isinstance(step, str) and step.isidentifier() else f"[{step!r:.80}]"
        return InvalidInputError(f"{field}: {problem:.{_MESSAGE_LENGTH}}", field)


def stored_schema(described: dict[str, Any], *, optional: bool = False) -> bytes:
    """With `optional`, null is accepted too. A schema that cannot be compiled accepts everything."""
    try:
        schema(body := msgspec.json.encode({"schema": described, "optional": optional}, order="sorted"))
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        logger.warning("payloads are not checked ahead of %s: %s", described.get("title", "a type"), error)
        return stored_schema({})
    return body


@functools.lru_cache(maxsize=256)
def schema(body: bytes) -> Schema:
    return Schema(body)


def _best_error(error: jsonschema_rs.ValidationError) -> jsonschema_rs.ValidationError:
    """For a union such as `Address | None`, picks the error of the member that matched deepest."""
    kinds = jsonschema_rs.ValidationErrorKind
    if not isinstance(error.kind, kinds.AnyOf | kinds.OneOfNotValid):
        return error
    members = [_best_error(errors[0]) for errors in error.kind.context if errors]
    return max(
        members,
        key=lambda member: (len(member.instance_path), not isinstance(member.kind, kinds.Type)),
        default=error,
    )


def _anything(text: str) -> bool:
    return True


# pydantic is more lenient than JSON Schema: it takes a time without a zone, for one. So it checks the first
# five formats. The last three always pass here, since what is valid depends on the workflow's own type.
_FORMATS: dict[str, Callable[[str], bool]] = {
    "date-time": _read_by_pydantic(datetime),
    "date": _read_by_pydantic(date),
    "time": _read_by_pydantic(time),
    "duration": _read_by_pydantic(timedelta),
    "uuid": _read_by_pydantic(UUID),
    **dict.fromkeys(("email", "uri", "regex"), _anything),
}


def workflow_within(workflow: str, within: Collection[str] | None) -> None:
    """`within` holds the workflows that a caller is limited to, and is None for one with no limit."""
    if within is not None and workflow not in within:
        allowed = ", ".join(map(repr, sorted(within))) or "none"
        raise ForbiddenError(f"the token is not for the workflow {workflow!r:.300}; its workflows: {allowed}")
