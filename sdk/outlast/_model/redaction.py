"""Takes secrets out of what a call to an outside service returns or raises."""

import functools
import html
import json
import re
from collections.abc import Iterable
from typing import Any

SHORTEST_SECRET = 8  # Hiding a shorter secret would garble text that only happens to hold it.
_HIDDEN = "[secret]"


def redacted(secrets: list[str], value: Any) -> Any:
    """A result, without the secrets as they were sent."""
    match value:
        case str():
            return functools.reduce(lambda text, secret: text.replace(secret, _HIDDEN), secrets, value)
        case list() if secrets:
            return [redacted(secrets, item) for item in value]
        case dict() if secrets:
            return {redacted(secrets, key): redacted(secrets, item) for key, item in value.items()}
        case _:
            return value


def redacted_error(secrets: Iterable[str], text: str, mark: str = _HIDDEN) -> str:
    """An error's text is not parsed, so a secret in it may be escaped for a URL, JSON or HTML."""
    patterns = ["".join(map(_spellings, secret)) for secret in sorted(secrets, key=len, reverse=True)]
    return re.sub("|".join(patterns), mark, text, flags=re.IGNORECASE) if patterns else text


def _spellings(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    code = ord(character)
    percent = "".join(f"%{byte:02x}" for byte in character.encode())
    as_json = (json.dumps(character)[1:-1], f"\\u{code:04x}", f"\\{character}")
    as_html = (html.escape(character), f"&#{code};", f"&#x{code:x};")
    return f"(?:{'|'.join(map(re.escape, dict.fromkeys((percent, *as_json, *as_html, character))))})"
