"""A person retries a failed or blocked run."""

import asyncio

import pytest

import outlast
from tests.support import ledger
from tests.support.ledger import do, insist, look_up, pay


async def failed(platform, workflow, *broken, input=None):
    ledger.reset(*broken)
    run = await platform.start(workflow, *([] if input is None else [input]))
    await run.failure()
    ledger.broken.clear()
    return run


async def obstacles(run, **options):
    with pytest.raises(outlast.RetryRefusedError) as refusal:
        await run.retry(**options)
    return refusal.value.steps


async def retry_accepting_all(run):
    return await run.retry(accept=[step.accept for step in await obstacles(run)])


@outlast.workflow
async def payroll() -> list[str]:
    errors, paid = [], []
    for person in ("al", "bo", "cy", "di", "ed"):
        try:
            paid.append(await pay(f"pay {await look_up(person)}"))
        except outlast.ActivityError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return paid


async def test_a_loop_that_went_on_past_failures_pays_nobody_twice(platform):
    run = await failed(platform, payroll, "bo", "di")
    steps = await obstacles(run)
    assert [(step.name, step.why) for step in steps] == [
        ("look_up", "after_failure"),
        ("pay", "after_failure"),
    ] * 2
    assert (await run.describe()).status == "failed"

    plan = await run.retry(accept=["look_up", "pay"])
    assert (plan.kept_count, [step.name for step in plan.again]) == (6, ["look_up", "look_up"])
    assert await run.result() == ["pay al", "pay bo", "pay cy", "pay di", "pay ed"]
    assert len(ledger.done) == len(set(ledger.done)) == 10
    assert {len(keys) for keys in ledger.keys.values()} == {1}
    assert (await run.describe()).warnings == ()


@outlast.workflow
async def order() -> None:
    await do("charge")
    try:
        await do("ship")
    except outlast.ActivityError:
        await do("refund")
        raise
    await do("thank")


async def test_what_may_be_an_undoing_is_named_and_before_does_it_all_again(platform):
    run = await failed(platform, order, "ship")
    assert [(step.id, step.accept) for step in await obstacles(run)] == [(2, "2")]
    assert [step.id for step in await obstacles(run, before=1)] == [2], "the charge would be kept"

    await run.retry(before=0)
    await run.result()
    assert ledger.done == ["charge", "refund", "charge", "ship", "thank"]
    assert len(ledger.keys["charge"]) == len(ledger.keys["ship"]) == 2


async def test_a_step_of_the_failure_path_does_not_hold_up_its_namesake_on_another_line(platform):
    run = await failed(platform, order, "ship")
    await run.retry(accept=[2])
    await run.result()
    assert ledger.done == ["charge", "refund", "ship", "thank"]
    (warning,) = (await run.describe()).warnings
    assert (warning.kind, "do (2)" in warning.message) == ("left_over_steps", True)


@outlast.workflow
async def stamped() -> str:
    await outlast.sleep("1h")
    error = None
    try:
        await look_up("account")
    except outlast.ActivityError as caught:
        error = caught
    receipt = await do("charge", outlast.now().isoformat())
    if error:
        raise error
    return receipt


@pytest.mark.parametrize(("decision", "charges"), [("accept", 1), ("before", 2)])
async def test_a_call_that_may_repeat_a_step_with_other_arguments_waits_for_a_person(
    platform, decision, charges
):
    run = await failed(platform, stamped, "account")
    await platform.skip("1h")
    await retry_accepting_all(run)
    await run.reaches("blocked")
    assert ledger.done == ["charge", "account"]

    (step,) = await obstacles(run)
    assert (step.id, step.why) == (2, "in_doubt")
    assert "accept=[2]" in step.message and "before=3" in step.message
    await run.retry(**({"accept": [2]} if decision == "accept" else {"before": 3}))
    assert await run.result() == "charge"
    assert (ledger.done.count("charge"), ledger.done.count("account")) == (charges, 1)


@outlast.workflow
async def referenced(look_up_first: bool) -> None:
    errors = []
    for item in ("a", "b"):
        try:
            if look_up_first:
                await look_up(item)
            await do(f"send {item}", str(outlast.uuid4()))
        except outlast.ActivityError as error:
            errors.append(error)
    if errors:
        raise errors[0]


async def test_a_carried_step_is_asked_for_with_the_uuid_that_it_had(platform):
    run = await failed(platform, referenced, "send a", input=False)
    await retry_accepting_all(run)
    await run.result()
    assert ledger.done == ["send b", "send a"]


async def test_a_call_that_drew_the_uuid_of_its_carried_namesake_waits_for_a_person(platform):
    run = await failed(platform, referenced, "a", input=True)
    await retry_accepting_all(run)
    await run.reaches("blocked")
    (step,) = await obstacles(run)
    assert "both hold the same UUID" in step.message
    assert ledger.done == ["b", "send b", "a"]


@outlast.workflow
async def parcel(name: str) -> str:
    await do(f"pack {name}")
    await outlast.sleep("2h" if name == "slow" else "1h")
    return await do(f"ship {name}")


@outlast.workflow
async def shipment() -> list[str]:
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(parcel(name)) for name in ("quick", "slow")]
    return [task.result() for task in tasks]


@outlast.workflow
async def purchase() -> list[str]:
    await do("charge")
    return await shipment()


@pytest.mark.parametrize("named", ["run-1", "run-1~1~0"])
async def test_a_family_goes_on_together_with_the_siblings_that_the_failure_cancelled(platform, named):
    run = await failed(platform, purchase, "ship quick")
    await platform.get("run-1~1~1").reaches("cancelled")
    plan = await platform.get(named).retry()
    assert sorted(plan.runs) == ["run-1", "run-1~1", "run-1~1~0", "run-1~1~1"]
    assert await run.result() == ["ship quick", "ship slow"]
    assert sorted(ledger.done) == ["charge", "pack quick", "pack slow", "ship quick", "ship slow"]


@outlast.workflow
async def undone() -> None:
    async with outlast.saga():
        await do("charge")
        outlast.compensation(do, "refund")
        await parcel("quick")


async def test_a_child_is_not_retried_under_a_parent_that_has_undone_its_work(platform):
    await failed(platform, undone, "ship quick")
    (step,) = await obstacles(platform.get("run-1~1"))
    assert (step.run, step.why, step.accept) == ("run-1", "compensation", "run-1:2")
    assert (await platform.get("run-1~1").describe()).status == "failed"


@outlast.workflow
async def conversation() -> list[object]:
    error = None
    try:
        await look_up("account")
    except outlast.ActivityError as caught:
        error = caught
    child = await outlast.start_child(parcel, "slow")
    heard = [await outlast.signal("word", timeout="3h"), outlast.side_effect(lambda: bool(ledger.broken))]
    heard.append((await outlast.review("may I?")).approved)
    if error:
        raise error
    return [*heard, await outlast.signal("word"), await child]


async def test_signals_reviews_side_effects_and_running_children_are_carried_over(platform):
    ledger.reset("account")
    run = await platform.start(conversation)
    await run.signal("word", "one")
    await run.signal("word", "two")
    await platform.skip("1m")
    await run.decide(True)
    await run.reaches("failed")
    ledger.broken.clear()

    await retry_accepting_all(run)
    assert await run.result() == ["one", True, True, "two", "ship slow"]
    assert ledger.done == ["pack slow", "account", "ship slow"]


@outlast.workflow
async def impatient(what: str) -> object:
    await do("charge")
    if what == "signal":
        return await outlast.signal("go", timeout="1h")
    if what == "review":
        return (await outlast.review("may I?", timeout="1h")).approved
    async with asyncio.timeout(3600):
        return await outlast.signal("go")


@pytest.mark.parametrize("what", ["signal", "review", "scope"])
async def test_a_wait_that_timed_out_begins_again(platform, what):
    run = await failed(platform, impatient, input=what)
    await run.retry()
    await platform.skip("59m")
    await (run.decide(True) if what == "review" else run.signal("go", True))
    assert (await run.result(), ledger.done) == (True, ["charge"])


@outlast.workflow(timeout="1h")
async def limited() -> str:
    await do("charge")
    return await outlast.signal("go")


async def test_a_run_that_timed_out_gets_its_time_again(platform):
    run = await failed(platform, limited)
    await run.retry()
    await platform.skip("59m")
    await run.signal("go", "now")
    assert (await run.result(), ledger.done) == ("now", ["charge"])


@outlast.workflow
async def summary() -> list[str]:
    results = await asyncio.gather(*(do(name) for name in "abc"), return_exceptions=True)
    if failures := sum(isinstance(each, Exception) for each in results):
        raise RuntimeError(f"{failures} failed")
    return results


async def test_an_error_that_only_counts_failures_has_them_all_tried_again(platform):
    run = await failed(platform, summary, "a", "c")
    await run.retry()
    assert (await run.result(), sorted(ledger.done)) == (["a", "b", "c"], ["a", "b", "c"])


@outlast.workflow
async def wire() -> str:
    await do("check")
    return await pay("wire")


async def test_an_at_most_once_step_runs_again_only_when_before_names_it(platform):
    run = await failed(platform, wire, "wire")
    (step,) = await obstacles(run, accept=[1, "pay"])
    assert (step.why, step.accept, "before=1" in step.message) == ("at_most_once", None, True)
    with pytest.raises(outlast.InvalidInputError, match="no step 7"):
        await run.retry(before=7)
    await run.retry(before=1)
    assert (await run.result(), ledger.done) == ("wire", ["check", "wire"])


@outlast.workflow
async def divide(by: int) -> int:
    share = 12 // by
    await do("charge")
    return share // (by - 1)


async def test_an_input_is_replaced_only_where_no_step_is_kept(platform):
    run = await failed(platform, divide, input=0)
    await run.retry(input=1)
    await run.reaches("failed", generation=1)
    with pytest.raises(outlast.InvalidInputError, match=r"already reached step 0 \(do\)"):
        await run.retry(input=2)
    await run.retry(input=2, before=0)
    assert (await run.result(), ledger.done) == (6, ["charge", "charge"])


@outlast.workflow
async def patient() -> str:
    return await insist("call")


async def test_a_run_in_backoff_tries_now(platform):
    ledger.reset("call")
    run = await platform.start(patient)
    await run.reaches("retrying")
    ledger.broken.clear()
    await run.retry()
    await run.reaches("completed")
    with pytest.raises(outlast.ConflictError, match="failed, blocked or retrying"):
        await run.retry()


async def test_a_retry_that_fails_again_still_carries_all(platform):
    run = await failed(platform, payroll, "bo", "di")
    for still_broken in (["bo", "di"], ["di"], []):
        ledger.broken.update(still_broken)
        generation = (await run.describe()).generation
        await run.retry(accept=["look_up", "pay"])
        await run.reaches("failed" if still_broken else "completed", generation=generation + 1)
        ledger.broken.clear()
    assert len(ledger.done) == len(set(ledger.done)) == 10


async def buggy_branch():
    await do("weigh")
    return 1 // 0


async def refunding_branch():
    try:
        await outlast.sleep("1h")
    except asyncio.CancelledError:
        await do("refund")
        raise


@outlast.workflow
async def unwinding(how: str) -> None:
    await do("charge")
    if how == "saga":
        async with outlast.saga():
            outlast.compensation(do, "refund")
            await buggy_branch()
    elif how == "sibling":
        async with asyncio.TaskGroup() as group:
            group.create_task(refunding_branch())
            group.create_task(buggy_branch())
    try:
        await (do("ship") if how == "notice" else buggy_branch())
    finally:
        await do("refund")
        await do("notice")


@pytest.mark.parametrize("how", ["saga", "finally", "sibling", "notice"])
async def test_an_undoing_stands_in_the_way_whatever_was_raised_before_or_after_it(platform, how):
    run = await failed(platform, unwinding, "ship", "notice", input=how)
    (refund,) = [x.id for x in await run.history() if b"refund" in bytes(getattr(x, "input", b""))]
    for options in ({}, {"before": refund}, {"accept": ["refnd"]}):
        with pytest.raises(outlast.RetryRefusedError, match="before=0") as refusal:
            await run.retry(**options)
        assert [step.id for step in refusal.value.steps] == [refund]
    assert "'refnd'" in refusal.value.message


@outlast.workflow
async def share(by: int) -> list[int]:
    first = await outlast.signal("amount", int) // by
    return [first, await outlast.signal("amount", int)]


async def test_a_new_input_gets_the_signals_that_were_read(platform):
    run = await platform.start(share, 0)
    await run.signal("amount", 12)
    await run.reaches("failed")
    await run.retry(input=3)
    await run.signal("amount", 5)
    assert await run.result() == [4, 5]
