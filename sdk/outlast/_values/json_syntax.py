"""Says where JSON text is malformed."""

import re

import msgspec

_OFFSET = re.compile(r" \(byte (\d+)\)$")


def syntax_fault(error: msgspec.DecodeError | UnicodeError, text: bytes) -> str:
    """msgspec's complaint about `text`, with a line and a column in place of its byte offset."""
    complaint = str(error).removeprefix("JSON is malformed: ")
    if found := _OFFSET.search(complaint):
        complaint, offset = complaint[: found.start()], int(found[1])
        if complaint == "trailing characters":  # msgspec has already stepped over the first of them.
            offset -= 1
    elif complaint == "Input data was truncated":
        complaint, offset = "it is truncated", len(text.rstrip())
    else:
        return complaint
    *earlier, line = text[:offset].split(b"\n")
    return f"{complaint} (line {len(earlier) + 1}, column {len(line.decode(errors='ignore')) + 1})"
