"""A relay in front of Postgres that can also drop everything, or lose the reply to one statement."""

import asyncio
import contextlib
from urllib.parse import urlsplit

from tests.support.relay import Relay

# How the reply to a statement begins: with BindComplete, after ParseComplete if the statement has no name.
BIND_COMPLETE = (b"2", b"1\0\0\0\x042")


class FaultyLink(Relay):
    black_hole = False
    lost_replies = 0
    _marker = b""

    def lose_next_reply(self, containing=b""):
        """The next such statement is carried out and committed, and then its connection is cut."""
        self.replies_to_lose, self._marker = 1, containing

    def lead_to(self, url):
        self._target = urlsplit(url)

    async def cut(self):
        for writer in self._writers:
            writer.transport.abort()
        self._writers.clear()

    async def _serve(self, from_caller, to_caller):
        with contextlib.suppress(ConnectionError, asyncio.CancelledError), contextlib.closing(to_caller):
            await super()._serve(from_caller, to_caller)

    async def _copy(self, reader, writer, is_reply):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(1 << 18):
                if (
                    is_reply
                    and self.replies_to_lose
                    and data.startswith(BIND_COMPLETE)
                    and self._marker in data
                ):
                    self.replies_to_lose = 0
                    self.lost_replies += 1
                    return
                if not self.black_hole:
                    writer.write(data)
