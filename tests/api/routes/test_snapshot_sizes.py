"""The gateway's memory for snapshots, exports and imports is bounded in bytes."""

import pytest

from outlast._model import events as e
from outlast_api import gateway as gateway_module
from outlast_api.http import replies
from outlast_store.runs import import_export
from tests.support.gateway import gateway, raw_request, refusal
from tests.support.storage import claim_all, deploy, eventually, start

MEGABYTE = e.Json(b'"%b"' % (b"x" * 1_000_000))


async def run_of(store, megabytes):
    """The waiting run `a`, whose journal holds so much."""
    version = await deploy(store)
    await start(store, "a")
    run = (await claim_all(await store.workers.join([version], lease=3600)))["a"]
    await run.sleep(*(e.StatePublished(n, "", "", MEGABYTE) for n in range(megabytes)))


@pytest.mark.parametrize(("journal", "inbox"), [(70, 0), (60, 10)])
async def test_a_run_that_is_too_large_is_refused_before_it_is_read(http, store, monkeypatch, journal, inbox):
    await run_of(store, journal)
    for _ in range(inbox):
        await store.signals.send("a", "more", MEGABYTE)
    monkeypatch.delattr(import_export, "read_journal")
    monkeypatch.delattr(import_export, "_INPUT_AND_INBOX")
    for route in ("snapshot", "export"):
        reply = await http.get(f"/runs/a/{route}")
        assert refusal(reply)[:2] == (409, "conflict")
        assert f"are {journal + inbox},0" in reply.json()["detail"]
    await store.steering.terminate("a")
    assert refusal(await http.get("/runs/a/export"))[1] == "run_ended"


async def test_a_reply_counts_against_all_three_until_it_is_read_or_dropped(store, monkeypatch):
    monkeypatch.setattr(gateway_module, "SNAPSHOT_BYTES_IN_FLIGHT", 21_000_000)
    await run_of(store, 20)
    await start(store, "small")
    async with gateway(store, signing_key="key") as http:

        async def is_served():
            return (await http.get("/runs/a/snapshot")).is_success

        async with raw_request(http, "GET /runs/a/export") as (reader, _):
            assert await reader.readline() == b"HTTP/1.1 200 OK\r\n"
            for route in ("snapshot", "export"):
                assert refusal(await http.get(f"/runs/a/{route}"))[:2] == (503, "overloaded")
            importing = await http.post("/runs/import", json={"token": "x" * 2_000_000})
            assert refusal(importing)[:2] == (503, "overloaded")
            assert (await http.get("/runs/small/snapshot")).is_success
        await eventually(is_served)

        with monkeypatch.context() as impatient:
            impatient.setattr(replies, "BODY_SECONDS", 0)
            async with raw_request(http, "GET /runs/a/export") as (reader, _):
                assert await reader.readline() == b"HTTP/1.1 200 OK\r\n"
                impatient.undo()
                await eventually(is_served)
                assert len(await reader.read()) < 20_000_000
