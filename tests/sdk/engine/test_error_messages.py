"""A workflow may catch Outlast's refusal of a call and use its text, so that text is the same in a replay."""

import functools

import pytest

import outlast
from outlast.testing import Simulation
from tests.support.probe import step, steps


class Thing:
    pass


channel = outlast.Channel("channel", int, reply=int)


@outlast.activity
async def takes_table(table: dict[str, int]) -> None: ...


SLIPS = {
    "compensation": lambda: outlast.compensation(lambda: None),
    "compensation of a partial": lambda: outlast.compensation(functools.partial(step, Thing())),
    "compensate": lambda: outlast.compensate(Thing()),
    "child": lambda: outlast.start_child(Thing()),
    "child's id": lambda: outlast.start_child(steps, [], id=Thing()),
    "sleep": lambda: outlast.sleep(Thing()),
    "signal's name": lambda: outlast.signal(Thing()),
    "signal's long name": lambda: outlast.signal(["x" * 5, Thing()]),
    "signal's type": lambda: outlast.signal("name", Thing()),
    "signal's timeout": lambda: outlast.signal("name", timeout=Thing()),
    "send_signal": lambda: outlast.send_signal(Thing(), "name"),
    "request": lambda: outlast.request(Thing(), channel, 1),
    "request's start": lambda: outlast.request("id", channel, 1, start=Thing()),
    "fan_out": lambda: outlast.fan_out(step, [], limit=Thing()),
    "retry": lambda: step.options(retry=Thing()),
    "non_retryable": lambda: outlast.Retry(non_retryable=[Thing()]),
    "argument": lambda: step(Thing()),
    "argument's key": lambda: takes_table({Thing(): 1}),
    "state's key": lambda: outlast.publish({Thing(): float("nan")}),
    "phase": lambda: outlast.phase(Thing()),
    "inbox": lambda: anext(aiter(outlast.inbox(Thing()))),
}


@outlast.workflow
async def reports(slip: str) -> str:
    try:
        await SLIPS[slip]()
    except (TypeError, ValueError, outlast.CodecError) as error:
        return await step(str(error))
    raise AssertionError("the call was accepted")


@pytest.mark.parametrize("slip", SLIPS)
async def test_a_refusal_holds_no_memory_address(slip):
    async with Simulation(crash=True) as simulation:
        assert " at 0x" not in await simulation.run(reports, slip)


async def test_text_that_looks_like_an_address_is_quoted_whole(simulation):
    @outlast.workflow
    async def sleeps() -> None:
        await outlast.sleep("<job at 0x1f>")

    with pytest.raises(outlast.RunFailedError, match="'<job at 0x1f>' is not a duration"):
        await simulation.run(sleeps)
