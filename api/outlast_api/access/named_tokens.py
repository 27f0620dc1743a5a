"""Static tokens: an admin token from the settings, and token files that are reread while running."""

import json
import logging
import time
from collections.abc import Sequence
from pathlib import Path

from outlast_api.access.callers import SCOPES, AccessSettingsError, Caller, Scope, fingerprint

logger = logging.getLogger(__name__)

REREAD_SECONDS = 1.0
_ADMIN = Caller("admin", Scope.ADMIN)


class NamedTokens:
    """In a folder, `token` holds an admin token and `NAME.SCOPE` a named one. Other files are ignored.

    A file may hold several tokens, one a line, so that the old and the new overlap during a rotation.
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
                    for digest in map(fingerprint, self._tokens_in(file)):
                        # A token that appears in two files gets the narrower scope.
                        if digest not in callers or caller.scope < callers[digest].scope:
                            callers[digest] = caller
        self._callers = callers
        self._read_at = time.monotonic()

    def _tokens_in(self, file: Path) -> list[bytes]:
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
        return [line.strip().encode(errors="replace") for line in lines if line.strip()]


def _caller_for(file_name: str) -> Caller | None:
    if file_name == "token":
        return _ADMIN
    name, _, scope = file_name.rpartition(".")
    if name and not name.startswith(".") and scope in SCOPES:
        return Caller(name, SCOPES[scope])
    return None
