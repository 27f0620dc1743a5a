"""Seeded random workflows: one interpreter, and programs for it made of every effect and combinator."""

import asyncio
import random
from typing import Any

import outlast
from outlast.testing import Simulation

TWICE = outlast.Retry(max_attempts=2, initial=0)
halve = outlast.Channel("halve", int, reply=int)


@outlast.activity(retry=TWICE)
async def quick(n: int, failures: int) -> int:
    if outlast.activity_info().attempt <= failures:
        raise ConnectionError(f"failure for {n}")
    return n * 2


@outlast.activity(retry=outlast.Retry(max_attempts=3, initial=2))
async def slow(n: int, failures: int) -> int:
    return await quick(n, failures)


@outlast.activity(retry=TWICE)
async def undo(n: int) -> None:
    if n % 5 == 0:
        raise ValueError("cannot undo")


@outlast.workflow
async def interpret(program: list[Any]) -> list[Any]:
    generation = outlast.info().generation
    result = await _caught(program)
    if program[0] == "again" and generation == 0:
        outlast.continue_as_new(program)
    return [generation, result]


async def _caught(node):
    try:
        return await _evaluate(*node)
    except (outlast.OutlastError, TimeoutError, ExceptionGroup) as error:
        return type(error).__name__


async def _answer_requests(idle):
    async for message in outlast.inbox(halve, idle=idle):
        if message.payload % 2:
            message.refuse("it is odd")
        else:
            message.reply(message.payload // 2)


async def _evaluate(kind, n, *parts):
    match kind:
        case "quick" | "slow":
            return await (quick if kind == "quick" else slow)(n, n % 7 // 2)
        case "sleep":
            await (outlast.sleep if n % 2 else asyncio.sleep)(n % 9)
            return outlast.now().isoformat()
        case "signal":
            return await outlast.signal("ab"[n % 2], int, timeout=n % 11)
        case "review":
            return (await outlast.review({"n": n}, timeout=n % 5)).approved
        case "chance":
            return [str(outlast.uuid4()), outlast.random(), str(outlast.today())]
        case "side_effect":
            return outlast.side_effect(lambda: 100 // (n % 4))
        case "marks":
            outlast.publish({"n": n})
            outlast.phase(f"phase {n % 3}")
            return outlast.patched(f"patch {n % 3}")
        case "send":
            return await outlast.send_signal(outlast.info().run_id if n % 3 else "nobody", "ab"[n % 2], n)
        case "request":
            asked = outlast.request(outlast.info().run_id if n % 5 else "nobody", halve, n, timeout=n % 4 + 1)
            return await asyncio.gather(asked, _answer_requests(idle=n % 3 + 1))
        case "child":
            return await interpret(["sequence", n, *parts])
        case "handle":
            child = await outlast.start_child(interpret, ["sequence", n, *parts])
            await (child.cancel() if n % 2 else child.signal("a", n))
            return await child
        case "sequence" | "again":
            return [await _caught(part) for part in parts]
        case "gather":
            return await asyncio.gather(*map(_caught, parts))
        case "fan_out":
            return await outlast.fan_out(_caught, parts, limit=2)
        case "group":
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(_evaluate(*part)) for part in parts]
            return [task.result() for task in tasks]
        case "race":
            tasks = {asyncio.create_task(_caught(part)) for part in parts}
            done, pending = await asyncio.wait(tasks, timeout=n % 6, return_when=asyncio.FIRST_COMPLETED)
            for task in pending:
                task.cancel()
            return [task.result() for task in done]
        case "as_completed":
            return [await first for first in asyncio.as_completed(map(_caught, parts), timeout=n % 20)]
        case "wait_for":
            return await asyncio.wait_for(_evaluate("sequence", n, *parts), n % 8)
        case "timeout":
            async with asyncio.timeout(n % 8):
                return await _evaluate("gather", n, *parts)
        case "saga":
            async with outlast.saga(parallel=n % 2 == 0):
                for index, part in enumerate(parts):
                    outlast.compensation(undo, n + index)
                    await _evaluate(*part)
            return "kept"
        case "lock":
            lock, order = (asyncio.Lock() if n % 2 else asyncio.Semaphore(2)), []

            async def locked(part):
                async with lock:
                    order.append(await _caught(part))

            await asyncio.gather(*map(locked, parts))
            return order
        case "queue":
            queue, go = asyncio.Queue(1), asyncio.Event()

            async def produce(part):
                await go.wait()
                await queue.put(await _caught(part))

            producers = asyncio.gather(*map(produce, parts))
            go.set()
            taken = [await queue.get() for _ in parts]
            await producers
            return taken
    raise AssertionError(kind)


# Programs made only of these have one result, however their effects are timed.
UNTIMED = (["quick", "quick", "side_effect", "marks"], ["sequence", "gather", "fan_out", "child"])
ALL = (
    [*UNTIMED[0], "slow", "slow", "sleep", "signal", "review", "chance", "send", "request"],
    [*UNTIMED[1], "handle", "group", "race", "as_completed", "wait_for", "timeout", "saga", "lock", "queue"],
)


def program(seed, kinds=ALL):
    chance = random.Random(seed)
    leaves, branches = kinds

    def node(depth):
        n = chance.randrange(100)
        if depth == 0 or chance.random() < 0.3:
            return [chance.choice(leaves), n]
        return [chance.choice(branches), n, *(node(depth - 1) for _ in range(chance.randint(1, 3)))]

    return [chance.choice(["sequence", "sequence", "sequence", "again"]), 0, node(3), node(2), node(2)]


async def simulate(seed, crash=False):
    """Runs a program to its end among seeded signals, decisions and cancels. Returns its run."""
    chance = random.Random(-seed)
    with Simulation(crash=crash) as simulation:
        simulation.stub(slow, slow.fn, takes=3)
        run = await simulation.start(interpret, program(seed))
        for n in range(8):
            await simulation.skip(chance.randrange(4))
            happening = chance.random()
            if run.status in ("completed", "failed", "cancelled"):
                break
            if happening < 0.03:
                await run.cancel()
            elif _awaits_review(run):
                await run.decide(happening < 0.5)
            elif happening < 0.6:
                await run.signal(chance.choice("ab"), n)
        await simulation.skip("1d")
        return run


def _awaits_review(run):
    cursor = outlast.Snapshot.of(run.history).cursor
    return cursor is not None and cursor.kind == "review"
