"""What each release stored still opens and finishes, and what it offered is still there."""

import json
import re
import secrets
from decimal import Decimal
from pathlib import Path

import asyncpg
import pytest

import outlast
from outlast.testing import assert_replays
from outlast_store import DirectClient, migrate
from tests.releases import flows, record, surface
from tests.support.workers import Workers, sample

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/database.sql"))
FIRST = ["1.50"]
BEFORE_THE_SIGNAL = {
    "review": [*FIRST, "True"],
    "child": [*FIRST, *FIRST, "below"],
    "compacted": [*FIRST, "18.00"],
    **dict.fromkeys(["signal", "timer", "continued", "paused", "delayed"], FIRST),
    **{kind: [*FIRST, "2"] for kind in ("retrying", "failed", "in flight")},
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def executed(monkeypatch):
    names = []

    async def step(name: str) -> Decimal:
        names.append(name)
        return Decimal("1.50" if name == "first" else 2)

    flows.step.signature  # noqa: B018 - read from the real function, before it is replaced
    monkeypatch.setattr(flows.step, "fn", step)
    return names


def test_there_is_a_release_to_hold_to():
    assert RELEASES


def test_its_migrations_are_unchanged(release):
    assert json.loads((release / "migrations.json").read_text()).items() <= record.migrations().items()


def test_nothing_that_it_offered_is_gone(release):
    now = surface.documents()
    recorded = {path.stem: json.loads(path.read_text()) for path in (release / "surface").iterdir()}
    assert recorded.keys() >= {"openapi", "python", "commands", "chart-values"}
    assert surface.facts(recorded) - surface.facts(json.loads(json.dumps(now))) == set()


@pytest.mark.parametrize("kind", record.WAITING)
def test_its_history_files_replay(release, kind):
    assert_replays(flows.released, release / "histories" / f"{kind}.json")


async def test_its_tokens_resume(release, executed):
    for kind, token in json.loads((release / "tokens.json").read_text()).items():
        snapshot = outlast.Snapshot.deserialize(token, key="a key")
        if kind == "child":  # A signal reaches only the run at the top, so the child is cancelled instead.
            assert (await outlast.resume(flows.released, snapshot, cancel=True)).status == "cancelled"
            continue
        approval = True if kind == "review" else None
        outcome = await outlast.resume(flows.released, snapshot, {"go": "now"}, approval)
        assert outcome.result == [*BEFORE_THE_SIGNAL[kind], "now"]
    assert executed == []


async def test_its_database_migrates_and_every_open_run_finishes(release, database_url, executed):
    schema = f"release_{secrets.token_hex(6)}"
    connection = await asyncpg.connect(database_url)
    dump = (release / "database.sql").read_text()
    await connection.execute(re.sub(r'"?outlast"?(?=\.)|(?<=SCHEMA )outlast', schema, dump))
    await migrate(database_url, schema)
    await connection.execute(
        f"create or replace function {schema}.clock() returns timestamptz language sql stable "
        "return statement_timestamp() + interval '2 hours'"
    )
    await connection.close()

    workers = Workers(database_url, schema)
    async with DirectClient(database_url, schema=schema) as client:
        worker = await workers.start(flows.released, promote=False)
        assert [run.id async for run in client.runs(metadata={"shop": "seven"})] == ["delayed"]
        assert not await client.handle("unread").signal("go", "unread", key="once")
        await client.handle("failed").retry()
        await client.handle("paused").resume("none")
        await client.handle("review").approve(1)
        await client.handle("saga").cancel()
        await client.handle("child~1").signal("go", "below")
        for id, before in BEFORE_THE_SIGNAL.items():
            await client.handle(id).signal("go", "now")
            assert await client.handle(id).result(60) == [*before, "now"], id
        assert await client.handle("unread").result(60) == [*FIRST, "unread"]
        assert await client.handle("ended").result() == [*FIRST, "long ago"]
        assert (await client.handle("saga").wait(60)).status == "cancelled"
    await workers.close()
    assert sorted(executed) == ["failed", "first", "first", "in flight", "retrying", "undo"]
    assert sample(worker, "snapshots_total", outcome="unreadable") == 0
