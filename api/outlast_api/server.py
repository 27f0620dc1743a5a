"""Serves the gateway in the caller's event loop."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator

import uvicorn

from outlast._model.errors import OutlastError
from outlast_api.app import create_app
from outlast_api.http.protocol import HttpProtocol
from outlast_api.settings import Settings
from outlast_store import Store

_GRACE_SECONDS = 10
_IDLE_CONNECTION_SECONDS = 75
"""Longer than clients and proxies keep an idle connection, so that the gateway never closes one just as they
reuse it.
"""


class ListenError(OutlastError):
    """The gateway's address cannot be used."""


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config) -> None:
        super().__init__(config)
        self.listening = asyncio.get_running_loop().create_future()

    def capture_signals(self) -> contextlib.AbstractContextManager[None]:  # type: ignore[override]
        """Leaves signal handling to the caller of `serve`."""
        return contextlib.nullcontext()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.listening.set_result(None)


@contextlib.asynccontextmanager
async def serve(store: Store, settings: Settings) -> AsyncIterator[str]:
    """Serves while the block runs, and gives the gateway's URL. Port 0 takes any free port.

    On exit, long polls are answered at once with the run's current state; other requests get ten seconds.
    """
    app = create_app(store, settings)
    config = uvicorn.Config(
        app,
        http=HttpProtocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_IDLE_CONNECTION_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    with _listen(settings.host, settings.port) as listener:
        server = _Server(config)
        serving = asyncio.create_task(server.serve([listener]), name="gateway")
        try:
            await asyncio.wait((serving, server.listening), return_when=asyncio.FIRST_COMPLETED)
            if serving.done():
                serving.result()
            host = f"[{settings.host}]" if ":" in settings.host else settings.host
            yield f"http://{host}:{listener.getsockname()[1]}"
        finally:
            app.state.gateway.long_polls.stop()
            server.should_exit = True
            await serving


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # asyncio turns Nagle's algorithm off only on sockets that name their protocol.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise ListenError(
            f"cannot listen on {host} port {port}: {error.strerror}; choose another --host or --port"
        ) from None
    return listener
