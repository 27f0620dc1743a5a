"""Polls for changes to runs. One query serves all watchers of all runs."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from outlast._model.records import Run
from outlast_store.postgres.database import Database

POLL_SECONDS = 0.2

# `no_worker` is read too, since it changes without raising the run's revision.
_STATES = """
    select asked, state.* from unnest($1::text[]) asked
    cross join lateral (
        select revision, status, no_worker from outlast.run_records where id = asked limit 1) state
"""

_States = dict[str, tuple[object, ...]]


class Watches:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._watchers: Counter[str] = Counter()
        self._next_poll: asyncio.Task[_States] | None = None

    async def changes(self, run: Run, seconds: float) -> bool:
        """Whether the stored run differs from `run`, now or within about `seconds`."""
        deadline = time.monotonic() + seconds
        with self._watching(run.id):
            while time.monotonic() < deadline:
                if self._next_poll is None:
                    self._next_poll = asyncio.create_task(self._poll())
                states = await asyncio.shield(self._next_poll)
                if states.get(run.id) != (run.revision, run.status, run.no_worker):
                    return True
        return False

    @contextmanager
    def _watching(self, run_id: str) -> Iterator[None]:
        self._watchers[run_id] += 1
        try:
            yield
        finally:
            self._watchers[run_id] -= 1
            if not self._watchers[run_id]:
                del self._watchers[run_id]

    async def _poll(self) -> _States:
        await asyncio.sleep(POLL_SECONDS)
        # A watcher that arrives from now on is not in this query, and so must wait for the next poll.
        self._next_poll = None
        rows = await self._database.fetch(_STATES, list(self._watchers)) if self._watchers else []
        return {row[0]: tuple(row[1:]) for row in rows}
