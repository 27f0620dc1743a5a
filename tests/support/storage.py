"""Plays the worker's part by hand, for tests of the store."""

import asyncio
import hashlib
import inspect
import json
import time

from outlast._code.inspection import Inspection
from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast_store.leases.types import Commit

FAILURE = e.Failure("ValueError", "it broke")


def raw(value):
    return e.Json(json.dumps(value).encode())


def plain(payload):
    return json.loads(bytes(payload))


def hash_of(label):
    return hashlib.sha256(label.encode()).hexdigest()


V1, V2, V3 = map(hash_of, ("v1", "v2", "v3"))


async def eventually(condition, seconds=60):
    """Returns the first true value of `condition`, which may be async."""
    deadline = time.monotonic() + seconds
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"still not true: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(0.01)


async def deploy(store, hash=V1, workflow="order", current=True, reached=None, **fields):
    inspection = Inspection(
        workflow=workflow, hash=hash, entrypoint="flows:it", **{"input_schema": {}, **fields}
    )
    key = await store.versions.register(inspection, reached)
    if current:
        await store.versions.set_route(workflow, hash)
    return key


async def start(store, id=None, input=None, workflow="order", **fields):
    return (await store.starts.start(StartRequest(workflow, raw(input), id, **fields))).run


async def set_clock(sql, moment):
    """Stops the database's clock at a moment, given as text that Postgres reads."""
    await sql.execute(
        f"create or replace function clock() returns timestamptz language sql stable "
        f"return '{moment}'::timestamptz"
    )


async def advance_clock(sql, interval):
    await set_clock(sql, await sql.fetchval("select (clock() + $1::text::interval)::text", interval))


async def lock_waits(sql):
    return await sql.fetchval("select count(*) from pg_locks where not granted")


def child(effect, run_id, name="order", input=None, **fields):
    return e.ChildStarted(effect, name, "", run_id, raw(input), **fields)


async def join_as_first_release(store, sql, version):
    """A session that Postgres takes for a worker of release 0.1.0."""
    session = await store.workers.join([version], lease=3600)
    await sql.execute("update workers set rules = default where key = $1", session.key)
    return session


class LeasedRun:
    """A claimed run. It keeps count of its journal's length and the messages seen, as a worker does."""

    def __init__(self, session, claim):
        self.session, self.claim = session, claim
        self.length, self.seen = claim.length, claim.inbox_seen

    def next_commit(self, *events, **fields):
        claim = self.claim
        if self.length == 0:
            events = (e.RunStarted(0, claim.id, claim.workflow, V1, claim.input, "seed", 1), *events)
        fields.setdefault("outbound", [event for event in events if isinstance(event, e.Outbound)])
        return Commit(claim, self.length, events, self.seen, **fields)

    async def commit(self, *events, **fields):
        commit = self.next_commit(*events, **fields)
        committed = await self.session.commit(commit)
        if committed.outcome == "committed":
            self.length += len(commit.events)
        return committed

    async def sleep(self, *events, **fields):
        return await self.commit(*events, status="waiting", release=True, **fields)

    async def complete(self, result=None):
        return await self.commit(e.RunCompleted(raw(result)))

    async def messages(self):
        inbox = await self.session.read_inbox(self.claim)
        self.seen = inbox.seen
        return inbox.messages


async def claim_all(session, limit=1000):
    return {claim.id: LeasedRun(session, claim) for claim in (await session.claim(limit)).claims}


async def claim_one(session):
    (leased,) = (await claim_all(session)).values()
    return leased
