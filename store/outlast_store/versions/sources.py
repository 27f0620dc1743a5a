"""What each version's workers are started from, so that the operator can rebuild a version that was lost."""

from collections.abc import Sequence

import msgspec

from outlast._model.records import Need
from outlast_store.postgres.database import Database

_KEEP = """
    insert into outlast.sources select key, $3, $4, $5 from outlast.versions
    where workflow = $1 and hash = $2 and not forgotten
    on conflict (version) do update set digest = $3, body = $4, needs = $5
"""
_READ = """
    select body from outlast.sources
    where version = (select key from outlast.versions where workflow = $1 and hash = $2)
"""


class Sources:
    """A source's `body` is the operator's own JSON. `Versions.forget` deletes it."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def keep(self, workflow: str, hash: str, digest: str, body: bytes, needs: Sequence[Need]) -> None:
        await self._database.fetch(_KEEP, workflow, hash, digest, body, msgspec.json.encode(needs))

    async def read(self, workflow: str, hash: str) -> bytes | None:
        body: bytes | None = await self._database.value(_READ, workflow, hash)
        return body
