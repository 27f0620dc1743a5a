import asyncio
import datetime as dt
import decimal
import uuid

import pydantic
import pytest

from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    RunEndedError,
    RunNotFoundError,
    UnknownVersionError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast._values.codec import codec_for
from tests.support.storage import V1, V2, claim_all, claim_one, deploy, eventually, plain, raw, start


class Line(pydantic.BaseModel):
    count: pydantic.PositiveInt


class Order(pydantic.BaseModel):
    id: str
    lines: list[Line] = []
    gift: Line | None = None
    at: dt.datetime | None = None
    day: dt.date | None = None
    token: uuid.UUID | None = None
    price: decimal.Decimal | None = None


TAKES_ORDER = {"input_schema": codec_for(Order).schema(), "input_required": True}


async def test_a_start_returns_what_a_read_would(store, version):
    request = StartRequest("order", raw({"a": 1}), metadata=raw({"team": "x"}), priority=3, delay="1h")
    started = await store.starts.start(request, actor="ann")
    assert started.created
    assert started.run == await store.runs.get(started.run.id)
    assert (started.run.version, started.run.no_worker, started.run.started_by) == (V1, True, "ann")
    assert started.run.wake_at - started.run.created_at == dt.timedelta(hours=1)


async def test_an_id_is_one_run_with_one_input(store, version):
    same = [b'{"a": 1, "b": [2]}', b'{"b":[2.0],"a":1}'] * 5
    results = await store.starts.start_many([StartRequest("order", e.Json(x), "a/b ü") for x in same])
    assert sorted(result.created for result in results) == [False] * 9 + [True]
    with pytest.raises(ConflictError, match="another input"):
        await start(store, "a/b ü", {"a": True, "b": [2]})
    await deploy(store, workflow="other")
    with pytest.raises(ConflictError, match="of workflow 'order'"):
        await start(store, "a/b ü", {"a": 1, "b": [2]}, workflow="other")


async def test_a_repeated_start_finds_its_run_after_the_workflow_changed_or_went(store, version):
    first = await start(store, "a", 5)
    await deploy(store, V2, **TAKES_ORDER)
    assert await start(store, "a", 5) == first
    await store.versions.set_route("order", None)
    assert await start(store, "a", 5) == first
    with pytest.raises(UnknownWorkflowError):
        await start(store, "b", 5)


async def test_input_is_checked_against_the_version_that_it_lands_on(store):
    await deploy(store, V1, input_schema={"type": "integer"})
    await start(store, input=1)
    await deploy(store, V2, input_schema={"type": "string"})
    with pytest.raises(InvalidInputError):
        await start(store, input=1)
    assert (await start(store, input=1, version=V1[:8])).version == V1
    assert (await start(store, input="one")).version == V2


async def test_a_refusal_names_the_field_and_not_the_value(store):
    await deploy(store, **TAKES_ORDER)
    for input, field in [
        (None, "input"),
        ({}, "input.id"),
        ({"id": "a", "lines": [{"count": 1}, {"count": "secret"}]}, "input.lines[1].count"),
        ({"id": "a", "gift": {"count": 0}}, "input.gift.count"),
        ({"id": "a", "at": "secret"}, "input.at"),
        ({"id": "a", "day": "2026-02-30"}, "input.day"),
        ({"id": "a", "token": "secret"}, "input.token"),
    ]:
        with pytest.raises(InvalidInputError) as refusal:
            await start(store, input=input)
        assert refusal.value.field == field
        assert "secret" not in str(refusal.value)
    assert (await store.runs.list()).items == []


async def test_the_spellings_that_pydantic_reads_are_accepted(store):
    await deploy(store, **TAKES_ORDER)
    for field, value in [("at", "2026-01-02 03:04"), ("token", "0" * 32), ("price", "1.50"), ("price", 1.5)]:
        assert (await start(store, input={"id": "a", field: value})).status == "pending"


async def test_a_workflow_without_a_parameter_takes_no_input(store):
    await deploy(store, input_schema=None)
    assert (await start(store)).status == "pending"
    with pytest.raises(InvalidInputError, match="takes no input"):
        await start(store, input={"a": 1})


async def test_a_schema_never_fetches_what_it_refers_to(store):
    visits = []
    async with await asyncio.start_server(lambda r, w: (visits.append(1), w.close()), "127.0.0.1") as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/schema"
        await deploy(store, input_schema={"$ref": url})
        assert (await start(store, input=1)).status == "pending"
    assert visits == []


async def test_bad_requests_name_their_field(store, version):
    for field, value in [
        ("id", ""),
        ("id", "nul\0"),
        ("id", "\ud800"),
        ("id", "x" * 256),
        ("input", e.Json(b"{")),
        ("input", e.Json(b'"\xff"')),
        ("input", e.Json(b"[" * 5000 + b"]" * 5000)),
        ("input", raw("x" * 3_000_000)),
        ("metadata", raw([1])),
        ("metadata", raw({"a": "x" * 20_000})),
        ("delay", -1),
        ("delay", float("nan")),
        ("delay", "1000000d"),
        ("timeout", 0),
        ("start_at", dt.datetime(2030, 1, 1)),
        ("start_at", dt.datetime(9999, 1, 1, tzinfo=dt.UTC)),
        ("priority", 101),
        ("checkpoint", "always"),
        ("version", "latest"),
    ]:
        with pytest.raises(InvalidInputError) as refusal:
            await store.starts.start(StartRequest("order", **{field: value}))
        assert refusal.value.field == field


async def test_a_named_version_must_be_known_and_open(store, version):
    await deploy(store, V2)
    await store.versions.retire("order", V1)
    with pytest.raises(VersionRetiredError):
        await start(store, version=V1)
    with pytest.raises(UnknownVersionError):
        await start(store, version="0000")


@pytest.mark.usefixtures("unpooled")
async def test_a_start_commits_or_rolls_back_with_the_callers_transaction(store, version, session, sql):
    notifications = []
    store.notifications.subscribe("work", notifications.append)
    await eventually(lambda: store.notifications.listening)
    await sql.execute("set search_path = ''")
    with pytest.raises(ZeroDivisionError):
        async with sql.transaction():
            await store.starts.start(StartRequest("order", id="undone"), connection=sql)
            raise ZeroDivisionError
    async with sql.transaction():
        await store.starts.start(StartRequest("order", id="kept"), connection=sql)
        with pytest.raises(UnknownWorkflowError):
            await store.starts.start(StartRequest("nothing"), connection=sql)
        assert await claim_all(session) == {}
    assert list(await claim_all(session)) == ["kept"]
    await eventually(lambda: {version} in notifications)


async def test_start_and_signal_is_both_or_neither(store):
    session = await store.workers.join([await deploy(store, signals={"add": {"type": "integer"}})])
    with pytest.raises(InvalidInputError):
        await store.starts.start_and_signal(StartRequest("order", id="cart"), "add", raw("one"))
    with pytest.raises(RunNotFoundError):
        await store.runs.get("cart")

    requests = [StartRequest("order", raw(n), "cart") for n in range(3)]
    results = await asyncio.gather(*(store.starts.start_and_signal(r, "add", r.input) for r in requests))
    assert sorted(result.created for result in results) == [False, False, True]
    leased = await claim_one(session)
    assert sorted(plain(signal.payload) for signal in await leased.messages()) == [0, 1, 2]
    await leased.complete()
    with pytest.raises(RunEndedError):
        await store.starts.start_and_signal(requests[0], "add", raw(1))


async def test_an_imported_journal_makes_one_run_with_its_review(store, session):
    journal = [
        e.RunStarted(0, "a", "order", V1, e.NULL, "s", 1, 2),
        e.ReviewRequested(0, "refund", "", raw(9)),
    ]
    results = [await store.starts.import_journal(StartRequest("order", id="a"), journal) for _ in range(2)]
    assert [(r.created, r.run.events, r.run.generation) for r in results] == [(True, 2, 2), (False, 2, 2)]
    assert (await session.load((await claim_one(session)).claim)).events == journal
    assert [review.name for review in (await store.reviews.list()).items] == ["refund"]
