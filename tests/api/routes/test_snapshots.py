"""A run's snapshot, and its export and import between two installations and a laptop."""

import asyncio
import contextlib
import secrets
from datetime import timedelta

import pytest
from msgspec.structs import replace

import outlast
import outlast.testing
from outlast._model import events as e
from outlast._model.limits import PAYLOAD_BYTES
from outlast._snapshot.document import SetAsideSignal, UnreadSignal
from outlast_store import DirectClient, Store, migrate
from tests.support import shop
from tests.support.gateway import TOKEN, gateway, refusal
from tests.support.storage import V1, deploy, raw
from tests.support.workers import Workers, reaches

KEY = "a-shared-key"


@contextlib.asynccontextmanager
async def signing(store, **settings):
    async with (
        gateway(store, **settings or {"signing_key": KEY}) as http,
        outlast.Client(str(http.base_url), TOKEN) as client,
    ):
        yield http, client


@pytest.fixture
async def elsewhere(database_url):
    """Another installation: its store, and its workers, of which none is started."""
    schema = f"test_{secrets.token_hex(6)}"
    await migrate(database_url, schema)
    workers = Workers(database_url, schema)
    async with Store(database_url, schema) as store:
        yield store, workers
    await workers.close()


async def laptop_snapshot(**options):
    return (await outlast.execute(shop.quote, "tea", id="a", **options)).snapshot


async def test_a_snapshot_shows_where_the_run_stands_and_is_the_lock(http, store, shop_worker):
    async with outlast.Client(str(http.base_url), TOKEN) as client:
        handle = await client.start(shop.quote, "tea", "a", metadata={"shop": "x"})
        await handle.signal("note", {"z": 1, "a": 2})
        await reaches(handle, "waiting")
        await handle.pause()
        run = await reaches(handle, "paused")
        reply = await http.get("/runs/a/snapshot")
        snapshot = reply.json()
        assert (reply.headers["etag"], snapshot["revision"]) == (f'"{run.revision}"', run.revision)
        assert (snapshot["status"], snapshot["hash"], snapshot["metadata"]) == (
            "paused",
            run.version,
            {"shop": "x"},
        )
        assert (snapshot["cursor"]["kind"], snapshot["outputs"]) == ("review", {"price": "2.50"})
        assert [(one["name"], list(one["payload"])) for one in snapshot["signals"]] == [("note", ["z", "a"])]
        assert (await outlast.resume(shop.quote, snapshot, approval=False)).result[:2] == ["2.50", False]

        assert (await http.post("/runs/a/resume", headers={"If-Match": reply.headers["etag"]})).is_success
        await handle.approve(snapshot["cursor"]["effect"])
        await handle.result()
        done = (await http.get("/runs/a/snapshot")).json()
        assert (done["status"], done["cursor"], done["outputs"]["note"]) == (
            "completed",
            None,
            {"z": 1, "a": 2},
        )
        assert refusal(await http.get("/runs/a/export"))[:2] == (409, "run_ended")


async def test_a_run_that_has_not_begun_has_a_snapshot_but_cannot_be_carried(http, idle):
    await http.post("/runs", json={"workflow": "order", "id": "a", "input": 7})
    pending = (await http.get("/runs/a/snapshot")).json()
    assert (pending["status"], pending["started"]["input"], pending["steps"]) == ("pending", 7, [])
    with pytest.raises(outlast.SnapshotError, match="has not begun"):
        await outlast.resume(shop.collect, pending)
    assert "has not begun" in (await http.get("/runs/a/export")).json()["detail"]
    await http.post("/runs/a/terminate")
    assert (await http.get("/runs/a/snapshot")).json()["status"] == "cancelled"
    assert refusal(await http.get("/runs/b/snapshot"))[:2] == (404, "run_not_found")


async def test_a_run_goes_on_in_another_installation_and_on_a_laptop(store, shop_worker, elsewhere, tmp_path):
    other_store, other_workers = elsewhere
    (tmp_path / "key").write_text(f"{KEY}\r\n", encoding="utf-8-sig")
    async with (
        signing(store) as (_, here),
        signing(other_store, signing_key_file=tmp_path / "key") as (http, there),
    ):
        original = await here.start(shop.quote, "tea", "a", metadata={"shop": "x"}, timeout="1d")
        await reaches(original, "waiting")
        await original.pause()
        paused = await reaches(original, "paused")
        await original.signal("note", "unread")
        await original.approve(paused.waiting_on[0].effect, "fair")
        exported = await original.export()
        assert (exported.signed, exported.revision) == (True, (await original.describe()).revision)
        shop.OUTAGES.add("tea")  # From here on, looking the price up again would fail the run.
        result = ["2.50", True, "unread"]

        assert (await outlast.resume(shop.quote, exported.token)).result == result

        with pytest.raises(outlast.NotFoundError, match="deploy the code"):
            await there.import_run(exported.token)
        await other_workers.start(shop.quote)
        replies = await asyncio.gather(
            *(http.post("/runs/import", json={"token": exported.token}) for _ in "ab")
        )
        assert sorted(reply.status_code for reply in replies) == [200, 201]
        assert next(r.json() for r in replies if r.status_code == 201)["deadline"] is not None
        imported = await there.import_run(exported.token, shop.quote)
        assert await imported.result() == result
        assert [run.id async for run in there.runs(metadata={"shop": "x"})] == ["a"]
        assert [(action.action, action.actor) for action in await imported.actions()] == [("import", "admin")]
        outlast.testing.assert_replays(shop.quote, [event async for event in imported.events()])

        with pytest.raises(outlast.ConflictError, match="did not come from this token"):
            await here.import_run(exported.token)
        assert (await original.describe()).status == "paused"


async def test_a_laptops_run_is_imported_with_its_open_review(store, shop_worker):
    async with signing(store) as (_, client):
        handle = await client.import_run((await laptop_snapshot()).serialize(KEY))
        (review,) = [review async for review in client.reviews()]
        await handle.deny(review.id)
        await handle.signal("note", 1)
        assert await handle.result() == ["2.50", False, 1]


async def test_an_imported_signal_that_came_in_time_still_beats_its_timeout(
    database_url, schema, shop_worker
):
    waiting = (await outlast.resume(shop.quote, await laptop_snapshot(), approval=True)).snapshot
    (request,) = waiting.tail
    due = request.due - 2 * timedelta(hours=1) // timedelta(milliseconds=1)
    late = replace(
        waiting, tail=(replace(request, due=due),), signals=(UnreadSignal("note", raw(1), due - 1),)
    )
    async with DirectClient(database_url, schema=schema) as client:
        assert await (await client.import_run(late.serialize())).result() == ["2.50", True, 1]


async def test_an_imported_run_shows_the_signals_that_it_has_not_read(store, shop_worker):
    snapshot = replace(
        await laptop_snapshot(),
        signals=(UnreadSignal("note", raw(2), 2000),),
        set_aside=(SetAsideSignal("note", raw(1), 1000, reason="too short"),),
    )
    run = (await store.import_export.import_run(snapshot)).run
    assert [(group.why, group.count) for group in run.unread_signals] == [("refused", 1), ("not_yet_read", 1)]
    first, second = (await store.runs.unread_signals("a")).items
    assert (bytes(first.payload), first.message, bytes(second.payload)) == (b"1", "too short", b"2")
    assert first.received_at == e.to_datetime(1000)


async def test_a_run_that_waits_for_a_child_is_not_carried_unless_the_child_is_held_back(store, shop_worker):
    async with signing(store) as (_, client):
        parent = await client.start(shop.delegate)
        await reaches(parent, "waiting")
        with pytest.raises(outlast.ConflictError, match="waits for its child"):
            await parent.export()

        stepped = await client.start(shop.delegate, checkpoint="before_each_effect")
        await reaches(stepped, "paused")
        token = (await stepped.export()).token
        outcome = await outlast.resume(shop.delegate, token)
        assert [child.workflow for child in outcome.snapshot.children] == ["ask"]
        for refused in (token, outcome.snapshot.serialize(KEY)):
            with pytest.raises(outlast.InvalidInputError, match="has open children, or is paused before"):
                await client.import_run(refused)


async def test_only_a_whole_token_with_the_gateways_signature_is_imported(http, store, tmp_path):
    await deploy(store, workflow="quote")
    snapshot = replace(await laptop_snapshot(), hash=V1)
    token = snapshot.serialize(KEY)
    assert "no signing key" in (await http.post("/runs/import", json={"token": token})).json()["detail"]
    async with signing(store) as (keyed, _):
        for bad, cause in [
            (snapshot.serialize(), "not signed"),
            (snapshot.serialize("another"), "another key"),
            (token[:-30], "cut short"),
            ("hello", "starts with"),
            (token.replace(":v1:", ":v2:"), "format version 2"),
            (replace(snapshot, status="completed").serialize(KEY), "has finished"),
        ]:
            reply = await keyed.post("/runs/import", json={"token": bad})
            assert refusal(reply) == (422, "invalid_input", "token")
            assert cause in reply.json()["detail"]
    assert (await http.get("/runs")).json()["items"] == []


async def test_a_large_run_is_imported_under_another_name_and_hash_when_asked(store):
    await deploy(store, workflow="price-quote")
    inbox = tuple(UnreadSignal("note", raw("x" * (PAYLOAD_BYTES // 2)), at) for at in range(3))
    snapshot = replace(await laptop_snapshot(), signals=inbox, answers=(e.CancelRequested(9, "typo"),))
    async with signing(store) as (_, client):
        with pytest.raises(outlast.NotFoundError, match="allow another hash"):
            await client.import_run(snapshot.serialize(KEY), deployed_as="price-quote")
        handle = await client.import_run(
            snapshot.serialize(KEY), deployed_as="price-quote", allow_other_hash=True
        )
        stored = await handle.snapshot()
        assert (stored.hash, stored.signals, stored.answers) == (V1, inbox, snapshot.answers)
        assert (await handle.describe()).cancel_requested
