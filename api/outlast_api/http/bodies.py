"""Reads a request's body as JSON, within limits, whatever content type it claims."""

import asyncio
import functools
import re
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from outlast._model.limits import BODY_SECONDS, NESTING_DEPTH
from outlast._model.refusals import (
    BodyTooLargeError,
    BodyTooSlowError,
    InvalidInputError,
    MalformedBodyError,
    UnsupportedBodyError,
)
from outlast._values.json_syntax import syntax_fault
from outlast_api.http.json_text import JsonText, NestedTooDeep, UnreadableText

T = TypeVar("T")

_ENVELOPE_DEPTH = 3
"""The most levels that a body puts around a payload, as `{"runs": [{"input": ...}]}` does."""

_CHARSET = re.compile(r";\s*charset=\"?([\w.:-]+)", re.IGNORECASE | re.ASCII)
_LONE_SURROGATE = re.compile(rb"\\ud[89ab][0-9a-f]{2}(?!\\ud[c-f])", re.IGNORECASE)
_FIELD_PATH = re.compile(r" - at `(?:key` in `)?\$\.?(.*)`$")
_NAMED_FIELD = re.compile(r"(?:required|unknown) field `(.*)`", re.DOTALL)


async def read_body(headers: Headers, receive: Receive, limit: int, reserve: Callable[[int], None]) -> bytes:
    """The body as UTF-8 without trailing whitespace.

    `reserve` is called with the size of each chunk, and may refuse it.
    """
    text = JsonText(NESTING_DEPTH + _ENVELOPE_DEPTH, _charset(headers))

    def take(chunk: bytes, last: bool) -> None:
        reserve(len(chunk))
        text.feed(chunk, last=last)

    try:
        await receive_body(headers, receive, limit, take)
    except UnreadableText as error:
        raise MalformedBodyError(f"the body {error}") from None
    except NestedTooDeep:
        raise InvalidInputError(f"the body is nested more than {NESTING_DEPTH} levels deep", "body") from None
    return text.utf8()


async def receive_body(
    headers: Headers, receive: Receive, limit: int, take: Callable[[bytes, bool], None]
) -> None:
    """Gives `take` each chunk, and whether it is the last. Returns only if the whole body has arrived."""
    if (declared := int(headers.get("content-length", 0))) > limit:
        raise _too_large(f"is {declared:,} bytes,", limit)
    size, last = 0, False
    try:
        async with asyncio.timeout(BODY_SECONDS):
            while not last:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                chunk, last = message.get("body", b""), not message.get("more_body", False)
                if (size := size + len(chunk)) > limit:
                    raise _too_large("is", limit)
                take(chunk, last)
    except TimeoutError:
        raise BodyTooSlowError(f"the body did not arrive within {BODY_SECONDS} seconds") from None
    if size < declared:
        raise MalformedBodyError(f"the body ended after {size:,} of its {declared:,} bytes")


def parse_body(body: bytes, record: type[T]) -> T:
    try:
        parsed: T = _decoder(record).decode(body)  # type: ignore[arg-type]
    except msgspec.ValidationError as error:
        raise _invalid(str(error)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        cause = syntax_fault(error, body)
        raise MalformedBodyError(f"the body is not JSON: {cause}{_likely_mistake(body)}") from None
    return parsed


@functools.cache
def _decoder(record: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(record)


def _likely_mistake(body: bytes) -> str:
    if b'"' not in body:
        return "; its quotes may have been lost in the shell"
    if half := _LONE_SURROGATE.search(body):
        return (
            f"; {half[0].decode()} is half of a surrogate pair, as is left when text is cut inside an emoji"
        )
    return ""


def _charset(headers: Headers) -> str | None:
    if (coding := headers.get("content-encoding", "identity")).lower() != "identity":
        raise UnsupportedBodyError(f"the body has the Content-Encoding {coding!r}; send it uncompressed")
    content_type = headers.get("content-type", "")
    if content_type.lower().startswith("multipart/"):
        raise UnsupportedBodyError("the body is a multipart form; send the JSON itself, as `curl -d` does")
    declared = _CHARSET.search(content_type)
    return declared[1] if declared else None


def _too_large(size: str, limit: int) -> BodyTooLargeError:
    return BodyTooLargeError(
        f"the body {size} over the limit of {limit:,} bytes; store large data elsewhere and pass a reference"
    )


def _invalid(complaint: str) -> InvalidInputError:
    """Takes the path of the field at fault out of msgspec's message."""
    place = _FIELD_PATH.search(complaint)
    complaint = complaint[: place.start()] if place else complaint
    named = _NAMED_FIELD.search(complaint)
    field = ".".join(found[1] for found in (place, named) if found and found[1]) or "body"
    return InvalidInputError(f"{field}: {complaint[0].lower()}{complaint[1:]}", field)
