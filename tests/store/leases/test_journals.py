"""A journal of any size loads, a bounded piece at a time."""

import asyncio

from outlast._model import events as e
from outlast_store.leases import journals
from outlast_store.leases.types import StoredSnapshot
from tests.support.storage import claim_one, raw, start


async def test_a_large_journal_comes_in_pieces_and_small_ones_pass_it(store, session, leased, monkeypatch):
    monkeypatch.setattr(journals, "_SMALL_BYTES", 1_000)
    monkeypatch.setattr(journals, "_PIECE_BYTES", 2_500)
    written = [e.StatePublished(n, "", "", raw("x" * 1_000)) for n in range(90)]
    for event in written:
        await leased.commit(event)
    await start(store, "small")
    small = await claim_one(session)
    await small.commit()

    fetched, fetch = [], store.database.fetch

    async def measured(*arguments, **options):
        rows = await fetch(*arguments, **options)
        fetched.append(str([dict(row) for row in rows]).count("x"))
        return rows

    monkeypatch.setattr(store.database, "fetch", measured)
    large = asyncio.ensure_future(session.load(leased.claim))
    assert len((await session.load(small.claim)).events) == 1
    assert not large.done()
    assert e.dump_events((await large).events[1:]) == e.dump_events(written)
    assert max(fetched) < 4_000

    assert await session.save_snapshot(leased.claim, StoredSnapshot(1, 50, b"s"))
    history = await session.load(leased.claim, with_snapshot=True)
    assert e.dump_events(history.events) == e.dump_events(written[49:])
