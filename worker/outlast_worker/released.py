"""Finds the hashes that release 0.1.0 gives a worker's code, unless the database has them already.

A token of that release may be imported at any time, by a gateway that has no code. So each source's released
hash is stored although nothing may carry it yet. Computing it is slow, and imports modules that the workflow
never uses, so only a source's first worker does it, in a child process.
"""

import asyncio
import contextlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from outlast._code import Inspected, digest_of_source, released_hash
from outlast_store import Store

_CHILD_SECONDS = 120

_Hashes = dict[str, str | None]


@dataclass(frozen=True)
class Released:
    hash: str | None
    """None if that release could not have served the workflow."""
    source: str
    """The digest of the source that has this hash."""


async def find_released(
    store: Store, workflows: Mapping[str, Inspected], *, fork: bool
) -> dict[str, Released]:
    """By each workflow's name in the code. Empty if there is nothing new to store.

    Call it before anything more of the project is imported or opened, since that may change the hashes.
    """
    served = {
        each.inspection.workflow: each.workflows[each.inspection.workflow] for each in workflows.values()
    }
    sources = {name: digest_of_source(workflow) for name, workflow in served.items()}
    known = [
        await store.contents.knows_released_hash(
            name, each.inspection.hash, sources[each.inspection.workflow]
        )
        for name, each in workflows.items()
    ]
    if all(known):
        return {}

    def compute() -> _Hashes:
        # All, and in this order, as that release did: what one imports may count for the next.
        return {name: released_hash(workflow) for name, workflow in served.items()}

    hashes = (await _in_a_child(compute) if fork else None) or compute()
    return {name: Released(hashes[name], sources[name]) for name in served}


async def _in_a_child(compute: Callable[[], _Hashes]) -> _Hashes | None:
    """None if the child gives no answer, as when it was forked while another thread held a lock."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    with receiver, sender:
        try:
            child = os.fork()
        except OSError:
            return None
        if child == 0:
            try:
                sender.send(compute())
            finally:
                os._exit(0)
        sender.close()
        try:
            return receiver.recv() if await asyncio.to_thread(receiver.poll, _CHILD_SECONDS) else None
        except EOFError:
            return None
        finally:
            # A project that ignores SIGCHLD has had the child reaped for it.
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
