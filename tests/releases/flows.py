"""The code behind every release's fixtures. Their runs are pinned to its hashes: add, but never edit."""

import asyncio
from decimal import Decimal

import outlast


@outlast.activity(retry=outlast.Retry(max_attempts=2, initial="1h"))
async def step(name: str) -> Decimal:
    raise NotImplementedError("the recorder and the tests each give this a body")


@outlast.workflow(snapshot_threshold=20)
async def released(kind: str) -> list[str]:
    """Stands, when it is recorded, at the kind of effect that its input names."""
    seen = [str(await step("first"))]
    match kind:
        case "timer":
            await outlast.sleep("1h")
        case "review":
            seen.append(str(bool(await outlast.review({"cents": 5}))))
        case "child":
            seen += await released("signal")
        case "continued":
            outlast.continue_as_new("signal")
        case "compacted":
            seen.append(str(sum(await outlast.fan_out(step, "abcdefghijkl", limit=1))))
        case "saga":
            async with outlast.saga():
                outlast.compensation(step, "undo")
                await asyncio.Event().wait()
        case "retrying" | "failed" | "in flight":
            seen.append(str(await step(kind)))
    outlast.publish(outlast.patched("marked") and outlast.side_effect(lambda: kind))
    return [*seen, await outlast.signal("go", str)]
