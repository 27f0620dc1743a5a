"""Makes every call of one kind of client, and checks each answer. A release's own Python runs this file.

python client_calls.py Client|SyncClient|DirectClient
"""

import asyncio
import inspect
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import asyncpg
from flows import order

import outlast
from outlast_store import DirectClient

TIMEOUT = 90
offered, called = set(), set()


class Awaitable:
    """A client or a handle of any kind, whose calls are all awaited, and noted in `called`."""

    def __init__(self, inner, kind):
        self._inner, self._kind = inner, kind
        offered.update((kind, name) for name, _ in inspect.getmembers(inner, callable) if name[0] != "_")

    def __getattr__(self, name):
        found = getattr(self._inner, name)
        if not callable(found):
            return found

        async def call(*arguments, **options):
            called.add((self._kind, name))
            answer = found(*arguments, **options)
            if inspect.isawaitable(answer):
                answer = await answer
            if hasattr(answer, "__anext__"):
                answer = [item async for item in answer]
            if isinstance(answer, list) or inspect.isgenerator(answer):
                return [wrapped(item) for item in answer]
            return wrapped(answer)

        return call


def wrapped(answer):
    return Awaitable(answer, "handle") if type(answer).__name__.endswith("RunHandle") else answer


@contextmanager
def raises(error_type):
    try:
        yield
    except error_type:
        return
    raise AssertionError(f"no {error_type.__name__} was raised")


async def reaches(handle, status):
    async with asyncio.timeout(TIMEOUT):
        while (run := await handle.describe()).status != status:
            await asyncio.sleep(0.02)
    return run


async def waiting(client, state, **options):
    handle = await client.start(order, state, **options)
    await reaches(handle, "waiting")
    return handle


async def starts(client, done):
    assert await client.run(order, "none", id="run") == done
    assert not (await client.start(order, "none", id="run")).created
    assert await (await client.handle("run", order)).result() == done
    with raises(outlast.ConflictError):
        await client.start(order, "signal", id="run")

    handles = await client.start_many(order, ["none"] * 3, ["a", "b", "c"], metadata={"batch": "1"})
    assert [await handle.result(TIMEOUT) for handle in handles] == [done] * 3
    with raises(outlast.BatchRefusedError):
        await client.start_many(order, ["none", "signal"], ["d", "a"])

    both = await client.signal_with_start(order, "signal", id="both", signal="go", key="once")
    assert await both.result(TIMEOUT) == done

    version = (await both.describe()).version
    options = {"delay": "1h", "priority": 3, "timeout": "2h", "version": version, "checkpoint": "none"}
    later = await (await client.start(order, "none", **options)).wait(0.05)
    assert (later.ended, later.priority, later.version) == (False, 3, version)
    assert later.wake_at > later.created_at


async def listings(client):
    assert {run.id for run in await client.runs(metadata={"batch": "1"})} == {"a", "b", "c"}
    assert len(await client.runs(workflow="order", status="completed", limit=2)) == 2
    (listed,) = [each for each in await client.workflows() if each.name == "order"]
    found = await client.workflow("order")
    assert (listed.name, [version.hash for version in found.versions]) == ("order", [listed.current])


async def signals_and_snapshots(client, done):
    handle = await waiting(client, "signal", id="original")
    assert await handle.state() == {"state": "signal"}
    assert [wait.name for wait in (await handle.describe()).waiting_on] == ["go"]
    assert (await handle.snapshot()).run_id == "original"
    token = (await handle.export()).token

    assert await handle.signal("other", {"n": 1}, key="once")
    assert not await handle.signal("other", {"n": 1}, key="once")
    with raises(outlast.StaleRevisionError):
        await handle.signal("go", revision=1_000_000)
    await handle.pause()
    await reaches(handle, "paused")
    await handle.signal("go")
    await handle.resume()
    assert await handle.result(TIMEOUT) == done
    assert {"signal", "pause", "resume"} <= {action.action for action in await handle.actions()}
    events = [type(event).__name__ for event in await handle.events()]
    assert (events[0], events[-1]) == ("RunStarted", "RunCompleted"), events

    # An imported run keeps its id, so the original has to go first.
    prune = [Path(sys.executable).with_name("outlast"), "prune", "--older-than=0.001s"]
    subprocess.run(prune, check=True, stdout=subprocess.DEVNULL)
    copy = await client.import_run(token, order)
    await copy.signal("go")
    assert (copy.created, await copy.result(TIMEOUT)) == (True, done)


async def endings(client, done):
    for stop in ("cancel", "terminate"):
        handle = await waiting(client, "signal")
        await getattr(handle, stop)("not wanted")
        with raises(outlast.RunCancelledError):
            await handle.result(TIMEOUT)
        with raises(outlast.RunEndedError):
            await handle.signal("go")

    failing = await client.start(order, "failed")
    with raises(outlast.RunFailedError):
        await failing.result(TIMEOUT)
    Path("gate").touch()
    await failing.retry()
    assert await failing.result(TIMEOUT) == done


async def reviews(client, done):
    for decide, status, result in (("approve", "approved", done), ("deny", "denied", [])):
        handle = await waiting(client, "review")
        (review,) = await client.reviews(run_id=handle.id)
        assert json.loads(bytes(review.subject)) == {"cents": 5}
        decided = await getattr(handle, decide)(review.id, "looked at")
        assert (decided.status, decided.reason) == (status, "looked at")
        assert await handle.result(TIMEOUT) == result


async def refusals(client):
    with raises(outlast.RunNotFoundError):
        await (await client.handle("missing")).describe()
    with raises(outlast.UnknownWorkflowError):
        await client.start("missing")
    with raises(outlast.InvalidInputError):
        await client.start("order", 5)


async def joined_transaction(client, done):
    connection = await asyncpg.connect(os.environ["OUTLAST_DATABASE_URL"])
    async with connection.transaction():
        handle = await client.start(order, "signal", id="joined", connection=connection)
        assert await client.signal("joined", "go", connection=connection)
    await connection.close()
    assert await handle.result(TIMEOUT) == done


def connect(kind):
    if kind != "DirectClient":
        return getattr(outlast, kind)(os.environ["OUTLAST_URL"], os.environ["OUTLAST_TOKEN"])
    return DirectClient(
        os.environ["OUTLAST_DATABASE_URL"],
        schema=os.environ["OUTLAST_DATABASE_SCHEMA"],
        actor="the-release",
        signing_key=os.environ["OUTLAST_SIGNING_KEY"],
    )


async def main(kind):
    client, done = Awaitable(connect(kind), "client"), [os.environ["WORKER_PREFIX"]] * 2
    await starts(client, done)
    await listings(client)
    await signals_and_snapshots(client, done)
    await endings(client, done)
    await reviews(client, done)
    await refusals(client)
    if kind == "DirectClient":
        await joined_transaction(client, done)
    await client.close()
    print(json.dumps({"module": outlast.__file__, "not_called": sorted(offered - called)}))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
