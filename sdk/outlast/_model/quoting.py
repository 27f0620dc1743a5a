"""Quotes users' values in error messages."""

import re

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def quoted(value: object) -> str:
    """`repr`, without memory addresses.

    A workflow can catch an error and pass its text to an activity. An address differs in a replay, so it
    would block that run with drift.
    """
    return repr(value) if isinstance(value, str | bytes) else without_addresses(repr(value))


def without_addresses(text: str) -> str:
    return _ADDRESS.sub("", text)
