"""A saga undoes every branch that took effect, or the run says what was left."""

import asyncio
import contextlib
import dataclasses

import pytest

import outlast
from outlast._model import events as e
from tests.support.probe import executed, open_gate, step
from tests.support.storage import eventually


async def book(what):
    await step(what)
    outlast.compensation(step, f"undo {what}")
    await step(f"confirm {what}")


async def sold_out():
    await outlast.signal("sold out")
    raise KeyError("flight")


async def by_gather(*branches):
    await asyncio.gather(*branches)


async def by_tasks(*branches):
    for task in reversed([asyncio.create_task(branch) for branch in branches]):
        await task


async def by_group(*branches):
    async with asyncio.TaskGroup() as group:
        for branch in branches:
            group.create_task(branch)


async def in_a_groups_body(own, failing):
    async with asyncio.TaskGroup() as group:
        group.create_task(failing)
        await own


async def by_fan_out(*branches):
    await outlast.fan_out(lambda branch: branch, branches)


async def nested(own, failing):
    await by_gather(by_group(by_gather(own)), failing)


FORMS = {
    form.__name__: form for form in (by_gather, by_tasks, by_group, in_a_groups_body, by_fan_out, nested)
}


@outlast.workflow
async def trip(form: str) -> None:
    async with outlast.saga():
        await book("car")
        await FORMS[form](book("gated hotel"), sold_out())


async def fail_the_other_branch(run):
    async def grace_has_begun():
        return any(isinstance(event, e.TimerStarted) for event in await run.history())

    await eventually(lambda: executed["gated hotel"])
    await run.signal("sold out")
    await eventually(grace_has_begun)


@pytest.mark.parametrize("form", FORMS)
async def test_a_step_in_flight_finishes_and_is_undone_and_its_branch_goes_no_further(platform, form):
    run = await platform.start(trip, form)
    await fail_the_other_branch(run)
    open_gate("gated hotel")
    failure = await run.failure()
    assert "KeyError" in (failure.type, failure.cause and failure.cause.type)
    assert list(executed) == ["car", "confirm car", "gated hotel", "undo gated hotel", "undo car"]
    assert set(executed.values()) == {1}


async def test_a_step_that_outlasts_the_grace_period_is_named_in_the_runs_error(platform):
    @outlast.workflow
    async def retrying() -> None:
        async with outlast.saga():
            await book("car")
            await by_group(step.options(retry=outlast.Retry(initial="1d"))("broken hotel"), sold_out())

    run = await platform.start(retrying)
    await run.reaches("retrying")
    await run.signal("sold out")
    (note,) = (await run.failure()).notes
    assert note == "step was still running when its saga gave up on it, and may have taken effect"
    assert executed["undo car"] == 1


async def test_a_child_that_completes_despite_the_cancel_is_undone(platform):
    @outlast.workflow
    async def stubborn() -> None:
        try:
            await outlast.signal("never")
        except asyncio.CancelledError:
            await step("booked anyway")

    async def by_child():
        await stubborn()
        outlast.compensation(step, "undo child")

    @outlast.workflow
    async def parent() -> None:
        async with outlast.saga():
            await by_group(by_child(), sold_out())

    run = await platform.start(parent)
    await platform.get("run-1~0").reaches("waiting")
    await run.signal("sold out")
    await run.reaches("failed")
    assert list(executed) == ["booked anyway", "undo child"]


async def test_a_branch_that_ignores_the_cancel_only_delays_the_undoing(platform):
    async def deaf():
        while True:
            try:
                await outlast.signal("never")
            except asyncio.CancelledError:
                continue

    @outlast.workflow
    async def beside_a_loop() -> None:
        async with outlast.saga():
            await book("car")
            await by_gather(deaf(), sold_out())

    run = await platform.start(beside_a_loop)
    await run.signal("sold out")
    assert (await run.failure()).type == "KeyError"
    assert executed["undo car"] == 1


async def test_a_task_that_outlives_its_block_registers_with_the_enclosing_saga(platform):
    @outlast.workflow
    async def late() -> None:
        async with outlast.saga():
            async with outlast.saga():
                task = asyncio.create_task(book("hotel"))
            await task
            raise KeyError

    await (await platform.start(late)).failure()
    assert executed["undo hotel"] == 1


@dataclasses.dataclass(frozen=True)
class SoldOutError(Exception):
    item: str


async def test_an_error_that_cannot_be_changed_leaves_a_saga_as_it_is(platform):
    undone = []

    @outlast.activity
    async def release(item: str) -> None:
        undone.append(item)

    @outlast.saga()
    async def reserve(item):
        outlast.compensation(release, item)
        async with outlast.saga():
            raise SoldOutError(item)

    @outlast.workflow
    async def order() -> list[str]:
        missing = []
        for item in ("tea", "jam"):
            try:
                await reserve(item)
            except SoldOutError as error:
                missing.append(error.item)
        return missing

    assert await platform.run(order) == undone == ["tea", "jam"]


UNREAD = (
    "a saga failed before it read the result of {}, which took effect and may have no compensation; "
    "register it in the task that calls the step"
)


async def not_undone(run, status="failed"):
    return [each.message for each in (await run.reaches(status)).warnings if each.kind == "not_undone"]


@outlast.workflow
async def agency(what: str) -> None:
    await step(what)


async def after_gather(what):
    await asyncio.gather(step(what), sold_out())
    outlast.compensation(step, f"undo {what}")


async def as_completed(what):
    for next_result in asyncio.as_completed([step(what), sold_out()]):
        await next_result
        outlast.compensation(step, f"undo {what}")


async def after_a_task(what):
    task = asyncio.create_task(step(what))
    await sold_out()
    await task
    outlast.compensation(step, f"undo {what}")


async def after_a_group(what):
    await by_group(step(what), sold_out())
    outlast.compensation(step, f"undo {what}")


async def after_fan_out(what):
    await outlast.fan_out(lambda call: call, [step(what), sold_out()])
    outlast.compensation(step, f"undo {what}")


async def through_a_helper(what):
    async def helper():
        async with outlast.saga():
            return await asyncio.gather(step(what))

    await asyncio.gather(helper(), sold_out())
    outlast.compensation(step, f"undo {what}")


TOO_LATE = {
    form.__name__: form
    for form in (after_gather, as_completed, after_a_task, after_a_group, after_fan_out, through_a_helper)
}


@outlast.workflow
async def registers_too_late(form: str) -> None:
    async with outlast.saga():
        await asyncio.gather(step("car"), step("boat"))
        outlast.compensation(step, "undo car")
        outlast.compensation(step, "undo boat")
        await TOO_LATE[form]("gated hotel")


@pytest.mark.parametrize("_open_platform", ["crashing"], indirect=True)
@pytest.mark.parametrize("form", TOO_LATE)
async def test_a_step_whose_result_the_saga_never_read_is_named(platform, form):
    run = await platform.start(registers_too_late, form)
    if form == "through_a_helper":  # A helper that is still at work is cancelled, and its own saga fails.
        await eventually(lambda: executed["gated hotel"])
        open_gate("gated hotel")
        await run.reaches("waiting")
        await run.signal("sold out")
    else:
        await fail_the_other_branch(run)
        open_gate("gated hotel")
    assert await not_undone(run) == [UNREAD.format("step")]
    assert set(executed) == {"car", "boat", "gated hotel", "undo boat", "undo car"}


async def test_a_child_is_named_too_and_a_replay_of_a_caught_failure_finds_it_again(platform):
    @outlast.workflow
    async def goes_on() -> None:
        with contextlib.suppress(KeyError):
            async with outlast.saga():
                task = asyncio.create_task(agency("hotel"))
                await asyncio.wait([task])
                raise KeyError
        await outlast.sleep("1d")

    run = await platform.start(goes_on)
    await run.result()
    assert await not_undone(run, "completed") == [UNREAD.format("agency")]


@pytest.mark.parametrize("_open_platform", ["crashing"], indirect=True)
async def test_results_that_were_read_and_branches_that_compensate_give_no_warning(platform):
    async def looks_and_fails():
        await step("look")
        await sold_out()

    @outlast.workflow
    async def careful() -> None:
        async with outlast.saga():
            await asyncio.gather(step("price"), step("weather"))
            await asyncio.create_task(step("rate"))
            await by_group(step("mail"))
            await outlast.fan_out(step, ["text"])
            for next_result in asyncio.as_completed([step("seats")]):
                await next_result
            await asyncio.gather(book("hotel"), looks_and_fails())

    run = await platform.start(careful)
    await run.reaches("waiting")
    await run.signal("sold out")
    await run.failure()
    assert executed["undo hotel"] == 1
    assert await not_undone(run) == []


@pytest.mark.parametrize("_open_platform", ["crashing"], indirect=True)
async def test_compensations_that_were_registered_beforehand_give_no_warning(platform):
    @outlast.workflow
    async def beforehand() -> None:
        async with outlast.saga():
            outlast.compensation(step, "undo hotel")
            await asyncio.gather(step("hotel"), sold_out())

    run = await platform.start(beforehand)
    await run.reaches("waiting")
    await run.signal("sold out")
    await run.failure()
    assert list(executed) == ["hotel", "undo hotel"]
    assert await not_undone(run) == []


@outlast.workflow
async def without_a_saga(ending: str) -> None:
    async with outlast.saga():
        await book("car")
    if ending != "fails after a saga":
        await book("hotel")
    if ending == "compensates":
        await outlast.compensate_all()
    if ending == "is cancelled":
        await outlast.signal("never")
    if ending != "completes":
        raise KeyError


@pytest.mark.parametrize(
    ("ending", "status", "warns"),
    [
        ("fails", "failed", True),
        ("is cancelled", "cancelled", True),
        ("completes", "completed", False),
        ("compensates", "failed", False),
        ("fails after a saga", "failed", False),
    ],
)
async def test_a_compensation_outside_any_saga_that_never_ran_is_named(platform, ending, status, warns):
    run = await platform.start(without_a_saga, ending)
    if ending == "is cancelled":
        await run.reaches("waiting")
        await run.cancel()
    message = (
        "the compensation step never ran, as it was registered outside any saga; "
        "use `async with outlast.saga()`, or call outlast.compensate_all()"
    )
    assert await not_undone(run, status) == [message] * warns
    assert executed["undo hotel"] == (ending == "compensates")


@outlast.workflow
async def with_an_earlier_task(case: str) -> None:
    orders = asyncio.Queue()

    async def clerk():
        while True:
            await book(await orders.get())
            orders.task_done()

    async def order(what):
        orders.put_nowait(what)
        await orders.join()

    async with outlast.saga() if case == "started in an earlier saga" else contextlib.nullcontext():
        task = asyncio.create_task(clerk())
    if case == "books beforehand":
        await order("hotel")
    with contextlib.suppress(KeyError):
        async with outlast.saga():
            if case != "books beforehand":
                await order("hotel")
            if case != "succeeds":
                raise KeyError
    if case == "compensates":
        await outlast.compensate_all()
    task.cancel()


@pytest.mark.parametrize(
    ("case", "warns"),
    [
        ("started outside", True),
        ("started in an earlier saga", True),
        ("books beforehand", False),
        ("succeeds", False),
        ("compensates", False),
    ],
)
async def test_a_failed_saga_names_what_an_earlier_task_registered_meanwhile(platform, case, warns):
    run = await platform.start(with_an_earlier_task, case)
    message = (
        "a saga failed without running the compensation step, which was registered meanwhile by a task "
        "from outside it; start that task inside the saga's block, or call outlast.compensate_all() after it"
    )
    assert await not_undone(run, "completed") == [message] * warns
    assert executed["undo hotel"] == (case == "compensates")
