"""Static tokens: an admin token from the settings, and token files that are reread while running."""

import json
import logging
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from outlast_api.access.callers import (
    SCOPES,
    AccessSettingsError,
    Caller,
    Scope,
    fingerprint,
    parse_workflows,
)

logger = logging.getLogger(__name__)

REREAD_SECONDS = 1.0
_ADMIN = Caller("admin", Scope.ADMIN)
# The limit shares its token's line, so that a gateway which misses or misreads it refuses the token.
_LIMIT = re.compile(r"\s+workflows=")


class NamedTokens:
    """In a folder, `token` holds an admin token and `NAME.SCOPE` a named one. Other files are ignored.

    A file may hold several tokens, one a line, so that the old and the new overlap during a rotation.
    `TOKEN workflows=a,b` limits a token to those workflows.
    """

    def __init__(self, admin_token: str | None, folders: Sequence[Path]) -> None:
        for folder in folders:
            if not folder.is_dir():
                raise AccessSettingsError(f"the token folder {str(folder)!r} does not exist")
        admin_token = (admin_token or "").strip()
        self._fixed = {fingerprint(admin_token.encode()): _ADMIN} if admin_token else {}
        self._folders = folders
        self._unreadable: set[Path] = set()
        self._reread()

    def __bool__(self) -> bool:
        return bool(self._callers)

    async def identify(self, token: bytes) -> Caller | None:
        if self._folders and time.monotonic() - self._read_at > REREAD_SECONDS:
            self._reread()
        return self._callers.get(fingerprint(token))

    async def close(self) -> None:
        pass

    def _reread(self) -> None:
        callers = dict(self._fixed)
        for folder in self._folders:
            for file in sorted(folder.glob("*")):
                if caller := _caller_for(file.name):
                    for line in self._lines_of(file):
                        token, *limit = _LIMIT.split(line, maxsplit=1)
                        granted = replace(caller, workflows=parse_workflows(limit[0])) if limit else caller
                        digest = fingerprint(token.encode(errors="replace"))
                        callers[digest] = _narrower(callers.get(digest, granted), granted)
        self._callers = callers
        self._read_at = time.monotonic()

    def _lines_of(self, file: Path) -> list[str]:
        try:
            content = file.read_bytes()
            lines = content.decode(json.detect_encoding(content)).splitlines()
        except (OSError, UnicodeError) as error:
            if file not in self._unreadable:
                self._unreadable.add(file)
                # Log only the error's type: a decoding error's message quotes the file, and so a token.
                logger.warning("Cannot read %s (%s), so its tokens are refused", file, type(error).__name__)
            return []
        self._unreadable.discard(file)
        return [line.strip() for line in lines if line.strip()]


def _narrower(first: Caller, second: Caller) -> Caller:
    """A token that is listed twice gets the lower scope, and only the workflows that both lines allow."""
    limits = [caller.workflows for caller in (first, second) if caller.workflows is not None]
    lower = min(first, second, key=lambda caller: caller.scope)
    return replace(lower, workflows=frozenset.intersection(*limits) if limits else None)


def _caller_for(file_name: str) -> Caller | None:
    if file_name == "token":
        return _ADMIN
    name, _, scope = file_name.rpartition(".")
    if name and not name.startswith(".") and scope in SCOPES:
        return Caller(name, SCOPES[scope])
    return None
