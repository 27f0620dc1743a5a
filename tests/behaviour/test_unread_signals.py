"""A signal that was acknowledged is read, or shows on its run with the reason why not."""

import asyncio
import sys

import pydantic
import pytest

import outlast


class Guest(pydantic.BaseModel):
    email: str

    @pydantic.field_validator("email")
    @classmethod
    def has_at(cls, email: str) -> str:
        if email == "lookup":
            raise KeyError(email)
        if email == "exit":
            sys.exit(email)
        if "@" not in email:
            raise ValueError("not an address")
        return email


@outlast.workflow
async def invite() -> str:
    await outlast.sleep("1h")
    return (await outlast.signal("guest", Guest, timeout="30d")).email


@outlast.workflow
async def ends(how: str) -> None:
    await outlast.signal("go")
    await outlast.signal(f"item-{how}")
    if how == "failed":
        raise ValueError("no")


def unread(view):
    return [(group.name, group.count, group.why) for group in view.unread_signals]


async def test_a_signal_that_its_type_refuses_is_set_aside_and_the_wait_goes_on(platform, caplog):
    run = await platform.start(invite)
    for email in ("lookup", "exit", "nope"):
        await run.signal("guest", {"email": email})
    await platform.skip("2h")
    waiting = await run.reaches("waiting")
    assert unread(waiting) == [("guest", 3, "refused")]
    assert (
        "email" in waiting.unread_signals[0].message and "not an address" in waiting.unread_signals[0].message
    )

    await run.signal("guest", {"email": "a@b"})
    assert await run.result() == "a@b"
    ended = await run.describe()
    assert unread(ended) == [("guest", 3, "refused")]
    assert [warning.kind for warning in ended.warnings] == ["refused_signal"]
    kept = await run.unread_signals()
    assert [bytes(signal.payload) for signal in kept] == [
        b'{"email":"%s"}' % x for x in (b"lookup", b"exit", b"nope")
    ]
    assert "KeyError" in kept[0].message and "SystemExit" in kept[1].message
    assert (
        "'guest' was set aside" in caplog.text and "nope" not in caplog.text and "lookup" not in caplog.text
    )


@pytest.mark.parametrize("how", ["completed", "failed", "cancelled"])
async def test_unread_signals_show_while_a_run_is_open_and_after_it_ends(platform, how):
    run = await platform.start(ends, how)
    for name, payload in (("item-other", 1), ("item-other", 2), ("og", 3)):
        await run.signal(name, payload)
    waiting = await run.reaches("waiting")
    assert unread(waiting) == [("item-other", 2, "not_yet_read"), ("og", 1, "unknown_name")]
    (warning,) = waiting.warnings
    assert (
        warning.kind == "unknown_signal" and "'og'" in warning.message and "'go', 'item-*'" in warning.message
    )

    if how == "cancelled":
        await run.cancel()
    else:
        await run.signal(f"item-{how}")
        await run.signal("go")
    ended = await run.reaches(how)
    assert unread(ended) == [("item-other", 2, "run_ended"), ("og", 1, "unknown_name")]
    assert [warning.kind for warning in ended.warnings] == ["unread_signal", "unknown_signal"]
    assert [bytes(signal.payload) for signal in await run.unread_signals()] == [b"1", b"2", b"3"]


async def test_a_forgotten_wait_that_takes_the_signal_is_named_with_its_line(platform, caplog):
    @outlast.workflow
    async def nag() -> None:
        while True:
            stop = asyncio.create_task(outlast.signal("stop"))
            await asyncio.wait([stop], timeout=3600)
            if stop.done():
                return

    run = await platform.start(nag)
    await platform.skip("90m")
    (warning,) = (await run.reaches("waiting")).warnings
    assert warning.kind == "forgotten_wait" and "'stop'" in warning.message
    assert "test_unread_signals.py:" in warning.message and warning.message in caplog.text
