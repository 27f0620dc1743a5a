"""A relay in front of Postgres that can also drop everything, or lose the reply to one statement."""

import contextlib

from tests.support.relay import Relay

BIND_COMPLETE = b"2"


class FaultyLink(Relay):
    black_hole = False
    lost_replies = 0

    def lose_next_reply(self):
        """The next statement is carried out and committed, and then its connection is cut."""
        self.replies_to_lose += 1

    async def cut(self):
        await self.close()
        await self.open()

    async def _copy(self, reader, writer, is_reply):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(65536):
                if is_reply and self.replies_to_lose and data.startswith(BIND_COMPLETE):
                    self.replies_to_lose -= 1
                    self.lost_replies += 1
                    return
                if not self.black_hole:
                    writer.write(data)
