"""A caller and the scope of what it may do."""

import hashlib
from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol
from urllib.parse import unquote

from outlast._model.errors import OutlastError


class AccessSettingsError(OutlastError):
    """The gateway cannot start, because its access settings are invalid or contradict each other."""


class Scope(IntEnum):
    """From `READ` on, each scope includes those before it. `REVIEW` opens only routes `for_reviewers`."""

    REVIEW = 1
    READ = 2
    WRITE = 3
    ADMIN = 4

    def __str__(self) -> str:
        return self.name.lower()


SCOPES = {str(scope): scope for scope in Scope}


@dataclass(frozen=True, slots=True)
class Caller:
    """`name` is recorded as the actor of what the caller does. It is None where access is switched off."""

    name: str | None
    scope: Scope
    workflows: frozenset[str] | None = None
    """The only workflows that the caller may reach. None means all."""


def parse_workflows(text: str) -> frozenset[str]:
    """Names separated by commas, each percent-encoded where it must be."""
    return frozenset(unquote(name.strip()) for name in text.split(",") if name.strip())


class TokenSource(Protocol):
    async def identify(self, token: bytes) -> Caller | None: ...

    async def close(self) -> None: ...


def fingerprint(token: bytes) -> bytes:
    """Tokens are looked up by digest, so the duration of a look-up cannot leak a token's content."""
    return hashlib.sha256(token).digest()
