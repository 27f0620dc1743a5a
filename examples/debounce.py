"""Rebuilds a search index once the edits have paused for a minute, however many there were.

An editor that sends a request is told when its page can be found. One that sends a signal does not wait.
"""

import ledger

import outlast

edited = outlast.Channel("edited", str, reply=int)
LARGEST_BATCH = 1_000


@outlast.activity
def rebuild(pages: list[str]) -> None:
    ledger.record("rebuilt", pages=pages)


@outlast.workflow
async def indexer(builds: int = 0) -> None:
    """Each reply is the number of the build that holds the edit."""
    batch = [await anext(outlast.inbox(edited))]
    async for message in outlast.inbox(edited, idle="1m"):
        batch.append(message)
        if len(batch) == LARGEST_BATCH:
            break
    await rebuild(sorted({message.payload for message in batch}))
    for message in batch:
        message.reply(builds + 1)
    outlast.continue_as_new(builds + 1)
