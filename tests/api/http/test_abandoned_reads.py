"""Slow reads, and callers who leave before the answer."""

import contextlib

from tests.support.gateway import gateway, metric, raw_request
from tests.support.storage import eventually

BLOCKED = "select count(*) from pg_locks where relation = 'reviews'::regclass and not granted"


async def test_slow_reads_hold_up_no_start_or_probe_and_end_when_their_callers_leave(store, idle, sql):
    async def all_dropped():
        return not store.database._waiting["read"] and not await sql.fetchval(BLOCKED)

    store.database.deadline = 600
    async with gateway(store) as http:
        async with sql.transaction():
            await sql.execute("lock table reviews")
            async with contextlib.AsyncExitStack() as callers:
                for _ in range(8):
                    await callers.enter_async_context(raw_request(http, "GET /reviews"))
                await eventually(lambda: store.database._waiting["read"] >= 8)
                await eventually(lambda: sql.fetchval(BLOCKED))
                assert (await http.post("/runs", json={"workflow": "order"})).status_code == 201
                assert (await http.get("/readyz")).status_code == 200
            await eventually(all_dropped)
        assert await metric(http, "outlast_http_requests_total", status="499") == 8
        assert len((await http.get("/runs")).json()["items"]) == 1
