"""A request gets one answer, whether a client or a run sends it, and an inbox loop loses nothing."""

import asyncio
from datetime import UTC, datetime

import pydantic
import pytest

import outlast
from tests.support import probe
from tests.support.storage import eventually


class Deposit(pydantic.BaseModel):
    amount: int

    @pydantic.field_validator("amount")
    @classmethod
    def is_not_thirteen(cls, amount: int) -> int:
        if amount == 13:
            raise ValueError("unlucky")
        return amount


deposit = outlast.Channel("deposit", Deposit, reply=int)
roll_over = outlast.Channel("roll over")
ignore = outlast.Channel("ignore")
close = outlast.Channel("close")
opened = outlast.Channel("opened", reply=tuple[datetime, bytes])
MOMENT = datetime(2030, 1, 1, tzinfo=UTC)


@outlast.workflow
async def account(balance: int = 0) -> int:
    async for message in outlast.inbox(deposit, roll_over, ignore, close, opened, idle="30d"):
        if message.channel is close:
            break
        if message.channel is roll_over:
            outlast.continue_as_new(balance)
        if message.channel is opened:
            message.reply((MOMENT, b"\xff"))
        elif message.channel is deposit and message.payload.amount < 0:
            message.refuse("a deposit cannot be negative")
        elif message.channel is deposit:
            balance += message.payload.amount
            message.reply(balance)
    return balance


@outlast.workflow
async def late() -> list[str]:
    await outlast.signal("go")
    seen = []
    async for message in outlast.inbox(deposit, ignore, idle="1h"):
        seen.append(message.channel.name)
        message.reply(len(seen))
        if len(seen) == 3:
            break
    return seen


@outlast.workflow
async def asker(order: tuple[str, str, object]) -> object:
    try:
        return await outlast.request(*order)
    except outlast.RequestError as error:
        return f"{error.type}: {error.message}"


def kinds(view):
    return [warning.kind for warning in view.warnings]


async def test_one_key_gets_one_answer_also_after_continue_as_new_and_the_end(platform):
    run = await platform.start(account, 100)
    assert await run.request(deposit, Deposit(amount=5), key="a") == 105
    assert await run.request(opened) == (MOMENT, b"\xff")
    with pytest.raises(outlast.RequestRefusedError, match=r"^a deposit cannot be negative$"):
        await run.request(deposit, Deposit(amount=-1), key="b")
    with pytest.raises(outlast.ConflictError, match="read the request, and continued as new without"):
        await run.request(roll_over)
    assert await run.request(deposit, Deposit(amount=5), key="a") == 105
    assert await run.request("deposit", {"amount": 5}) == 110
    with pytest.raises(outlast.ConflictError, match="key 'a' was used for another payload"):
        await run.request(deposit, Deposit(amount=6), key="a")

    with pytest.raises(outlast.RunEndedError, match="ended without answering"):
        await run.request(close)
    assert await run.result() == 110
    assert await run.request(deposit, Deposit(amount=5), key="a") == 105
    with pytest.raises(outlast.RequestRefusedError):
        await run.request(deposit, Deposit(amount=-1), key="b")
    with pytest.raises(outlast.RunEndedError, match="has ended"):
        await run.request(deposit, Deposit(amount=1))


async def test_a_bad_request_is_refused_and_starts_no_run(platform):
    start = {"start": (account, 7)}
    with pytest.raises(outlast.RunNotFoundError):
        await platform.request("acct", deposit, Deposit(amount=1))
    with pytest.raises(outlast.InvalidInputError, match='channel "depot"; its channels: "close", "deposit"'):
        await platform.request("acct", "depot", **start)
    with pytest.raises(outlast.InvalidInputError, match=r"payload\.amount"):
        await platform.request("acct", deposit, {"amount": "many"}, **start)
    assert await platform.get("acct").describe() is None

    assert await platform.request("acct", deposit, Deposit(amount=1), **start) == 8
    with pytest.raises(outlast.InvalidInputError, match="unlucky"):
        await platform.request("acct", deposit, {"amount": 13})
    assert await platform.request("acct", deposit, Deposit(amount=1), start=(account, 500)) == 9


async def test_the_loop_takes_signals_and_requests_oldest_first_and_leaves_the_rest(platform):
    run = await platform.start(late)
    await run.signal(ignore)
    await run.leave_request(deposit, Deposit(amount=1), key="second")
    await run.signal("ignore")
    await run.leave_request(deposit, Deposit(amount=1), key="fourth")
    await run.signal("go")
    assert await run.result() == ["ignore", "deposit", "ignore"]
    assert await run.request(deposit, Deposit(amount=1), key="second") == 2
    with pytest.raises(outlast.RunEndedError, match="ended without answering"):
        await run.request(deposit, Deposit(amount=1), key="fourth")
    assert [(x.name, x.why) for x in await run.unread_signals()] == [("deposit", "run_ended")]


@outlast.workflow
async def restless(count: int = 0) -> int:
    if count == 0:
        await outlast.signal("deposit")
    async for message in outlast.inbox(deposit, idle="1h"):
        message.reply(count + 1)
        outlast.continue_as_new(count + 1)
    return count


async def test_unread_requests_go_on_to_the_next_generation_and_idle_ends_the_loop(platform):
    run = await platform.start(restless)
    with pytest.raises(outlast.InvalidInputError, match=r"outlast\.signal\(\), which cannot reply"):
        await run.request(deposit, Deposit(amount=1))
    await run.signal(deposit, Deposit(amount=1))
    for key in "abc":
        await run.leave_request(deposit, Deposit(amount=1), key=key)
    assert await run.result() == 3
    assert [await run.request(deposit, Deposit(amount=1), key=key) for key in "abc"] == [1, 2, 3]


@outlast.workflow
async def payer(amounts: list[int]) -> list[int]:
    return await asyncio.gather(
        *(outlast.request("shared", deposit, Deposit(amount=x), start=(account, 100)) for x in amounts)
    )


async def test_runs_ask_each_other_and_learn_why_there_is_no_reply(platform):
    assert await platform.run(payer, [1, 2]) == [101, 103]
    for order, expected in [
        (("shared", "deposit", {"amount": -1}), "RequestRefusedError: a deposit cannot be negative"),
        (("shared", "deposit", {"amount": 13}), "InvalidInputError: payload.amount: Value error, unlucky"),
        (
            ("shared", "depot", None),
            'InvalidInputError: run "shared" has no inbox loop over a channel "depot"',
        ),
        (("nobody", "deposit", None), 'RunNotFoundError: there is no run "nobody"'),
        (("shared", "close", None), 'RunEndedError: run "shared" ended without answering'),
        (("shared", "close", None), 'RunEndedError: run "shared" has ended'),
    ]:
        assert await platform.run(asker, order) == expected


@outlast.workflow
async def founder(order: tuple[str, str]) -> object:
    workflow, channel = order
    try:
        return await outlast.request("new", channel, {"amount": 1}, start=(workflow, 10))
    except outlast.RequestError as error:
        return error.type


async def test_a_run_starts_a_deployed_workflow_only_together_with_its_request(platform):
    await platform.deploy(account)
    assert await platform.run(founder, ("nothing", "deposit")) == "UnknownWorkflowError"
    assert await platform.run(founder, ("account", "depot")) == "InvalidInputError"
    assert await platform.get("new").describe() is None
    assert await platform.run(founder, ("account", "deposit")) == 11


@outlast.workflow(timeout="1h")
async def mute() -> None:
    async for _ in outlast.inbox(ignore):
        pass


@outlast.workflow
async def impatient() -> list[str]:
    errors = []
    for timeout in ("10m", None):
        try:
            await outlast.request("mute", ignore, start=mute, timeout=timeout)
        except (TimeoutError, outlast.RequestError) as error:
            errors.append(str(error))
    return errors


async def test_a_forgotten_answer_is_shown_and_a_timeout_frees_the_caller(platform):
    run = await platform.start(impatient)

    async def is_shown():
        return (view := await platform.get("mute").describe()) and kinds(view) == ["unanswered_request"]

    await eventually(is_shown)
    assert await run.result() == [
        "run 'mute' did not answer 'ignore' within 600s",
        'request ignore failed: RunEndedError: run "mute" ended without answering',
    ]


@outlast.workflow
async def boss() -> object:
    answer = await asker((outlast.info().run_id, "ignore", None))
    async for message in outlast.inbox(ignore):
        message.reply()
    return answer


async def test_runs_that_wait_for_each_other_say_so(platform):
    await platform.start(boss, id="boss")

    async def warnings():
        return (view := await platform.get("boss~0").describe()) and view.warnings

    (warning,) = await eventually(warnings)
    assert warning.kind == "request_deadlock" and "'boss~0' -> 'boss' -> 'boss~0'" in warning.message


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def book(amount: int) -> int:
    probe.executed[amount] += 1
    if amount == 2 and probe.executed[2] == 1:
        raise RuntimeError("the ledger is down")
    return amount * 10


@outlast.workflow
async def clerk(apologises: bool) -> None:
    async for message in outlast.inbox(deposit, idle="1h"):
        try:
            message.reply(await book(message.payload.amount))
        except outlast.ActivityError:
            if apologises:
                message.refuse("try later")
            raise


@outlast.workflow
async def customer() -> int:
    return await outlast.request("clerk", deposit, Deposit(amount=2))


async def test_a_retry_answers_what_the_failure_left_open_and_repeats_nothing(platform):
    run = await platform.start(clerk, False, id="clerk")
    assert await run.request(deposit, Deposit(amount=1), key="a") == 10
    caller = await platform.start(customer)
    assert (await caller.failure()).type == "RequestError"

    await run.retry()
    assert await run.request(deposit, Deposit(amount=3)) == 30
    await caller.retry()
    assert await caller.result() == 20
    assert await run.request(deposit, Deposit(amount=1), key="a") == 10
    assert probe.executed == {1: 1, 2: 2, 3: 1}


async def test_a_refusal_after_the_failure_stands_in_the_way_of_a_retry_and_is_never_taken_back(platform):
    run = await platform.start(clerk, True)
    with pytest.raises(outlast.RequestRefusedError):
        await run.request(deposit, Deposit(amount=2), key="a")
    await run.reaches("failed")
    with pytest.raises(outlast.RetryRefusedError, match="answered a request after the failure"):
        await run.retry()

    await run.retry(accept=["deposit"])
    assert await run.request(deposit, Deposit(amount=3)) == 30
    with pytest.raises(outlast.RequestRefusedError, match="try later"):
        await run.request(deposit, Deposit(amount=2), key="a")
    assert kinds(await run.reaches("waiting")) == ["changed_answer"]


@outlast.workflow
async def divider(by: int) -> None:
    message = await anext(outlast.inbox(deposit))
    message.reply(message.payload.amount // by)
    message.refuse("a second answer")


async def test_a_retry_with_a_new_input_reads_the_request_again_and_a_second_answer_is_an_error(platform):
    run = await platform.start(divider, 0)
    with pytest.raises(outlast.RunEndedError):
        await run.request(deposit, Deposit(amount=6), key="a")
    await run.retry(input=2)
    assert await run.request(deposit, Deposit(amount=6), key="a") == 3
    assert "takes one answer" in (await run.failure()).message
