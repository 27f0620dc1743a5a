"""Generated workflows fail at random places, are healed and retried, and must do each thing once."""

import asyncio
import os
import random
from collections import Counter

import pytest

import outlast
from outlast.testing import Simulation
from tests.support import ledger
from tests.support.ledger import do, look_up

SEEDS = int(os.environ.get("OUTLAST_TEST_SEEDS", "150"))
BLOCKS = ("sequence", "gather", "group", "collect", "fan_out", "child", "timeout", "alert", "finally")
LEAVES = ("do", "do", "look_up", "derived", "sleep", "signal", "token", "stamped")


def generate(rng, names, depth=0):
    name = f"s{next(names)}"
    if depth == 3 or (depth and rng.random() < 0.45):
        return [rng.choice(LEAVES), name, []]
    return [rng.choice(BLOCKS), name, [generate(rng, names, depth + 1) for _ in range(rng.randint(1, 3))]]


def walk(node):
    yield node
    for part in node[2]:
        yield from walk(part)


async def collect(parts):
    results, errors = [], []
    for part in parts:
        try:
            results.append(await perform(part))
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return results


async def perform(node):
    kind, name, parts = node
    match kind:
        case "do":
            return await do(name)
        case "look_up":
            return await look_up(name)
        case "derived":
            return await do(f"{name} again", await look_up(name))
        case "token":
            return await do(name, outlast.side_effect(lambda: os.urandom(4).hex()))
        case "stamped":
            return await do(name, outlast.now().isoformat())
        case "sleep":
            return await outlast.sleep("1m")
        case "signal":
            return await outlast.signal(name)
        case "gather":
            return await asyncio.gather(*map(perform, parts))
        case "group":
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(perform(part)) for part in parts]
            return [task.result() for task in tasks]
        case "collect":
            return await collect(parts)
        case "fan_out":
            return await outlast.fan_out(perform, parts, limit=2)
        case "child":
            return await program(["sequence", name, parts])
        case "timeout":
            async with asyncio.timeout(3600):
                return [await perform(part) for part in parts]
        case "alert":
            try:
                return [await perform(part) for part in parts]
            except Exception:
                await do(f"alert {name}")
                raise
        case "finally":
            try:
                return [await perform(part) for part in parts]
            finally:
                await do(f"close {name}")
    return [await perform(part) for part in parts]


@outlast.workflow
async def program(tree: list) -> object:
    return await perform(tree)


async def advance(simulation, tree, signalled):
    """Lets every run go as far as it can. Each run is sent each signal once."""
    names = [name for kind, name, _ in walk(tree) if kind == "signal"]
    for _ in range(30):
        for id in list(simulation._platform.runs):
            for name in names:
                if (id, name) not in signalled and not simulation._platform.runs[id].ending:
                    signalled.add((id, name))
                    await simulation.get(id).signal(name, name)
        await simulation.skip("1m")


async def outcome(tree, broken, rng, crash):
    """The result, or None if a call is held for a person."""
    ledger.reset(*broken)
    with Simulation(crash=crash) as simulation:
        run, signalled = await simulation.start(program, tree), set()
        for _ in range(40):
            await advance(simulation, tree, signalled)
            if run.status == "completed":
                return [await run.result()]
            if any(simulation.get(id).status == "blocked" for id in simulation._platform.runs):
                return None
            assert run.status == "failed"
            await simulation.skip(rng.choice(["1s", "2d"]))
            if ledger.broken:
                ledger.broken.remove(rng.choice(sorted(ledger.broken)))
            try:
                await run.retry()
            except outlast.RetryRefusedError as refusal:
                await run.retry(accept=[step.accept for step in refusal.steps])
    raise AssertionError("the retries do not come to an end")


@pytest.mark.parametrize("first", range(0, SEEDS, 50))
async def test_a_healed_run_ends_as_one_that_never_failed(first, caplog):
    caplog.set_level("CRITICAL")
    healed = 0
    for seed in range(first, first + 50):
        rng = random.Random(seed)
        tree = generate(rng, iter(range(1000)))
        expected = await outcome(tree, (), rng, crash=False)
        effects = list(ledger.done)
        breakable = [each for each in effects if not each.startswith("close")]
        broken = rng.sample(breakable, min(len(breakable), rng.randint(1, 3)))

        result = await outcome(tree, broken, rng, crash=seed % 5 == 0)
        done = Counter(each for each in ledger.done if not each.startswith("alert"))
        if seed % 5 == 0:  # A crash loses the results in flight, whose calls repeat with their keys.
            done = Counter({each: len(ledger.keys[each]) for each in done})
        assert max(done.values(), default=1) == 1, f"seed {seed}: {tree} did {done}"
        if result is None:
            kinds = {kind for kind, _, _ in walk(tree)}
            assert kinds & {"stamped", "token", "signal"}, f"seed {seed}: {tree} is held with no cause"
        else:
            assert (result, done) == (expected, Counter(effects)), f"seed {seed}: {tree}"
            healed += bool(broken)
    assert healed > 25
