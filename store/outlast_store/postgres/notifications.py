"""Notifications that something has changed. A NOTIFY is only a hint: every subscriber also polls.

They are sent after the write, many in one statement, because a transaction that notifies takes a lock
that the whole server shares.
"""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, TypeAlias, get_args

import asyncpg
import msgspec

from outlast._model.errors import OutlastError
from outlast_store.postgres.database import Connection, Database

Topic: TypeAlias = Literal["work", "mail", "ended", "answered", "versions"]
"""The NOTIFY channels, whose names released workers share. Each notification carries a set of subjects:

- `work`: the keys of versions that have runs to claim;
- `mail`: the keys of leased runs whose inbox, pause or lease has changed;
- `ended`: the ids of runs that have ended;
- `answered`: the ticket and the run of each request that has been answered;
- `versions`: the names of workflows whose versions, workers or rollout have changed.
"""
Subscriber: TypeAlias = Callable[[set[Any] | None], None]

logger = logging.getLogger(__name__)
_NOTIFY = "select pg_notify(channel, payload) from unnest($1::text[], $2::text[]) as sent (channel, payload)"
_PAYLOAD_BYTES = 7_000
_PING_SECONDS = 10
_FAILURES = (
    OutlastError,
    OSError,
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
)
_payloads = msgspec.json.Decoder(tuple[str, set[int | str]])


class Notifications:
    def __init__(self, database: Database) -> None:
        self.listening = False
        """Whether other processes' notifications arrive. Behind a pooler they never do: poll more often."""
        self._database = database
        self._sender = secrets.token_hex(6)
        self._subscribers: dict[Topic, list[Subscriber]] = {}
        self._unsent: dict[Topic, set[int | str]] = {}
        self._sending: asyncio.Task[None] | None = None
        self._listener: asyncio.Task[None] | None = None
        self._wake_listener = asyncio.Event()

    def subscribe(self, topic: Topic, subscriber: Subscriber) -> Callable[[], None]:
        """Returns a function that unsubscribes. The subscriber gets None if it may have missed something."""
        if topic not in self._subscribers:
            self._wake_listener.set()
        self._subscribers.setdefault(topic, []).append(subscriber)
        self._listener = self._listener or asyncio.create_task(self._keep_listening())
        return lambda: self._subscribers[topic].remove(subscriber)

    def send(self, topic: Topic, subjects: Iterable[int | str]) -> None:
        """Call this once the change is committed. Subscribers in this process are called at once."""
        if not (distinct := set(subjects)):
            return
        self._dispatch(topic, distinct)
        self._unsent.setdefault(topic, set()).update(distinct)
        if self._sending is None or self._sending.done():
            self._sending = asyncio.create_task(self._flush())

    async def send_at_commit(self, topic: Topic, subject: int | str, connection: Connection) -> None:
        """Notifies inside the transaction of `connection`, for when the caller is the one who commits."""
        await connection.execute(_NOTIFY, [self._channel(topic)], list(_packed("", {subject})))

    async def close(self) -> None:
        if self._sending is not None:
            if self._sending.done() and self._unsent:  # `asyncio.run` cancels every task as it ends.
                self._sending = asyncio.create_task(self._flush())
            await asyncio.wait([self._sending], timeout=1)
        tasks = [task for task in (self._sending, self._listener) if task is not None]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _channel(self, topic: Topic) -> str:
        return f"{self._database.schema}:{topic}"

    def _dispatch(self, topic: Topic, subjects: set[Any] | None) -> None:
        for subscriber in list(self._subscribers.get(topic, ())):
            try:
                subscriber(subjects)
            except Exception:
                logger.exception("a subscriber to %s notifications failed", topic)

    async def _flush(self) -> None:
        while unsent := self._unsent:
            self._unsent = {}
            channels_and_payloads = [
                (self._channel(topic), payload)
                for topic, subjects in unsent.items()
                for payload in _packed(self._sender, subjects)
            ]
            try:
                with contextlib.suppress(*_FAILURES):
                    await self._database.fetch(_NOTIFY, *zip(*channels_and_payloads, strict=True))
            except asyncio.CancelledError:
                for topic, subjects in unsent.items():
                    self._unsent.setdefault(topic, set()).update(subjects)
                raise

    def _on_notification(self, connection: object, pid: int, channel: str, payload: Any) -> None:
        topic: Any = channel.rpartition(":")[2]
        with contextlib.suppress(msgspec.DecodeError):
            sender, subjects = _payloads.decode(payload)
            if sender != self._sender:
                self._dispatch(topic, subjects)

    async def _keep_listening(self) -> None:
        backoff = 0.1
        while not self._database.pooled:
            try:
                await self._listen()
            except _FAILURES as error:
                logger.debug("not listening for notifications: %s", self._database.unavailable(error))
            finally:
                backoff, self.listening = 0.1 if self.listening else min(backoff * 2, 5), False
            await asyncio.sleep(backoff)

    async def _listen(self) -> None:
        connection = await self._database.connect_optional()
        connection.add_termination_listener(lambda _: self._wake_listener.set())
        listened_topics: set[Topic] = set()
        try:
            while not self._database.pooled:
                self._wake_listener.clear()
                async with asyncio.timeout(self._database.deadline):
                    for topic in get_args(Topic):
                        if topic in self._subscribers and topic not in listened_topics:
                            await connection.add_listener(self._channel(topic), self._on_notification)
                            listened_topics.add(topic)
                            self._dispatch(topic, None)
                    # This ping finds out if the connection has died silently, or its server was demoted.
                    if await connection.fetchval("select pg_is_in_recovery()"):
                        return
                self.listening = True
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_PING_SECONDS):
                        await self._wake_listener.wait()
        finally:
            connection.terminate()


def _packed(sender: str, subjects: set[int | str]) -> Iterator[str]:
    """Splits the subjects into payloads that each fit the size limit of NOTIFY."""
    parts = [list(subjects)]
    while parts:
        part = parts.pop()
        if len(payload := msgspec.json.encode((sender, part))) <= _PAYLOAD_BYTES or len(part) == 1:
            yield payload.decode()
        else:
            parts += [part[::2], part[1::2]]
