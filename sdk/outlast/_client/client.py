"""The asyncio client of the gateway."""

from outlast._client.base import BaseClient
from outlast._client.settings import url_and_token
from outlast._model.duration import Duration


class Client(BaseClient):
    """Talks to the gateway at `url`. Use it as `async with`, or `close()` it.

    The defaults are `OUTLAST_URL`, or else the address of `outlast dev`, and `OUTLAST_TOKEN`.
    While the gateway is unreachable or overloaded, calls that are safe to repeat are repeated for
    `retry_for`, and then raise `UnavailableError`. Starts and signals are always safe to repeat.
    """

    def __init__(self, url: str | None = None, token: str | None = None, *, retry_for: Duration = 15) -> None:
        # Imported here so that workflow code, which needs no client, does not load httpx.
        from outlast._client.http import HttpBackend
        from outlast._client.transport import AsyncTransport

        super().__init__(HttpBackend(AsyncTransport(*url_and_token(url, token), retry_for)))
