"""`execute`, `resume` and tokens."""

import asyncio
import base64
import contextlib
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import outlast
from outlast import Snapshot

PREFIX = "outlast:snapshot:v1:"
executed = []


@pytest.fixture(autouse=True)
def _nothing_executed():
    executed.clear()


@pytest.fixture
def skip(monkeypatch):
    def skip(**span):
        later = int((datetime.now(UTC) + timedelta(**span)).timestamp() * 1000)
        monkeypatch.setattr("outlast._memory.platform.MemoryPlatform.now", lambda self: later)

    return skip


@outlast.activity(retry=outlast.Retry(initial="1h", jitter=0))
async def price(item: str) -> Decimal:
    executed.append(item)
    if item == "flaky" and outlast.activity_info().attempt == 1:
        raise ConnectionError("down")
    if item == "unknown":
        raise outlast.NonRetryableError("no such item")
    return Decimal("1.50")


@outlast.workflow
async def order(item: str) -> Decimal:
    each = await price(item)
    outlast.publish({"each": each})
    count = await outlast.signal("count", int, timeout="1d")
    return each * count if await outlast.review({"count": count}, timeout="1d") else Decimal(0)


@outlast.workflow
async def basket() -> list[Decimal]:
    return await asyncio.gather(price("flaky"), approved_price())


@outlast.workflow
async def approved_price() -> Decimal:
    await outlast.review("first")
    return await price("child")


async def test_a_run_pauses_and_resumes_from_its_object_dict_and_token():
    first = await outlast.execute(order, "tea", id="o-1", metadata={"shop": 7})
    snapshot = first.snapshot
    assert (first.status, snapshot.cursor.kind, snapshot.cursor.name) == ("paused", "signal", "count")
    assert (snapshot.outputs, snapshot.state) == ({"price": "1.50"}, {"each": "1.50"})
    assert snapshot.serialize().startswith(PREFIX)

    wrapped = "\n".join(snapshot.serialize()[n : n + 60] for n in range(0, len(snapshot.serialize()), 60))
    for form in (snapshot, json.loads(json.dumps(snapshot.to_dict())), f"\ufeff  {wrapped}\r\n"):
        second = await outlast.resume(order, form, signals={"count": 3})
        assert second.reviews == (outlast.Review("o-1~3", "review", {"count": 3}),)
        last = await outlast.resume(order, second.snapshot, approval=True)
        assert (last.status, last.result, last.snapshot.revision) == ("completed", Decimal("4.50"), 3)
        assert last.snapshot.to_dict()["metadata"] == {"shop": 7}
    assert executed == ["tea"]


async def test_a_token_resumes_in_another_process():
    token = (await outlast.execute(order, "tea")).snapshot.serialize()
    program = (
        "import asyncio, sys, outlast, outlast._targets as targets; "
        "(order,) = targets.load_target(sys.argv[1] + ':order'); "
        "print(asyncio.run(outlast.resume(order, input(), {'count': 2})).snapshot.serialize())"
    )
    there = subprocess.run(
        [sys.executable, "-c", program, __file__], input=token, text=True, stdout=subprocess.PIPE
    )
    assert (await outlast.resume(order, there.stdout, approval={"approved": True})).result == 3


async def test_it_never_sleeps_through_a_retry_and_says_when_to_come_back(skip):
    first = await outlast.execute(order, "flaky")
    retry = first.snapshot.retry
    assert (first.status, retry.activity, retry.attempts) == ("retrying", "price", 1)
    assert first.snapshot.resume_at == retry.retry_at > datetime.now(UTC) + timedelta(minutes=59)
    assert (await outlast.resume(order, first.snapshot)).status == "retrying"
    assert executed == ["flaky"]
    skip(hours=1)
    assert (await outlast.resume(order, first.snapshot)).snapshot.cursor.name == "count"


async def test_a_signal_after_the_timeout_is_too_late(skip):
    first = await outlast.execute(order, "tea")
    skip(days=2)
    late = await outlast.resume(order, first.snapshot, {"count": 1})
    assert (late.status, late.error.type) == ("failed", "TimeoutError")
    assert [signal.why for signal in late.unread_signals] == ["run_ended"]
    assert [warning.kind for warning in late.warnings] == ["unread_signal"]


async def test_children_and_unread_signals_travel_in_the_snapshot(skip):
    first = await outlast.execute(basket, id="b")
    second = await outlast.resume(basket, first.snapshot.serialize(), {"unasked": 1})
    assert [signal.name for signal in second.snapshot.signals] == ["unasked"]
    third = await outlast.resume(basket, second.snapshot.serialize(), approval=True, review="b~1~0")
    skip(hours=1)
    assert (await outlast.resume(basket, third.snapshot.serialize())).result == [Decimal("1.50")] * 2
    assert executed == ["flaky", "child", "flaky"]


async def test_checkpoints_pause_before_anything_is_done():
    outcome = await outlast.execute(basket, checkpoint="before_each_effect")
    assert (outcome.status, outcome.snapshot.cursor.checkpoint) == ("paused", "before:price")
    assert (executed, outcome.snapshot.children) == ([], ())
    outcome = await outlast.execute(order, "tea", checkpoint="after_each_phase")
    assert (outcome.snapshot.cursor.checkpoint, executed) == ("after:price", ["tea"])
    with pytest.raises(ValueError, match="checkpoint 'often' is unknown"):
        await outlast.execute(order, "tea", checkpoint="often")


async def test_failure_and_cancel_are_outcomes():
    failed = await outlast.execute(order, "unknown")
    assert (failed.status, failed.error.cause.message) == ("failed", "no such item")
    paused = await outlast.execute(order, "tea")
    assert (await outlast.resume(order, paused.snapshot, cancel=True)).status == "cancelled"


async def test_bad_input_signals_and_decisions_are_refused(skip):
    with pytest.raises(outlast.CodecError, match=r"^input: "):
        await outlast.execute(order, 5)
    waiting = (await outlast.execute(order, "tea")).snapshot
    with pytest.raises(outlast.CodecError, match=r"^signal count: "):
        await outlast.resume(order, waiting, {"count": "many"})
    with pytest.raises(outlast.ApprovalError, match="open reviews are: none"):
        await outlast.resume(order, waiting, approval=True)
    reviewing = (await outlast.resume(order, waiting, {"count": 1})).snapshot
    with pytest.raises(outlast.ApprovalError, match="'other' is not open"):
        await outlast.resume(order, reviewing, approval=True, review="other")
    skip(days=2)
    with pytest.raises(outlast.ApprovalError, match="expired"):
        await outlast.resume(order, reviewing, approval=True)


async def test_input_to_a_workflow_that_takes_none_is_refused():
    @outlast.workflow
    async def bare() -> None: ...

    with pytest.raises(outlast.CodecError, match=r"^input: Input should be null"):
        await outlast.execute(bare, "tea")


def edited(token, old, new):
    document = base64.urlsafe_b64decode(token.removeprefix(PREFIX))
    assert old in document
    return PREFIX + base64.b64encode(document.replace(old, new)).decode()


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (
            lambda s: "hello" + s.serialize(),
            outlast.SnapshotPrefixError,
            "starts with 'outlast:snapshot:v1:'",
        ),
        (lambda s: s.serialize()[:-40], outlast.SnapshotDamagedError, "cut short"),
        (lambda s: s.serialize() + "*", outlast.SnapshotDamagedError, "not base64"),
        (lambda s: PREFIX + "é", outlast.SnapshotDamagedError, "not base64"),
        (lambda s: edited(s.serialize(), b"1.50", b"0.50"), outlast.SnapshotDamagedError, "checksum"),
        (lambda s: edited(s.serialize(), b'"tea"', b"[" * 100_000), outlast.SnapshotDamagedError, "damaged"),
        (
            lambda s: s.serialize().replace(":v1:", ":v7:"),
            outlast.SnapshotFormatError,
            "version 7.* version 1",
        ),
        (
            lambda s: edited(s.serialize(), b'"format":1', b'"format":2'),
            outlast.SnapshotFormatError,
            "version 2",
        ),
        (lambda s: {"format": 3, "steps": "new"}, outlast.SnapshotFormatError, "version 3"),
        (lambda s: {}, outlast.SnapshotDamagedError, "missing"),
        (
            lambda s: s.to_dict() | {"metadata": {"a": [print]}},
            outlast.SnapshotValueError,
            r"metadata\.a\[0\]",
        ),
        (lambda s: PREFIX + "A" * 140_000_000, outlast.SnapshotSizeError, "over the limit"),
        (lambda s: s.to_dict() | {"status": "completed"}, outlast.SnapshotFinishedError, "finished"),
    ],
)
async def test_each_fault_of_a_snapshot_is_its_own_error(spoil, error, message):
    snapshot = (await outlast.execute(order, "tea")).snapshot
    with pytest.raises(error, match=message):
        await outlast.resume(order, spoil(snapshot))


async def test_another_workflow_or_hash_is_refused_unless_allowed():
    snapshot = (await outlast.execute(order, "tea")).snapshot
    with pytest.raises(outlast.SnapshotWorkflowError, match="'order', not of 'basket'"):
        await outlast.resume(basket, snapshot, allow_other_hash=True)
    newer = outlast.workflow(version=2)(order.fn)
    with pytest.raises(outlast.SnapshotHashError, match="allow_other_hash"):
        await outlast.resume(newer, snapshot)
    moved = await outlast.resume(newer, snapshot, {"count": 1}, allow_other_hash=True)
    assert (await outlast.resume(newer, moved.snapshot, approval=False)).result == 0
    with pytest.raises(outlast.ReplayDriftError):
        await outlast.resume(outlast.workflow(name="order")(basket.fn), snapshot, allow_other_hash=True)


async def test_signatures():
    snapshot = (await outlast.execute(order, "tea")).snapshot
    signed = snapshot.serialize(key="secret")
    assert Snapshot.deserialize(signed, key="secret") == Snapshot.deserialize(signed) == snapshot
    for token, problem in [(signed, "another key"), (snapshot.serialize(), "not signed")]:
        with pytest.raises(outlast.SnapshotSignatureError, match=problem):
            Snapshot.deserialize(token, key="other")


@pytest.fixture(scope="module")
def token():
    return asyncio.run(outlast.execute(basket)).snapshot.serialize()


@given(st.data())
def test_a_changed_token_is_refused_or_means_the_same(token, data):
    start = data.draw(st.integers(0, len(token)))
    changed = token[:start] + data.draw(st.text(max_size=4)) + token[start + data.draw(st.integers(0, 4)) :]
    with contextlib.suppress(outlast.SnapshotError):
        assert Snapshot.deserialize(changed) == Snapshot.deserialize(token)


def test_importing_outlast_loads_no_server_library():
    program = "import sys, outlast; print(*{'fastapi', 'kubernetes', 'asyncpg'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"\n"


@outlast.workflow(timeout="1h")
async def time_limited() -> int:
    return await outlast.signal("go", int)


async def test_a_signal_after_the_runs_own_timeout_is_too_late(skip):
    paused = await outlast.execute(time_limited)
    skip(hours=2)
    late = await outlast.resume(time_limited, paused.snapshot, signals={"go": 1})
    assert (late.status, late.error and late.error.type) == ("failed", "RunTimeout")


async def test_signals_can_go_to_a_child():
    @outlast.workflow
    async def parent() -> int:
        return await time_limited()

    paused = await outlast.execute(parent, id="p")
    with pytest.raises(outlast.SnapshotError, match="no open run 'q'; its open runs are: p, p~0"):
        await outlast.resume(parent, paused.snapshot, signals={"go": 1}, signals_to="q")
    done = await outlast.resume(parent, paused.snapshot, signals={"go": 1}, signals_to="p~0")
    assert done.result == 1


question = outlast.Channel("question", int, reply=int)


@outlast.workflow
async def pupil(teacher: str) -> int:
    return await outlast.request(teacher, question, 20)


@outlast.workflow
async def teacher() -> int:
    asking = await outlast.start_child(pupil, outlast.info().run_id)
    message = await anext(outlast.inbox(question))
    message.reply(message.payload + await outlast.signal("hint", int))
    return await asking


@pytest.mark.parametrize("checkpoint", ["none", "before_each_effect"])
async def test_a_request_between_runs_outlasts_their_snapshot(checkpoint):
    outcome = await outlast.execute(teacher, checkpoint=checkpoint)
    for _ in range(10):
        if outcome.status == "paused":
            token, hint = outcome.snapshot.serialize(), {"hint": 1}
            outcome = await outlast.resume(teacher, token, signals=hint, checkpoint=checkpoint)
    assert (outcome.result, outcome.snapshot.outputs["question"]) == (21, 20)
