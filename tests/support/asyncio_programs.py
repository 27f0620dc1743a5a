"""Seeded programs of plain asyncio, and two ways to run them: on asyncio itself, and on the engine.

Every wait has its own random length, so no two things happen at one instant, where either order would be
right. Time is virtual on both.
"""

import asyncio
import contextlib
import contextvars
import random
import selectors
import sys
from typing import Any

import msgspec

import outlast
from outlast._engine.execution import Execution
from outlast._model import events as e
from outlast._model.rules import LATEST_RULES

label = contextvars.ContextVar("label", default=0)
_LEAVES = ["effect", "effect", "effect", "sleep", "raise", "read", "yield"]
_BRANCHES = [
    *("sequence", "gather", "gather_all", "group", "group_body", "race", "as_completed", "shield", "cancel"),
    *("timeout", "wait_for", "lock", "semaphore", "condition", "queue", "label", "manager", "all_tasks"),
    *("generator_whole", "generator_left", "generator_closed"),
    *(
        "finally",
        "finally_return",
        "except",
        "except_else",
        "except_star",
        "bare",
        "base",
        "reraise",
        "retry",
    ),
]
_LONG_AFTER_EVERYTHING = 1_000_000


def program(seed):
    """A tree of `[kind, milliseconds, *parts]`, and when to cancel it, if ever."""
    chance = random.Random(seed)

    def node(depth):
        milliseconds = chance.randrange(1, 2_000_000)
        if depth == 0 or chance.random() < 0.15:
            return [chance.choice(_LEAVES), milliseconds]
        return [chance.choice(_BRANCHES), milliseconds, node(depth - 1), node(depth - 1)]

    return ["sequence", 0, node(3), node(3)], chance.choice([None, None, chance.randrange(1, 5_000_000)])


class Interpreter:
    def __init__(self, effect):
        self.effect = effect

    async def main(self, tree):
        outcome = await self.outcome(tree)
        while True:  # Tasks that were left behind get to finish.
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(_LONG_AFTER_EVERYTHING)
                return outcome

    async def outcome(self, node):
        try:
            return await self.run(node)
        except BaseException as error:
            return _named(error)

    async def run(self, node):
        kind, ms, *parts = node
        return await getattr(self, f"on_{kind}")(ms, *parts)

    async def on_effect(self, ms):
        return await self.effect(ms)

    async def on_sleep(self, ms):
        return await asyncio.sleep(ms / 1000, "slept")

    async def on_raise(self, ms):
        await self.effect(ms)
        raise (ValueError, KeyError)[ms % 2]

    async def on_read(self, ms):
        await self.effect(ms)
        return label.get()

    async def on_yield(self, ms):
        await asyncio.sleep(0)
        return await self.effect(ms)

    async def on_sequence(self, ms, a, b):
        return [await self.run(a), await self.run(b)]

    async def on_gather(self, ms, a, b):
        return await asyncio.gather(self.run(a), self.run(b))

    async def on_gather_all(self, ms, a, b):
        results = await asyncio.gather(self.run(a), self.run(b), return_exceptions=True)
        return [_named(each) if isinstance(each, BaseException) else each for each in results]

    async def on_group(self, ms, a, b):
        async with self.task_group() as group:
            tasks = [group.create_task(self.run(a)), group.create_task(self.run(b))]
        return [task.cancelled() or task.result() for task in tasks]

    async def on_group_body(self, ms, a, b):
        async with self.task_group() as group:
            task = group.create_task(self.run(a))
            own = await self.run(b)
        return [task.cancelled() or task.result(), own]

    def task_group(self):
        return asyncio.TaskGroup()

    async def on_race(self, ms, a, b):
        tasks = [asyncio.create_task(self.outcome(a)), asyncio.create_task(self.outcome(b))]
        done, pending = await asyncio.wait(tasks, timeout=ms / 1000, return_when=asyncio.FIRST_COMPLETED)
        for task in pending:
            task.cancel()
        return [task.result() for task in tasks if task in done]

    async def on_as_completed(self, ms, a, b):
        tasks = [asyncio.create_task(self.run(a)), asyncio.create_task(self.run(b))]
        return [await first for first in asyncio.as_completed(tasks, timeout=2 * ms / 1000)]

    async def on_shield(self, ms, a, b):
        return [await asyncio.shield(self.run(a)), await self.run(b)]

    async def on_cancel(self, ms, a, b):
        task = asyncio.create_task(self.run(a))
        own = await self.run(b)
        task.cancel()
        return [own, await task]

    async def on_timeout(self, ms, a, b):
        async with asyncio.timeout(2 * ms / 1000):
            return [await self.run(a), await self.run(b)]

    async def on_wait_for(self, ms, a, b):
        task = asyncio.create_task(self.run(a))
        return [await asyncio.wait_for(asyncio.shield(task), ms / 1000), await self.run(b)]

    async def on_lock(self, ms, a, b, lock=asyncio.Lock):
        shared = lock()

        async def locked(part):
            async with shared:
                return await self.run(part)

        return await asyncio.gather(locked(a), locked(b))

    async def on_semaphore(self, ms, a, b):
        return await self.on_lock(ms, a, b, asyncio.Semaphore)

    async def on_condition(self, ms, a, b):
        changed, results = asyncio.Condition(), []

        async def produce():
            outcome = await self.outcome(a)
            async with changed:
                results.append(outcome)
                changed.notify_all()

        producer = asyncio.create_task(produce())
        async with changed:
            await changed.wait_for(lambda: results)
        return [results, await self.run(b), await producer]

    async def on_queue(self, ms, a, b):
        queue = asyncio.Queue(1)

        async def produce():
            for part in (a, b):
                await queue.put(await self.outcome(part))

        producer = asyncio.create_task(produce())
        return [await queue.get(), await self.effect(ms), await queue.get(), await producer]

    async def on_label(self, ms, a, b):
        token = label.set(ms)
        try:
            inside = await self.run(a)
        finally:
            label.reset(token)
        return [inside, await self.run(b)]

    async def on_manager(self, ms, a, b):
        @contextlib.asynccontextmanager
        async def managed():
            try:
                yield await self.effect(ms)
            finally:
                await self.run(b)

        async with managed() as entered:
            return [entered, await self.run(a)]

    async def on_all_tasks(self, ms, a, b):
        before = asyncio.all_tasks()
        tasks = [asyncio.create_task(self.outcome(a)), asyncio.create_task(self.outcome(b))]
        await asyncio.wait(asyncio.all_tasks() - before)
        return [asyncio.current_task() in before, *(task.result() for task in tasks)]

    async def pages(self, ms, a, b):
        try:
            yield await self.run(a)
            yield await self.effect(ms)
        finally:
            await self.run(b)

    async def on_generator_whole(self, *node):
        return [page async for page in self.pages(*node)]

    async def on_generator_left(self, ms, a, b):
        # Its clean-up reads no context variable: asyncio would use the context of whoever drops it.
        async for page in self.pages(ms, a, ["effect", b[1]]):
            return page
        return None

    async def on_generator_closed(self, *node):
        async with contextlib.aclosing(self.pages(*node)) as pages:
            return await anext(pages)

    async def on_finally(self, ms, a, b):
        try:
            return await self.run(a)
        finally:
            await self.run(b)

    async def on_finally_return(self, ms, a, b):
        try:
            await self.run(a)
        finally:
            return await self.run(b)  # noqa: B012

    async def on_except(self, ms, a, b):
        try:
            return await self.run(a)
        except Exception as error:
            return [_named(error), await self.run(b)]

    async def on_except_else(self, ms, a, b):
        try:
            first = await self.run(a)
        except (ValueError, TimeoutError):
            return "caught"
        else:
            return [first, await self.run(b)]

    async def on_except_star(self, ms, a, b):
        try:
            result = await self.run(a)
        except* ValueError:
            result = await self.run(b)
        return result

    async def on_bare(self, ms, a, b):
        try:
            return await self.run(a)
        except:  # noqa: E722
            return await self.run(b)

    async def on_base(self, ms, a, b):
        with contextlib.suppress(BaseException):
            await self.run(a)
        return await self.run(b)

    async def on_reraise(self, ms, a, b):
        try:
            return await self.run(a)
        except asyncio.CancelledError:
            await self.run(b)
            raise

    async def on_retry(self, ms, a, b):
        while True:
            try:
                return await asyncio.gather(self.run(a), self.effect(ms))
            except:  # noqa: E722
                a, b, ms = b, ["effect", ms // 3 + 1], ms + 7919


def _named(error):
    if isinstance(error, BaseExceptionGroup):
        return sorted(str(_named(each)) for each in error.exceptions)
    return type(error).__name__


class _VirtualLoop(asyncio.SelectorEventLoop):
    """Instead of waiting for its next timer, it jumps there."""

    def __init__(loop):
        loop.now = 0.0

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                assert timeout is not None, "the program waits for ever"
                loop.now += timeout
                return []

        super().__init__(Selector())
        loop._clock_resolution = 1e-6
        loop.set_exception_handler(lambda loop, context: None)

    def time(self):
        return self.now


class _WatchedGroup(asyncio.TaskGroup):
    """Notes when a group's errors meet a cancel from outside. Before Python 3.13 that loses the cancel."""

    async def __aenter__(self):
        self.cancels = asyncio.current_task().cancelling()
        return await super().__aenter__()

    async def __aexit__(self, *exception):
        try:
            return await super().__aexit__(*exception)
        except BaseExceptionGroup:
            self.ambiguous.append(asyncio.current_task().cancelling() > 0 and sys.version_info < (3, 13))
            raise


def on_asyncio(tree, cancel_at):
    """The result, and the effects that were done with their times. None where Python's releases disagree."""
    done, ambiguous = [], []

    async def effect(ms):
        await asyncio.sleep(ms / 1000)
        done.append((ms, round(asyncio.get_running_loop().time() * 1000)))
        return ms

    async def main():
        interpreter = Interpreter(effect)
        interpreter.task_group = type("Group", (_WatchedGroup,), {"ambiguous": ambiguous})
        if cancel_at is not None:
            asyncio.get_running_loop().call_at(cancel_at / 1000, asyncio.current_task().cancel)
        return await interpreter.main(tree)

    with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
        result = runner.run(main())
    return None if any(ambiguous) else (result, done)


@outlast.activity
async def effect(ms: int) -> int:
    raise AssertionError("`on_engine` answers in its place")


@outlast.workflow
async def interpreted(tree: list[Any]) -> Any:
    return await Interpreter(effect).main(tree)


def on_engine(tree, cancel_at):
    """As `on_asyncio`. After every input the run leaves memory, and is replayed, by turns from a snapshot."""
    input = e.Json(msgspec.json.encode(tree))
    event, journal, done = (
        e.RunStarted(0, "run", "interpreted", "", input, "seed", LATEST_RULES.number),
        [],
        [],
    )
    while True:
        with Execution(interpreted) as execution:
            execution.replay(outlast.Snapshot.of(journal).journal() if len(journal) % 2 else journal)
            journal += execution.apply(event)
            if execution.ending:
                assert isinstance(execution.ending, e.RunCompleted), execution.ending
                return msgspec.json.decode(execution.ending.result), done
            inputs = [_answer(entry) for entry in execution.open_effects.by_id.values()]
            if cancel_at is not None and not execution.cancel_request:
                inputs.append(e.CancelRequested(cancel_at))
        event = min(inputs, key=lambda input: input.at)
        if isinstance(event, e.EffectCompleted):
            done.append((int(bytes(event.value)), event.at))


def _answer(entry):
    if isinstance(request := entry.request, e.TimerStarted):
        return e.EffectElapsed(request.due, request.id)
    ms = msgspec.json.decode(request.input)["ms"]
    return e.EffectCompleted(entry.since + ms, request.id, e.Json(b"%d" % ms))
