"""What each version's hash covers and leaves out, and which hashes release 0.1.0 gave its sources."""

import hmac
import secrets
from collections.abc import Mapping, Sequence

import msgspec

from outlast._model.differences import differences, summary
from outlast._model.records import HashedUnit
from outlast_store.postgres.database import Database

_CURRENT = """
    select current.hash, c.units from outlast.versions v
    join outlast.routes r using (workflow)
    join outlast.versions current on current.key = r.current and current.key <> v.key
    join outlast.contents c on c.version = current.key
    where v.key = $1
"""
# Line numbers are not hashed, so those of a known version can change. The rest is the first worker's.
_PUT = """
    insert into outlast.contents (version, units, changes, secret, environment) values ($1, $2, $3, $4, $5)
    on conflict (version) do update set units = excluded.units
    returning secret, environment
"""
_PUT_DIFFERING = "update outlast.contents set differing = $2 where version = $1 and differing <> $2"
_PUT_RELEASED = """
    with noted as (
        update outlast.contents set released_sources = ($3::text || array_remove(released_sources, $3))[:20]
        where version = $1
    )
    insert into outlast.released_hashes
    select workflow, $2, key from outlast.versions where key = $1 and $2::text is not null
    on conflict do nothing
"""
# An open version with no contents has had no worker of this release, so it may be one of release 0.1.0.
_KNOWS_RELEASED = """
    select bool_or(v.hash = $2 and $3 = any(c.released_sources))
        and not bool_or(o.version is not null and c.version is null)
    from outlast.versions v
    left join outlast.open_versions o on o.version = v.key
    left join outlast.contents c on c.version = v.key
    where v.workflow = $1
"""
_RELEASED_VERSIONS = """
    select hash from outlast.released_hashes r join outlast.versions v using (workflow, hash)
    where r.version = $1 and not v.forgotten order by v.key
"""
_SUCCESSOR = """
    select v.hash from outlast.released_hashes r join outlast.versions v on v.key = r.version
    where r.workflow = $1 and r.hash = $2 and not exists (
        select from outlast.versions released join outlast.open_versions o on o.version = released.key
        where released.workflow = $1 and released.hash = $2)
"""


class Contents:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def record(
        self, version: int, units: Sequence[HashedUnit], environment: Mapping[str, bytes]
    ) -> list[str]:
        """Returns the names in `environment` whose values differ from those of the version's first worker."""
        changes = ""
        for row in await self._database.fetch(_CURRENT, version):
            found = differences(msgspec.json.decode(row["units"], type=list[HashedUnit]), units)
            changes = f"since {row['hash'][:10]}: {summary(found)}" if found else ""
        secret = secrets.token_bytes(32)
        encoded = (
            msgspec.json.encode(units),
            changes,
            secret,
            msgspec.json.encode(_keyed(secret, environment)),
        )
        (row,) = await self._database.fetch(_PUT, version, *encoded)
        first = msgspec.json.decode(row["environment"], type=dict[str, str])
        ours = _keyed(row["secret"], environment)
        differing = sorted(name for name in ours.keys() & first.keys() if ours[name] != first[name])
        await self._database.fetch(_PUT_DIFFERING, version, differing)
        return differing

    async def knows_released_hash(self, workflow: str, hash: str, source: str) -> bool:
        """Whether a worker of this source has noted it, and no open version may be waiting for it.

        The released hash can depend on the environment too, so such a version is checked by every worker.
        """
        return bool(await self._database.value(_KNOWS_RELEASED, workflow, hash, source))

    async def note_released_hash(self, version: int, hash: str | None, source: str) -> None:
        """The first version to claim a released hash keeps it. A later one is an edit that it missed."""
        await self._database.fetch(_PUT_RELEASED, version, hash, source)

    async def released_versions(self, version: int) -> list[str]:
        """The hashes of the versions that release 0.1.0 made of the same workflow code."""
        return [row["hash"] for row in await self._database.fetch(_RELEASED_VERSIONS, version)]

    async def successor(self, workflow: str, hash: str) -> str:
        """The hash under which the source of a released hash is deployed. Any other hash is its own."""
        found: str | None = await self._database.value(_SUCCESSOR, workflow, hash)
        return found or hash


def _keyed(secret: bytes, environment: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hmac.digest(secret, digest, "sha256").hex() for name, digest in environment.items()}
