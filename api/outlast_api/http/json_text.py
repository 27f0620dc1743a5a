"""Converts JSON text to plain UTF-8, whether it has a BOM, is UTF-16 or declares another charset."""

import codecs
import json
import re
from itertools import accumulate

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_SNIFFED_BYTES = 4
_NOT_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


class UnreadableText(ValueError):
    """The bytes are not text in the encoding that they declare or appear to have."""


class NestedTooDeep(ValueError):
    pass


class JsonText:
    """Takes a document in chunks, so that a bad one is refused before all of it has arrived.

    Only the encoding and the nesting are checked. Syntax is left to the parser, which the nesting check
    keeps from overflowing its stack.
    """

    def __init__(self, max_depth: int, charset: str | None = None) -> None:
        self._max_depth = max_depth
        self._charset = charset
        self._encoding = ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._chunks: list[bytes] = []
        self._scanned = 0
        self._openers = 0
        self._depth = 0
        self._in_string = False
        self._open_escape = b""

    def feed(self, chunk: bytes, *, last: bool) -> None:
        if self._decoder is None:
            chunk = self._head = self._head + chunk
            if len(chunk) < _SNIFFED_BYTES and not last:
                return
            self._encoding = _encoding(chunk, self._charset)
            self._decoder = codecs.getincrementaldecoder(self._encoding)()
        try:
            utf8 = self._decoder.decode(chunk, last).encode()
        except UnicodeError:
            name = self._encoding.removesuffix("-sig").upper()
            raise UnreadableText(f"is not valid {name} text; write it as UTF-8") from None
        self._chunks.append(utf8)
        # Nearly every document has too few brackets to be too deep, and is never scanned.
        self._openers += utf8.count(b"[") + utf8.count(b"{")
        if self._openers > self._max_depth:
            self._scan(b"".join(self._chunks[self._scanned :]))
            self._scanned = len(self._chunks)

    def utf8(self) -> bytes:
        """Leading whitespace stays, so that a syntax error names the right line."""
        return b"".join(self._chunks).rstrip(b" \t\r\n")

    def _scan(self, chunk: bytes) -> None:
        chunk = _ESCAPE.sub(b"", self._open_escape + chunk)
        self._open_escape = b"\\" if chunk.endswith(b"\\") else b""
        parts = chunk.split(b'"')
        outside_strings = b"".join(parts[self._in_string :: 2])
        self._in_string ^= len(parts) % 2 == 0
        steps = memoryview(outside_strings.translate(_DEPTH_STEPS, _NOT_BRACKETS)).cast("b")
        if max(accumulate(steps, initial=self._depth)) > self._max_depth:
            raise NestedTooDeep
        self._depth += sum(steps)


def _encoding(head: bytes, charset: str | None) -> str:
    """A byte-order mark, or the zero bytes of UTF-16 and UTF-32, override the declared charset."""
    detected = json.detect_encoding(head)
    if detected != "utf-8" or charset is None:
        return detected
    try:
        # Encoding a `str` admits only text encodings, and not codecs such as zlib.
        "".encode(charset)
        if codecs.lookup(charset).name not in _NOT_CHARSETS:
            return charset
    except (LookupError, ValueError):
        pass
    raise UnreadableText(f"declares the unknown charset {charset!r}; write it as UTF-8")
