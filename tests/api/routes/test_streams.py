"""A run as server-sent events."""

import contextlib
import json

import httpx
import pytest

from outlast._model import events as e
from outlast_api.access import named_tokens
from outlast_api.routes import streams
from outlast_store import Store
from tests.support import shop
from tests.support.gateway import TOKEN, gateway, metric, refusal
from tests.support.relay import Relay
from tests.support.storage import claim_one, eventually, raw, start


@contextlib.asynccontextmanager
async def following(http, id, token=TOKEN, headers=(), **query):
    """The messages, each `(event, id, data)`. The tests' own client would read the stream to its end."""
    headers = {"authorization": f"Bearer {token}", **dict(headers)}
    async with (
        httpx.AsyncClient(base_url=http.base_url, timeout=60, verify=False, trust_env=False) as client,
        client.stream("GET", f"/runs/{id}/stream", params=query, headers=headers) as reply,
    ):
        assert reply.headers["content-type"].startswith("text/event-stream")
        yield messages(reply)


async def messages(reply):
    fields = []
    async for line in reply.aiter_lines():
        if line:
            fields.append(line.split(": ", 1))
            continue
        data = "\n".join(value for name, value in fields if name == "data")
        yield dict(fields).get("event", "comment"), dict(fields).get("id"), data and json.loads(data)
        fields = []


async def read_until(stream, status):
    read = []
    async for message in stream:
        read.append(message)
        if message[0] == "run" and message[2]["status"] == status:
            return read
    pytest.fail(f"the stream ended after {read}")


def journal(read):
    return [(id, data) for kind, id, data in read if kind == "journal"]


async def test_a_stream_gives_every_event_once_and_resumes_anywhere(http, shop_worker):
    await http.post("/runs", json={"workflow": "collect", "id": "a", "input": 2})
    async with following(http, "a") as stream:
        read = await read_until(stream, "waiting")
        await http.post("/runs/a/signals/item", content='{\r\n"text": "a\\n\\nevent: end",\r\r"n": 1e0}')
        await http.post("/runs/a/signals/item", json=2**70)
        read += [message async for message in stream]

    events = (await http.get("/runs/a/events")).json()["items"]
    assert journal(read) == [(f"0.{number}", event) for number, event in enumerate(events, 1)]
    assert read[0][0] == "run"
    assert read[-1] == ("end", None, (await http.get("/runs/a")).json())
    assert read[-1][2]["result"] == [{"text": "a\n\nevent: end", "n": 1}, 2**70]
    for seen in range(len(events) + 1):
        async with following(http, "a", headers={"last-event-id": f"0.{seen}"}, cursor="0.0") as stream:
            assert journal([message async for message in stream]) == journal(read)[seen:]


async def test_a_stream_goes_through_pages_and_generations(http, store, idle):
    await start(store, "a")
    session = await store.workers.join([idle], lease=60)
    marks = [e.PhaseReached(number, "p", "") for number in range(2_500)]
    await (await claim_one(session)).commit(*marks, e.RunContinued(raw(1), 2_500))
    await (await claim_one(session)).complete()
    for query, expected in [
        ({}, ["1.1", "1.2"]),
        ({"cursor": "0.0"}, [*(f"0.{number}" for number in range(1, 2_503)), "1.1", "1.2"]),
        ({"cursor": "0.2502"}, ["1.1", "1.2"]),
    ]:
        async with following(http, "a", **query) as stream:
            assert [id for id, _ in journal([message async for message in stream])] == expected


async def test_a_retried_run_is_resumed_in_its_next_generation(http, shop_worker):
    shop.OUTAGES.add("tea")
    await http.post("/runs?wait=60", json={"workflow": "buy", "id": "a", "input": {"item": "tea"}})
    async with following(http, "a") as stream:
        last, ending = journal([message async for message in stream])[-1]
    shop.OUTAGES.clear()
    await http.post("/runs/a/retry")
    async with following(http, "a", headers={"last-event-id": last}) as stream:
        later = journal([message async for message in stream])
    assert (ending["type"], later[0][0], later[-1][1]["type"]) == ("run_failed", "1.1", "run_completed")


async def test_a_stream_tells_when_workers_come(http, store, idle):
    await start(store, "a")
    async with following(http, "a") as stream:
        assert (await anext(stream))[2]["no_worker"]
        await store.workers.join([idle], lease=60)
        assert not (await anext(stream))[2]["no_worker"]


async def test_what_cannot_be_streamed_is_refused_before_it_begins(http, store, idle):
    await start(store, "a")
    assert refusal(await http.get("/runs/b/stream"))[:2] == (404, "run_not_found")
    assert refusal(await http.get("/runs/a/stream?cursor=7")) == (422, "invalid_input", "cursor")
    assert refusal(await http.get("/runs/a/stream?cursor=3.0")) == (422, "invalid_input", "generation")
    stale = await http.get("/runs/a/stream", headers={"last-event-id": "x"})
    assert refusal(stale) == (422, "invalid_input", "Last-Event-ID")


async def test_a_stream_holds_a_place_until_its_caller_leaves(store, idle):
    await start(store, "a")
    async with gateway(store, max_waits=1) as http:

        async def is_free():
            return await metric(http, "outlast_http_waits") == 0

        async with following(http, "a"):
            assert refusal(await http.get("/runs/a/stream"))[:2] == (503, "overloaded")
        await eventually(is_free)
        assert (await http.head("/runs/a/stream")).status_code == 200
        await eventually(is_free)


async def test_a_stream_closes_when_the_gateway_stops(store, idle):
    await start(store, "a")
    async with contextlib.AsyncExitStack() as outlasting:
        async with gateway(store) as http:
            stream = await outlasting.enter_async_context(following(http, "a"))
        # A stream that the server had to cut would raise here.
        assert [kind async for kind, _, _ in stream] == ["run"]


async def test_a_stream_closes_when_postgres_is_away(database_url, schema, store, idle):
    await start(store, "a")
    async with (
        Relay(database_url) as relay,
        Store(relay.url, schema, deadline=5) as relayed,
        gateway(relayed) as http,
        following(http, "a") as stream,
    ):
        await relay.close()
        assert [kind async for kind, _, _ in stream] == ["run"]
        await relay.open()


async def test_a_stream_is_kept_alive_until_its_token_is_withdrawn(store, idle, tmp_path, monkeypatch):
    monkeypatch.setattr(named_tokens, "REREAD_SECONDS", 0.01)
    monkeypatch.setattr(streams, "KEEPALIVE_SECONDS", 0.1)
    (tmp_path / "ann.read").write_text("hers")
    await start(store, "a")
    async with gateway(store, token_dirs=[tmp_path]) as http, following(http, "a", "hers") as stream:
        assert "comment" in [(await anext(stream))[0] for _ in range(2)]
        (tmp_path / "ann.read").unlink()
        assert "end" not in [kind async for kind, _, _ in stream]
