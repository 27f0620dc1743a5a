"""Loads the journals of claimed runs: small ones many to a statement, and large ones a piece at a time."""

import asyncio
from collections.abc import Iterator, Sequence

import msgspec

from outlast._model import events as e
from outlast._model.errors import JournalError
from outlast_store.leases.types import Claim, History, StoredSnapshot
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.database import Database, Row
from outlast_store.postgres.packing import unpack

_SMALL_BYTES = 256 * 1024
_PIECE_BYTES = 4 * 1024 * 1024

# `octet_length` reads only a value's header, so the rows of a large journal are measured and not fetched.
_LOAD = """
    select s.format, s.events as covered, s.body, j.first,
        case when j.bytes <= $4 then j.chunks end as chunks,
        case when j.bytes > $4 then array(
            select (position, octet_length(events)) from outlast.journal
            where run = a.run and generation = a.generation and position >= j.first order by position)
        end as sizes,
        (select length from outlast.open_runs where key = a.run and generation = a.generation) as length,
        array(
            select (effect, outlast.packed(value, hints)) from outlast.progress p
            where p.run = a.run) as progress
    from unnest($1::bigint[], $2::integer[], $3::boolean[])
        with ordinality a (run, generation, with_snapshot, n)
    left join lateral (
        select * from outlast.snapshots s
        where with_snapshot and s.run = a.run and s.generation = a.generation limit 1) s on true
    cross join lateral (
        select min(position) as first, max(bytes) as bytes,
            array_agg(events order by position) filter (where bytes <= $4) as chunks
        from (
            select position, events, sum(octet_length(events)) over (order by position) as bytes
            from outlast.journal j
            where j.run = a.run and j.generation = a.generation and j.position >= (
                select max(position) from outlast.journal
                where run = a.run and generation = a.generation and position <= coalesce(s.events, 0))) j) j
    order by n
"""
_PIECE = """
    select events from outlast.journal
    where run = $1 and generation = $2 and position between $3 and $4 order by position
"""


class Journals:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._loads = Batcher(self._load_batch, most=50)
        self._one_piece = asyncio.Lock()
        """Large journals take turns, so that together they use one connection."""

    async def load(self, claim: Claim, with_snapshot: bool) -> History:
        row = await self._loads.submit((claim.run, claim.generation, with_snapshot))
        snapshot = None if row["body"] is None else StoredSnapshot(row["format"], row["covered"], row["body"])
        events = _decoded(row["chunks"] or ())
        # Rows of the journal never change, so the pieces need no common transaction.
        for first, last, size in _pieces(row["sizes"] or ()):
            async with self._one_piece, self._database.connection(self._database.deadline_for(size)) as own:
                chunks = await self._database.fetch(_PIECE, claim.run, claim.generation, first, last, on=own)
            events += _decoded([chunk for (chunk,) in chunks])
        covered = row["covered"] or 0
        del events[: covered - (row["first"] or 0)]
        if row["length"] not in (None, covered + len(events)):
            raise JournalError(f"the journal has {covered + len(events)} of its {row['length']} events")
        return History(snapshot, events, {effect: unpack(value) for effect, value in row["progress"]})

    async def close(self) -> None:
        await self._loads.close()

    async def _load_batch(self, requests: list[tuple[int, int, bool]]) -> list[Row]:
        return await self._database.fetch(_LOAD, *zip(*requests, strict=True), _SMALL_BYTES)


def _pieces(sizes: Sequence[tuple[int, int]]) -> Iterator[tuple[int, int, int]]:
    """The first position, last position and bytes of each piece. A piece ends with the row that fills it."""
    first, total = 0, 0
    for index, (position, size) in enumerate(sizes):
        total += size
        if total >= _PIECE_BYTES or index == len(sizes) - 1:
            yield sizes[first][0], position, total
            first, total = index + 1, 0


def _decoded(chunks: Sequence[bytes]) -> list[e.Event]:
    try:
        return [event for chunk in chunks for event in e.load_events(chunk)]
    except (msgspec.DecodeError, UnicodeError) as error:
        raise JournalError(f"the journal is damaged, or from a later release: {error}") from None
