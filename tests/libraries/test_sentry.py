import json
import subprocess
import sys

import pytest

import outlast
from tests.libraries.conftest import PROGRAMS


def check(output, count):
    """Of a run for ann, which fails after three attempts, and then one for bob; and so `count` times."""
    events = [json.loads(line[6:]) for line in output.splitlines() if line.startswith("EVENT ")]
    assert len(events) == 2 * count
    for failure, message in zip(events[::2], events[1::2], strict=True):
        (error,) = failure["exception"]["values"]
        assert (error["type"], error["value"], failure["user"]) == ("KeyError", "'card'", {"id": "ann"})
        frames = error["stacktrace"]["frames"]
        assert (frames[0]["function"], frames[-1]["context_line"]) == ("bill", 'raise KeyError("card")')
        assert (failure["tags"]["outlast.workflow"], failure["tags"]["outlast.attempt"]) == ("bill", "3")
        assert [crumb["message"] for crumb in failure["breadcrumbs"]["values"]] == ["asked the bank"]
        assert (message["message"], message.get("user")) == ("bob paid late", None)
        assert message["tags"]["outlast.run"] != failure["tags"]["outlast.run"]
        assert not message["breadcrumbs"]["values"]


async def test_a_failed_run_is_one_event_and_each_attempt_has_its_own_scope(serve):
    worker = await serve("sentry_events")
    for number, way in enumerate(["def", "async"]):
        with pytest.raises(outlast.RunFailedError):
            await worker.run("bill", [way, "ann"])
        await worker.until(lambda number=number: worker.output().count("EVENT ") > 2 * number)
        await worker.run("bill", [way, "bob"])
    check(worker.output(), count=2)


IN_MEMORY = """
import asyncio, contextlib, outlast, outlast.testing
from sentry_events import bill

async def main():
    async with outlast.testing.Simulation() as simulation:
        for customer in ("ann", "bob"):
            with contextlib.suppress(outlast.RunFailedError):
                await simulation.run(bill, ("def", customer))
    for customer in ("ann", "bob"):
        outcome = await outlast.execute(bill, ("async", customer))
        while outcome.status == "retrying":
            outcome = await outlast.resume(bill, outcome.snapshot)

asyncio.run(main())
"""


def test_the_same_holds_in_the_test_kit_and_in_execute():
    check(subprocess.check_output([sys.executable, "-B", "-c", IN_MEMORY], cwd=PROGRAMS, text=True), count=2)
