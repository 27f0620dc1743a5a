"""A signal from Python never arrives as another value because two classes are both written as text."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import pydantic
import pytest

import outlast
from outlast._client.starts import signal_request
from outlast._model.events import Json


class Upload(pydantic.BaseModel):
    body: bytes


# The declared type, a payload that it would misread, and one that it takes.
CASES = [
    (bytes, "abcd", b"abcd"),
    (str, b"hello", "hello"),
    (datetime, date(2024, 1, 2), datetime(2024, 1, 2, 3)),
    (date, datetime(2024, 1, 2), date(2024, 1, 2)),
    (list[bytes], [b"a", "abcd"], [b"a"]),
    (dict[str, str], {"a": b"hello"}, {"a": "hello"}),
    (Upload, {"body": "abcd"}, Upload(body=b"abcd")),
]


async def test_a_misread_signal_is_set_aside_and_the_wait_goes_on(platform):
    @outlast.workflow
    async def receive() -> list[str]:
        await outlast.signal("go")
        return [repr(await outlast.signal(f"s{n}", case[0])) for n, case in enumerate(CASES)]

    run = await platform.start(receive)
    for n, (_, wrong, right) in enumerate(CASES):
        await run.signal(f"s{n}", wrong)
        await run.signal(f"s{n}", right)
    await run.signal("go")
    assert await run.result() == [repr(right) for *_, right in CASES]
    assert [signal.why for signal in await run.unread_signals()] == ["refused"] * len(CASES)


async def test_text_still_stands_for_a_date_or_a_decimal(platform):
    @outlast.workflow
    async def parse() -> str:
        return repr([await outlast.signal("a", Literal["now"] | date), await outlast.signal("b", Decimal)])

    run = await platform.start(parse)
    await run.signal("a", "2024-01-02")
    await run.signal("b", "1.10")
    assert await run.result() == repr([date(2024, 1, 2), Decimal("1.10")])


@pytest.mark.parametrize(("declared", "wrong", "right"), CASES)
def test_a_client_that_knows_the_type_refuses_at_the_call(declared, wrong, right):
    @outlast.workflow(signals={"s": declared})
    async def receive() -> None:
        await outlast.signal("s")

    with pytest.raises(outlast.CodecError, match="would be read back as"):
        signal_request("s", wrong, None, receive)
    assert signal_request("s", Json(b'"abcd"'), None, receive).hints == ""
