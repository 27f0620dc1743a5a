import dataclasses
import enum
import math
import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st

import outlast
from outlast._model.duration import to_seconds
from outlast._values.codec import CodecError, codec_for, encode_untyped


class Colour(enum.Enum):
    RED = "red"


@dataclasses.dataclass(eq=False)
class Line:
    price: Decimal
    blob: bytes = b""


class Order(pydantic.BaseModel):
    order_id: uuid.UUID = pydantic.Field(alias="orderId")
    blob: bytes
    tags: set[str]
    extra: Any = None


class Rush(Order):
    hours: int = 1


class Account(pydantic.BaseModel):
    password: pydantic.SecretStr


ORDER = Order(orderId=uuid.UUID(int=1), blob=b"\xff\x00", tags=set("zebra"))
LOOP: list[Any] = []
LOOP.append(LOOP)


@pytest.mark.parametrize(
    ("declared", "value", "stored"),
    [
        (Any, {"z": 1, "a": "\0"}, '{"z":1,"a":"\\u0000"}'),
        (int, 10**30, str(10**30)),
        (bool, True, "true"),
        (Decimal, Decimal("1.10"), '"1.10"'),
        (datetime, datetime(2030, 1, 1, tzinfo=UTC), '"2030-01-01T00:00:00Z"'),
        (dict[date, timedelta], {date(2030, 1, 1): timedelta(hours=1)}, '{"2030-01-01":"PT1H"}'),
        (tuple[Colour, bytes], (Colour.RED, b"\xff"), '["red","_w=="]'),
        (
            Order,
            ORDER,
            '{"orderId":"00000000-0000-0000-0000-000000000001","blob":"_wA=","tags":["a","b","e","r","z"],'
            '"extra":null}',
        ),
    ],
)
def test_values_have_one_stored_form_and_come_back_whole(declared, value, stored):
    codec = codec_for(declared)
    assert bytes(codec.encode(value, "v")).decode() == bytes(encode_untyped(value, "v")).decode() == stored
    assert codec.decode(stored.encode(), "v") == value


def test_a_dataclass_without_eq_is_compared_by_its_fields():
    codec = codec_for(list[Line])
    (line,) = codec.decode(codec.encode([Line(Decimal("2.50"), b"\x80")], "v"), "v")
    assert (str(line.price), line.blob) == ("2.50", b"\x80")


@pytest.mark.parametrize(
    ("declared", "value", "path"),
    [
        (Any, {"when": [datetime(2030, 1, 1)]}, "v.when[0]"),
        (Any, {"pair": (1, 2)}, "v.pair"),
        (Any, {1: "a"}, "v[1]"),
        (Any, {"a b": object()}, "v['a b']"),
        (Any, ["\ud800"], "v[0]"),
        (list[float], [1.0, math.nan], "v[1]"),
        (int, "5", "v"),
        (list[Order], [Rush(**ORDER.model_dump(by_alias=True))], "v[0]"),
        (Order, ORDER.model_copy(update={"extra": {"x": Decimal(1)}}), "v.extra.x"),
        (Account, Account(password="hunter2"), "v.password"),
        (str, "x" * 3_000_000, "v"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_would_not_come_back_is_refused_with_its_path(declared, value, path):
    with pytest.raises(CodecError) as caught:
        codec_for(declared).encode(value, "v")
    assert caught.value.path == path
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("encode", [encode_untyped, codec_for(Any).encode])
def test_nesting_is_bounded(encode):
    value = "[[["
    for _ in range(100):
        value = [value]
    encode(value, "v")
    for too_deep in ([value], LOOP):
        with pytest.raises(CodecError, match="nested more than 100"):
            encode(too_deep, "v")


def test_a_type_that_cannot_be_stored_is_named():
    class Connection: ...

    with pytest.raises(CodecError, match="Connection: values of this type cannot be stored"):
        codec_for(Connection)


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.binary()
    | st.decimals(allow_nan=False)
    | st.dates(),
    lambda parts: st.lists(parts) | st.tuples(parts) | st.dictionaries(st.text() | st.integers(), parts),
    max_leaves=8,
)


@given(ANYTHING)
def test_any_value_round_trips_exactly_or_is_refused(value):
    codec = codec_for(Any)
    try:
        stored = codec.encode(value, "v")
    except CodecError:
        return
    assert repr(codec.decode(stored, "v")) == repr(value)


async def test_defaults_made_by_a_factory_are_the_same_on_replay(simulation):
    class Ticket(pydantic.BaseModel):
        id: uuid.UUID = pydantic.Field(default_factory=uuid.uuid4)

    @outlast.workflow
    async def tickets(first: Ticket) -> list[Ticket]:
        return [first, await outlast.signal("ticket", Ticket)]

    run = await simulation.start(tickets, {})
    await run.signal("ticket", {})
    assert len({ticket.id for ticket in await run.result()}) == 2


async def test_every_kind_of_parameter_reaches_the_activity(simulation):
    @outlast.activity
    async def shapes(a: int, /, b: int = 2, *rest: Decimal, c: Colour, **more: date) -> str:
        return repr((a, b, rest, c.name, more))

    @outlast.workflow
    async def caller() -> list[str]:
        return [
            await shapes(1, c=Colour.RED),
            await shapes(1, 3, Decimal(4), c=Colour.RED, d=date(2030, 1, 1)),
        ]

    assert await simulation.run(caller) == [
        "(1, 2, (), 'RED', {})",
        "(1, 3, (Decimal('4'),), 'RED', {'d': datetime.date(2030, 1, 1)})",
    ]


@pytest.mark.parametrize(
    ("duration", "seconds"),
    [
        (90, 90),
        ("90", 90),
        ("1h30m", 5400),
        (" 1h 30m ", 5400),
        ("7d", 604800),
        ("1.5s", 1.5),
        ("250ms", 0.25),
    ],
)
def test_durations(duration, seconds):
    assert to_seconds(duration) == seconds


@pytest.mark.parametrize(
    "duration", ["", "1y", "1M", "-5s", "h", "1h30", "nan", True, None, -1, 10**400, "9" * 400]
)
def test_bad_durations_are_named(duration):
    with pytest.raises(ValueError, match=r"^lease "):
        to_seconds(duration, "lease")
