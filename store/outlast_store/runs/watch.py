"""Noticing that runs change. One query serves all who follow any run, however many they are."""

import asyncio
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from outlast._model.records import Run
from outlast_store.postgres.database import Database

POLL_SECONDS = 0.2

# A run's workers come and go without raising its revision.
_MARKS = """
    select asked, mark.* from unnest($1::text[]) asked
    cross join lateral (
        select revision, status, no_worker from outlast.run_records where id = asked limit 1) mark
"""

_Marks = dict[str, tuple[object, ...]]


class Watches:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._followers: Counter[str] = Counter()
        self._next_look: asyncio.Task[_Marks] | None = None

    async def changes(self, run: Run, seconds: float) -> bool:
        """Whether the run is no longer as given, or becomes so within about `seconds`."""
        deadline = time.monotonic() + seconds
        with self._following(run.id):
            while time.monotonic() < deadline:
                if self._next_look is None:
                    self._next_look = asyncio.create_task(self._look())
                marks = await asyncio.shield(self._next_look)
                if marks.get(run.id) != (run.revision, run.status, run.no_worker):
                    return True
        return False

    @contextmanager
    def _following(self, run_id: str) -> Iterator[None]:
        self._followers[run_id] += 1
        try:
            yield
        finally:
            self._followers[run_id] -= 1
            if not self._followers[run_id]:
                del self._followers[run_id]

    async def _look(self) -> _Marks:
        await asyncio.sleep(POLL_SECONDS)
        # Whoever comes from now on is not in this query, and so waits for the next.
        self._next_look = None
        rows = await self._database.fetch(_MARKS, list(self._followers)) if self._followers else []
        return {row[0]: tuple(row[1:]) for row in rows}
