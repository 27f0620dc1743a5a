"""A caller and the scope of what it may do."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from outlast._model.errors import OutlastError


class AccessSettingsError(OutlastError):
    """The gateway cannot start, because its access settings are invalid or contradict each other."""


class Scope(IntEnum):
    """Each scope includes those before it."""

    READ = 1
    WRITE = 2
    ADMIN = 3

    def __str__(self) -> str:
        return self.name.lower()


SCOPES = {str(scope): scope for scope in Scope}


@dataclass(frozen=True, slots=True)
class Caller:
    """`name` is recorded as the actor of what the caller does. It is None where access is switched off."""

    name: str | None
    scope: Scope


class TokenSource(Protocol):
    async def identify(self, token: bytes) -> Caller | None: ...

    async def close(self) -> None: ...


def fingerprint(token: bytes) -> bytes:
    """Tokens are looked up by digest, so the duration of a look-up cannot leak a token's content."""
    return hashlib.sha256(token).digest()
