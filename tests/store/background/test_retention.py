import asyncio
import io
import json
from pathlib import Path

import pytest

from outlast import OutlastError
from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast._model.refusals import NotFoundError
from outlast_store.background.retention import Pruned
from outlast_store.leases.types import KeyedResult, StoredSnapshot
from tests.support.storage import FAILURE, advance_clock, claim_all, claim_one, raw, start


async def test_an_old_run_leaves_no_row_behind(store, leased, session, sql):
    await store.signals.send("a", "go", key="k", actor="ann")
    await leased.commit(e.RunContinued(e.NULL, 0))
    leased = await claim_one(session)
    await leased.commit(e.ReviewRequested(0, "review", ""), results=[KeyedResult("charge", "k", raw(1))])
    await session.heartbeat(leased.claim, 0, raw(1))
    await session.save_snapshot(leased.claim, StoredSnapshot(1, 1, b"x"))
    await leased.commit(e.RunFailed(FAILURE))
    assert await store.retention.prune() == Pruned(0, 0, 0)

    await advance_clock(sql, "31 days")
    assert await store.retention.prune(dry_run=True) == await store.retention.prune() == Pruned(1, 1, 2)
    tables = await sql.fetch(
        "select table_name from information_schema.columns "
        "where table_schema = current_schema and column_name = 'run'"
    )
    left = {table: await sql.fetchval(f"select count(*) from {table}") for (table,) in [*tables, ("runs",)]}
    assert set(left.values()) == {0}, left


async def test_the_live_generation_is_never_touched(store, leased, session, sql):
    await leased.commit(e.RunContinued(e.NULL, 0))
    await (await claim_one(session)).sleep()
    await advance_clock(sql, "10 years")
    before = await store.runs.journal("a")
    assert await store.retention.prune() == Pruned(0, 1, 0)
    assert await store.runs.journal("a") == before
    with pytest.raises(NotFoundError, match="pruned"):
        await store.runs.events("a", generation=0)


async def test_replicas_share_the_batches(store, session):
    await asyncio.gather(*(start(store) for _ in range(40)))
    await asyncio.gather(*(leased.complete() for leased in (await claim_all(session)).values()))
    passes = await asyncio.gather(*(store.retention.prune(0, batch=3) for _ in range(3)))
    assert sum(pruned.runs for pruned in passes) == 40


async def test_the_export_has_one_line_per_generation(store, session):
    await store.starts.start(StartRequest("order", e.Json(b'{\r\n"a": "x\\ny"\n}'), "a"))
    await (await claim_one(session)).commit(e.RunContinued(e.NULL, 0))
    leased = await claim_one(session)
    await leased.commit()
    await leased.complete(7)
    with Path("/dev/full").open("wb", buffering=0) as full, pytest.raises(OutlastError, match="export"):
        await store.retention.prune(0, export=full)

    await store.retention.prune(0, export=(export := io.BytesIO()))
    first, second = map(json.loads, export.getvalue().splitlines())
    assert (first["generation"], first["events"][0]["input"]) == (0, {"a": "x\ny"})
    assert [event["type"] for event in second["events"]] == ["run_started", "run_completed"]
    assert (second["run"]["id"], second["run"]["result"]) == ("a", 7)
