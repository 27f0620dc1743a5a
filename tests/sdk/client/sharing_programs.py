"""Programs that share one client between processes, event loops and threads.

Run as `sharing_programs.py CLIENT GATEWAY DATABASE SCHEMA`. It prints nothing if all is well.
"""

import asyncio
import contextlib
import functools
import gc
import inspect
import os
import random
import selectors
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import uvloop

import outlast
from outlast_store import DirectClient

# The programs check that connections are kept, so none may expire while a slow child process runs.
httpx.Limits = functools.partial(httpx.Limits, keepalive_expiry=None)

kind, gateway, database, schema = sys.argv[1:]
client = DirectClient(database, schema=schema) if kind == "DirectClient" else getattr(outlast, kind)(gateway)


async def done(call):
    return await call if inspect.isawaitable(call) else call


async def use(id):
    handle = await done(client.start("order", id, id=id))
    assert await done(handle.signal("go"))
    run = await done(handle.wait("10ms"))
    assert (run.id, bytes(run.input)) == (id, f'"{id}"'.encode())
    return handle


def ports():
    """The local ports of this process's open TCP connections."""
    return {each.laddr.port for each in psutil.Process().net_connections() if each.status == "ESTABLISHED"}


def in_bare_loop(coroutine):
    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(coroutine)
    finally:
        loop.close()


def loops_in_turn():
    for number, run in enumerate([asyncio.run, in_bare_loop, uvloop.run]):
        handle = run(use(f"run-{number}"))
        assert run(done(handle.describe())).id == handle.id
        gc.collect()
        assert len(ports()) == (kind == "SyncClient")


def iterator_over_loops():
    async def next_id():
        return (next(runs) if kind == "SyncClient" else await anext(runs)).id

    runs = client.runs()
    assert [asyncio.run(next_id()), asyncio.run(next_id())] == ["run-2", "run-1"]


def loops_at_once():
    together = threading.Barrier(4)

    async def use_twice(id):
        await use(f"{id}-a")
        together.wait(60)
        await use(f"{id}-b")

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda id: asyncio.run(use_twice(id)), "abcd"))


def forks():
    """Each child unwinds the parent's running loop, uses and closes the client, and exits in full."""
    parent = os.getpid()

    async def fork_children():
        handle = await use("parent")
        await done(handle.wait("300ms"))  # DirectClient is listening by now.
        before = ports()
        for _ in range(2):
            if not (child := os.fork()):
                return handle
            assert os.waitpid(child, 0)[1] == 0
        await use("parent-again")
        assert before <= ports()
        return None

    async def in_child(handle):
        inherited = ports()
        assert (await done(handle.describe())).id == "parent"
        assert ports() - inherited
        await use(f"child-{os.getpid()}")
        await done(client.close())

    # Closing a loop that uses epoll would unregister the parent's own wake-up pipe, whatever a client does.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.PollSelector())) as runner:
        handle = runner.run(fork_children())
    if os.getpid() != parent:
        asyncio.run(in_child(handle))
        gc.collect()
        sys.exit()


def forks_beside_threads():
    """The forks catch other threads at any point of a call."""
    handle, stop = asyncio.run(use("parent")), threading.Event()

    async def read(until):
        for _ in range(10_000):
            assert (await done(handle.describe())).id == "parent"
            ready.set()
            if until.is_set():
                return

    ready = threading.Event()
    with ThreadPoolExecutor(2) as threads:
        readers = [threads.submit(asyncio.run, read(stop)) for _ in range(2)]
        ready.wait(60)
        try:
            for number in range(4):
                if not (child := os.fork()):
                    signal.alarm(60)
                    gc.collect()
                    os._exit(asyncio.run(use(f"child-{number}")).id != f"child-{number}")
                assert os.waitpid(child, 0)[1] == 0
        finally:
            stop.set()
        for reader in readers:
            reader.result()


def interrupts():
    """Raises KeyboardInterrupt at a random function call inside each read."""
    first, second = (client.start("order", id=id) for id in ("first", "second"))
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        # Not as httpcore releases a lock: its own clean-up then waits for that lock, until a second Ctrl-C.
        if frame.f_code.co_qualname in ("Lock.__exit__", "ThreadLock.__exit__"):
            return
        calls += 1
        if calls == interrupt_at:
            raise KeyboardInterrupt

    def traced_read():
        sys.settrace(count)
        try:
            first.describe()
        finally:
            sys.settrace(None)

    interrupt_at = None
    traced_read()
    sys.unraisablehook = lambda _: None  # An interrupt may land in a finalizer, or orphan a new socket.
    for interrupt_at in random.Random(0).sample(range(1, calls), 60):  # noqa: B007 - `count` reads it
        calls = 0
        with contextlib.suppress(KeyboardInterrupt):
            traced_read()
        assert second.describe().id == "second"
    gc.collect()
    assert len(ports()) == 1


loops_in_turn()
iterator_over_loops()
loops_at_once()
forks()
forks_beside_threads()
if kind == "SyncClient":
    interrupts()
asyncio.run(done(client.close()))
assert not ports()
