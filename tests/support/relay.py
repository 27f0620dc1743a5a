"""A TCP relay on loopback that a test can close, open again, or have lose a reply."""

import asyncio
import contextlib
from urllib.parse import urlsplit


class Relay:
    """`url` is the given URL, led through the relay."""

    def __init__(self, url):
        self._target = urlsplit(str(url))
        self._port = 0
        self._writers = set()
        self.replies_to_lose = 0

    @property
    def url(self):
        user, at, _ = self._target.netloc.rpartition("@")
        return self._target._replace(netloc=f"{user}{at}127.0.0.1:{self._port}").geturl()

    async def open(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self._port)
        self._port = self._server.sockets[0].getsockname()[1]

    async def close(self):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await self._server.wait_closed()

    async def __aenter__(self):
        await self.open()
        return self

    async def __aexit__(self, *exception):
        await self.close()

    async def _serve(self, from_caller, to_caller):
        self._writers.add(to_caller)
        from_target, to_target = await asyncio.open_connection(self._target.hostname, self._target.port)
        self._writers.add(to_target)
        await asyncio.gather(
            self._copy(from_caller, to_target, False), self._copy(from_target, to_caller, True)
        )

    async def _copy(self, reader, writer, is_reply):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(65536):
                if is_reply and self.replies_to_lose:
                    self.replies_to_lose -= 1
                    return
                writer.write(data)
