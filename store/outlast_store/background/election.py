"""Elects one replica to do a job for all. It uses a row, since a session lock fails behind a pooler."""

import uuid
from datetime import timedelta

from outlast_store.postgres.database import Database

_HOLD = """
    insert into outlast.duties values ($1, $2, outlast.clock() + $3::interval)
    on conflict (name) do update set holder = $2, expires_at = excluded.expires_at
    where duties.holder = $2 or duties.expires_at <= outlast.clock()
    returning true
"""


class Elections:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._holder = uuid.uuid4()

    async def hold(self, name: str, seconds: float) -> bool:
        """Becomes or stays the leader for `seconds`, unless another replica leads. Zero seconds resigns."""
        return bool(await self._database.value(_HOLD, name, self._holder, timedelta(seconds=seconds)))
