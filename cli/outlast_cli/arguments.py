"""JSON and `KEY=VALUE` pairs from the command line."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from outlast_cli.exit_codes import CommandError, ExitCode

if TYPE_CHECKING:
    from outlast._model.events import Json

JSON_HELP = "JSON, or @FILE, or - for standard input."


def json_argument(given: str | None, what: str) -> "Json":
    """The JSON as it was written, in UTF-8. A missing argument means `null`."""
    import msgspec

    from outlast._model.events import NULL, Json
    from outlast._model.limits import NESTING_DEPTH, PAYLOAD_BYTES
    from outlast._values.json_syntax import syntax_fault
    from outlast_api.http.json_text import JsonText, NestedTooDeep, UnreadableText

    if given is None:
        return NULL
    source, content = read_argument(given, what, PAYLOAD_BYTES)
    text = JsonText(NESTING_DEPTH)
    try:
        text.feed(content, last=True)
        return msgspec.json.decode(text.utf8(), type=Json)
    except UnreadableText as error:
        complaint = str(error)
    except NestedTooDeep:
        complaint = f"is nested more than {NESTING_DEPTH} levels deep"
    except msgspec.DecodeError as error:
        cause = syntax_fault(error, text.utf8()) if text.utf8() else "it is empty"
        complaint = f"is not JSON: {cause}"
        if source == f"the {what}":
            complaint += """; write text as '"text"', and a file as @FILE"""
    raise CommandError(f"{source} {complaint}", ExitCode.USAGE)


def pairs_argument(given: Sequence[str] | None, flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given or ():
        key, equals, value = pair.partition("=")
        if not (key and equals) or key in pairs:
            raise CommandError(f"{flag} takes KEY=VALUE, each key once, not {pair!r}", ExitCode.USAGE)
        pairs[key] = value
    return pairs


def read_argument(given: str, what: str, limit: int) -> tuple[str, bytes]:
    """Reads a literal, `@FILE` or `-`. Returns a name for the source, for messages, and its bytes."""
    # UTF-32 takes up to four times the room of UTF-8.
    most = 4 * limit + 4
    if given in ("-", "@-"):
        source, content = "standard input", sys.stdin.buffer.read(most + 1)
    elif given.startswith("@"):
        source = given[1:]
        try:
            with Path(os.path.expanduser(source)).open("rb") as file:  # noqa: PTH111 - this one never raises
                content = file.read(most + 1)
        except OSError as error:
            raise CommandError(f"cannot read {source}: {error.strerror}", ExitCode.USAGE) from None
    else:
        source, content = f"the {what}", os.fsencode(given)
    if len(content) > most:
        raise CommandError(f"{source} is over the limit of {limit:,} bytes", ExitCode.USAGE)
    return source, content
