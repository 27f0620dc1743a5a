"""A handle reaches only the child that it started, and never another run that has the child's id."""

import pytest

import outlast


@outlast.workflow
async def owner() -> str:
    return await outlast.signal("word", str)


@outlast.workflow
async def meddler(how: str) -> str:
    if how == "own":
        await outlast.start_child(owner, id="taken", detached=True)
    child = await outlast.start_child(owner, id="taken")
    if how == "signal":
        try:
            await child.signal("word", "from the meddler")
        except outlast.SignalError as error:
            return f"{error.type}: {error.message}"
    await child.cancel()
    return "cancelled"


@pytest.mark.parametrize(
    ("how", "result"),
    [
        ("cancel", "cancelled"),
        ("own", "cancelled"),
        ("signal", 'ConflictError: the run id "taken" belongs to another run than this child'),
    ],
)
async def test_a_child_that_could_not_start_is_no_way_to_the_run_that_has_its_id(platform, how, result):
    if how != "own":
        await platform.start(owner, id="taken")
    assert await platform.run(meddler, how) == result
    await platform.get("taken").signal("word", "mine")
    assert await platform.get("taken").result() == "mine"


async def test_a_warning_shows_on_the_run_and_stays_after_its_end(platform):
    @outlast.workflow
    async def careless() -> None:
        await outlast.start_child(owner, id="taken")
        await outlast.signal("finished")

    await platform.start(owner, id="taken")
    run = await platform.start(careless)
    await platform.skip("1s")
    (warning,) = (await run.reaches("waiting")).warnings
    assert warning.kind == "unawaited_child" and "that run id is taken" in warning.message
    await run.signal("finished")
    assert (await run.reaches("completed")).warnings == (warning,)


async def test_a_warning_that_no_longer_holds_is_gone_from_the_ended_run(platform):
    @outlast.workflow
    async def late() -> None:
        child = await outlast.start_child(owner, id="taken")
        await outlast.signal("finished")
        child.exception()

    await platform.start(owner, id="taken")
    run = await platform.start(late)
    await platform.skip("1s")
    assert (await run.reaches("waiting")).warnings
    await run.signal("finished")
    assert (await run.reaches("completed")).warnings == ()
