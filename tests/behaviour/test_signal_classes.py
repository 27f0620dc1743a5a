"""A signal or an input from Python never arrives as another value because JSON writes two classes alike."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Literal

import pydantic
import pytest

import outlast
from outlast._client.starts import signal_request
from outlast._model.events import Json
from outlast._values.exact import log_loss


class Upload(pydantic.BaseModel):
    body: bytes


class Note(pydantic.BaseModel):
    text: str = pydantic.Field(alias="body")


@dataclass
class Letter:
    body: str


@dataclass
class Parcel:
    uploads: list[Upload]


@dataclass
class Post:
    uploads: list[Letter]


class Blob(pydantic.RootModel[bytes]):
    pass


class Flattened(pydantic.BaseModel):
    """Its JSON does not follow its fields, so nothing tells what its text was made from."""

    upload: Upload

    @pydantic.model_serializer(mode="wrap")
    def write(self, write):
        return write(self)["upload"]

    @pydantic.model_validator(mode="before")
    @classmethod
    def read(cls, data):
        return data if "upload" in data else {"upload": data}


# The declared type, a payload that it would misread, and one that it takes.
CASES = [
    (str, b"hello", "hello"),
    (datetime, date(2024, 1, 2), datetime(2024, 1, 2, 3)),
    (date, datetime(2024, 1, 2), date(2024, 1, 2)),
    (Letter, Upload(body=b"hello"), Letter("hello")),
    (dict[str, str], {"a": b"hello"}, {"a": "hello"}),
    (dict[str, int], {b"abcd": 1}, {"abcd": 1}),
]
# The declared type, a payload with text for its bytes, what arrives, and the place that the log names.
BASE64 = [
    (bytes, "YWJj", b"abc", "payload"),
    (list[bytes], [b"a", "YWJj"], [b"a", b"abc"], "payload[1]"),
    (Upload, Note(body="YWJj"), Upload(body=b"abc"), "payload.body"),
    (Parcel, Post([Letter("YWJj")]), Parcel([Upload(body=b"abc")]), "payload.uploads[0].body"),
    (Blob, "YWJj", Blob(b"abc"), "payload"),
    (dict[bytes, int], {"YWJj": 1}, {b"abc": 1}, "payload.YWJj"),
]


async def test_text_for_bytes_is_read_as_base64_with_a_warning(platform, caplog):
    @outlast.workflow
    async def receive() -> list[str]:
        return [repr(await outlast.signal(f"s{n}", case[0])) for n, case in enumerate(BASE64)]

    log_loss.cache_clear()
    run = await platform.start(receive)
    for n, case in enumerate(BASE64):
        await run.signal(f"s{n}", case[1])
    assert await run.result() == [repr(case[2]) for case in BASE64]
    warned = {line.partition(":")[0] for line in caplog.messages if "read as base64" in line}
    assert warned >= {case[3] for case in BASE64}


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


def test_text_of_unknown_origin_is_not_taken_for_a_str(caplog):
    @outlast.workflow(signals={"s": Upload})
    async def receive() -> None:
        await outlast.signal("s")

    log_loss.cache_clear()
    sent = signal_request("s", Flattened(upload=Upload(body=b"abc")), None, receive)
    assert bytes(sent.payload) == b'{"body":"YWJj"}'
    assert not caplog.messages


def taking(name, declared):
    async def take(value):
        return repr(value)

    take.__annotations__ = {"value": declared, "return": str}
    return outlast.workflow(name=name)(take)


async def test_an_input_by_name_that_would_be_misread_fails_its_run(platform):
    cases = [CASES[n] for n in (0, 1, 3)]

    @outlast.workflow
    async def parent() -> list[str]:
        outcomes = []
        for n, (_, *inputs) in enumerate(cases):
            for input in inputs:
                try:
                    outcomes.append(await (await outlast.start_child(f"take{n}", input)))
                except outlast.ChildError as error:
                    outcomes.append(f"{error.type} {error.message.partition(';')[0]}")
        return outcomes

    await platform.deploy(*(taking(f"take{n}", case[0]) for n, case in enumerate(cases)))
    outcomes = await platform.run(parent)
    assert outcomes[1::2] == [repr(right) for *_, right in cases]
    assert outcomes[::2] == [
        "CodecError input: a bytes value would be read back as str",
        "CodecError input: a date value would be read back as datetime",
        "CodecError input.body: a bytes value would be read back as str",
    ]


async def test_the_test_kit_takes_text_as_json_data_but_not_bytes_for_text(simulation):
    assert await simulation.run(taking("blob", bytes), "YWJj") == "b'abc'"
    with pytest.raises(outlast.CodecError, match="a bytes value would be read back as str"):
        await simulation.start(taking("text", str), b"abc")


@dataclass
class Card:
    body: str


post = outlast.Channel("post", Letter | Card, reply=str)


async def test_a_request_key_with_another_member_of_a_union_is_no_repeat(platform):
    @outlast.workflow
    async def office() -> None:
        async for message in outlast.inbox(post):
            message.reply(type(message.payload).__name__)

    run = await platform.start(office)
    assert [await run.request(post, Card("hello"), key="k") for _ in range(2)] == ["Card", "Card"]
    with pytest.raises(outlast.ConflictError, match="key 'k' was used for a payload of another class"):
        await run.request(post, Letter("hello"), key="k")
