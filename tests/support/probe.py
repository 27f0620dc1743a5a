"""An activity that a test steers by its argument, and workflows that call activities."""

import asyncio
import collections
from typing import Any

import outlast

executed = collections.Counter()
"""Attempts by name. `stopped NAME` counts those that were cancelled at a gate."""

_gates = collections.defaultdict(asyncio.Event)


def reset():
    executed.clear()
    _gates.clear()


def open_gate(name):
    _gates[name].set()


@outlast.activity(retry=outlast.Retry(max_attempts=2, initial=0.01))
async def step(name: str) -> str:
    """Returns the name in capitals. Until `open_gate(name)`, `gated...` waits and `broken...` fails."""
    executed[name] += 1
    if name.startswith("gated"):
        try:
            await _gates[name].wait()
        except asyncio.CancelledError:
            executed[f"stopped {name}"] += 1
            raise
    if name.startswith("broken") and not _gates[name].is_set():
        raise OSError(name)
    return name.upper()


@outlast.workflow
async def steps(names: list[str]) -> list[str]:
    """Each name is a `signal...` to wait for, an `undo...` to register, a `child NAME`, or else a `step`."""
    results = []
    async with outlast.saga():
        for name in names:
            if name.startswith("signal"):
                results.append(await outlast.signal(name, str))
            elif name.startswith("undo"):
                outlast.compensation(step, name)
            elif name.startswith("child"):
                results += await steps([name.removeprefix("child ")])
            else:
                results.append(await step(name))
    return results


def calling(activity, *args):
    """A workflow that returns the activity's result, or else the type and message of its error."""

    @outlast.workflow
    async def caller() -> Any:
        try:
            return await activity(*args)
        except outlast.ActivityError as error:
            return f"{error.type}: {error.message}"

    return caller
