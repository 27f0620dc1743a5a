"""How commands reach a gateway."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from outlast import SyncClient

RETRY_SECONDS = 2
"""Short, because a person is waiting, and the likeliest cause is a wrong address."""


def connect(url: str, token: str | None, *, long_retry: bool = False) -> "SyncClient":
    """With `long_retry` the client retries through a gateway restart, for commands that follow a run."""
    from outlast import SyncClient

    return SyncClient(url, token) if long_retry else SyncClient(url, token, retry_for=RETRY_SECONDS)
