"""Starting children, and what their parents learn of them."""

from typing import Any

import outlast


@outlast.workflow
async def listener() -> str:
    word = await outlast.signal("word", str)
    if word == "fail":
        raise LookupError("asked to")
    return word


@outlast.workflow
async def pair() -> tuple[int, int]:
    return 1, 2


async def outcome_of(child):
    try:
        return await child
    except outlast.ChildError as error:
        return f"{error.type}: {error.message}"


async def test_a_parent_gets_its_childs_result_failure_or_cancel(platform):
    @outlast.workflow
    async def parent() -> list[str]:
        seen = []
        for which, word in [(listener, "one"), ("listener", "fail"), (listener, None)]:
            child = await outlast.start_child(which)
            await (child.signal("word", word) if word else child.cancel())
            seen.append(f"{child.id} {await outcome_of(child)}")
        return seen

    await platform.deploy(listener, parent)
    assert await platform.run(parent, id="p") == [
        "p~0 one",
        "p~2 LookupError: asked to",
        "p~4 Cancelled: its parent cancelled it",
    ]
    statuses = [(await platform.get(f"p~{n}").describe()).status for n in (0, 2, 4)]
    assert statuses == ["completed", "failed", "cancelled"]


async def test_a_name_means_the_deployed_workflow_and_gives_plain_data(platform):
    @outlast.workflow(name="pair")
    async def deployed() -> tuple[int, int]:
        return 3, 4

    @outlast.workflow
    async def parent() -> str:
        return repr([await pair(), await (await outlast.start_child("pair")), await pair()])

    await platform.deploy(deployed, parent)
    assert await platform.run(parent) == "[(1, 2), [3, 4], (1, 2)]"


async def test_a_child_cannot_have_a_taken_id_or_a_name_that_is_not_deployed(platform):
    @outlast.workflow
    async def parent() -> list[Any]:
        await pair()  # That does not deploy it.
        starts = [(pair, "p"), ("pair", None), ("nobody", "p")]
        return [await outcome_of(await outlast.start_child(which, id=id)) for which, id in starts]

    taken, only_referred_to, unknown = await platform.run(parent, id="p")
    assert taken == 'ConflictError: the run id "p" is taken'
    assert only_referred_to.startswith('UnknownWorkflowError: no version of "pair" takes new runs')
    assert unknown.startswith('UnknownWorkflowError: no version of "nobody" takes new runs')


async def test_a_child_by_name_fails_on_an_input_that_does_not_fit(platform):
    @outlast.workflow
    async def typed(n: int) -> int:
        return n

    @outlast.workflow
    async def parent() -> Any:
        return await outcome_of(await outlast.start_child("typed", "many"))

    await platform.deploy(typed, parent)
    assert (await platform.run(parent)).startswith("CodecError: input: ")


async def test_a_child_goes_on_when_its_parent_completes_or_fails(platform):
    @outlast.workflow
    async def parent(fails: bool) -> None:
        await outlast.start_child(listener, id=f"child of {fails}")
        if fails:
            raise LookupError

    for fails in (False, True):
        await (await platform.start(parent, fails)).reaches("failed" if fails else "completed")
        child = platform.get(f"child of {fails}")
        await child.reaches("waiting")
        await child.signal("word", "alive")
        assert await child.result() == "alive"


async def test_a_parent_waits_through_its_childs_generations(platform):
    @outlast.workflow
    async def countdown(n: int) -> int:
        return outlast.continue_as_new(n - 1) if n else outlast.info().generation

    @outlast.workflow
    async def parent() -> int:
        return await countdown(2)

    assert await platform.run(parent) == 2
