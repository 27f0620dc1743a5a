"""A value arrives as it was sent, on every path, and is validated only once."""

import asyncio
import dataclasses
import enum
import itertools
import secrets
from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo

import pydantic
import pytest

import outlast
from outlast._model.events import Json
from tests.support.values import PARCEL, Approve, Parcel, Patch, Reject, facts


@outlast.activity
async def echo(parcel: Parcel, copies: int = 1) -> Parcel:
    assert facts(parcel) == facts(PARCEL)
    return parcel


@outlast.workflow
async def relay(parcel: Parcel) -> Parcel:
    await outlast.send_signal("carrier", "parcel", parcel)
    return await echo.options(key="the parcel")(parcel)


@outlast.workflow
async def carrier(parcel: Parcel) -> Parcel:
    if outlast.info().generation == 0:
        parcel = await echo.options(key="the parcel")(parcel, copies=2)
        outlast.continue_as_new(outlast.side_effect(lambda: parcel, Parcel))
    seen = [parcel, await relay(parcel)]
    await (await outlast.start_child("relay", parcel))
    seen += [await outlast.signal("parcel", Parcel) for _ in range(3)]
    await outlast.sleep("1h")
    assert [facts(each) for each in seen] == [facts(PARCEL)] * 5
    return seen[-1]


async def test_a_value_is_the_same_on_every_path(platform):
    await platform.deploy(relay)
    run = await platform.start(carrier, PARCEL, id="carrier")
    await run.signal("parcel", PARCEL)
    assert facts(await run.result()) == facts(PARCEL)


async def test_fields_that_json_leaves_out_stay_unset(platform):
    @outlast.activity
    async def apply(patch: Patch) -> dict:
        return patch.model_dump(exclude_unset=True)

    @outlast.workflow
    async def update(patch: Patch) -> dict:
        return await apply(patch)

    assert await platform.run(update, {"name": "Ann"}) == {"name": "Ann"}


async def test_a_signal_is_the_member_of_its_union_that_was_sent(platform):
    @outlast.workflow(signals={"verdict": Approve | Reject})
    async def payout() -> list[str]:
        return [repr(await outlast.signal("verdict")) for _ in range(2)]

    run = await platform.start(payout)
    await run.signal("verdict", Reject("ann"))
    await run.signal("verdict", Approve("bob"))
    assert await run.result() == ["Reject(by='ann')", "Approve(by='bob')"]


async def test_a_senders_own_class_is_read_by_its_fields_unless_it_could_be_several(platform):
    @dataclasses.dataclass
    class Escalate:
        by: str

    @outlast.workflow(signals={"verdicts": dict[int, Approve | Reject], "approval": Approve | Patch})
    async def payout() -> str:
        return repr(await outlast.signal("approval"))

    run = await platform.start(payout)
    refused = (outlast.CodecError, outlast.InvalidInputError)
    with pytest.raises(refused, match=r"Escalate is not declared, .* a Approve or a Reject"):
        await run.signal("verdicts", {1: Reject("bob"), 2: Escalate("ann")})
    await run.signal("approval", Escalate("ann"))
    assert await run.result() == "Approve(by='ann')"


async def test_an_attribute_that_is_no_field_is_left_behind_as_in_the_first_release(platform):
    @outlast.activity
    async def attributes(verdict: Approve) -> dict:
        return vars(verdict)

    @outlast.workflow
    async def annotate() -> dict:
        verdict = Approve("ann")
        verdict.cached = "scratch"
        return await attributes(verdict)

    assert await platform.run(annotate) == {"by": "ann"}


async def test_a_subclass_is_refused_where_its_base_is_declared(platform):
    class Rename(Patch):
        reason: str = ""

    @outlast.workflow(signals={"patches": list[Patch]})
    async def edit(patch: Patch) -> int:
        return len(await outlast.signal("patches"))

    @outlast.workflow
    async def by_name() -> str:
        with pytest.raises(outlast.ChildError) as failure:
            await (await outlast.start_child("edit", Rename(reason="typo")))
        return failure.value.message

    refused, refusal = (
        (outlast.CodecError, outlast.InvalidInputError),
        "a Rename would be read back as a Patch",
    )
    with pytest.raises(refused, match=refusal):
        await platform.start(edit, Rename())
    run = await platform.start(edit, Patch())
    with pytest.raises(refused, match=rf"\[1\]: {refusal}"):
        await run.signal("patches", [Patch(), Rename()])
    assert refusal in await platform.run(by_name)


async def test_a_set_field_that_the_serializer_leaves_out_stays_set(platform):
    class Sparse(Patch):
        @pydantic.model_serializer(mode="wrap")
        def without_nulls(self, write):
            return {name: value for name, value in write(self).items() if value is not None}

    @outlast.workflow
    async def update(patch: Sparse) -> list[str]:
        return sorted(patch.model_fields_set)

    assert await platform.run(update, Sparse(email=None)) == ["email"]


async def test_a_number_keeps_all_its_digits_where_a_decimal_is_declared(platform):
    class Transfer(pydantic.BaseModel):
        amounts: list[Decimal] = pydantic.Field(alias="sums")
        rate: float

    @outlast.workflow
    async def price(transfer: Transfer) -> str:
        await outlast.sleep("1h")
        return f"{' '.join(map(str, transfer.amounts))} {transfer.rate!r}"

    text = Json(b'{"sums": [0.123456789012345678, 0.123456789012345679, 1.10, 7], "rate": 0.5}')
    assert await platform.run(price, text) == "0.123456789012345678 0.123456789012345679 1.10 7 0.5"


async def test_none_is_an_input_and_not_the_absence_of_one(platform):
    @outlast.workflow
    async def keep_for(days: int | None = 30) -> int | None:
        if days == 1:
            outlast.continue_as_new(None)
        return days

    @outlast.workflow
    async def wait_for(days: int = 30) -> int:
        return days

    @outlast.workflow
    async def archive() -> list[int | None]:
        by_name = await outlast.start_child("keep_for", None), await outlast.start_child("keep_for")
        return [await keep_for(None), await keep_for(), await keep_for(1), await by_name[0], await by_name[1]]

    await platform.deploy(keep_for)
    assert await platform.run(archive) == [None, 30, None, None, 30]
    assert [await platform.run(keep_for, None), await platform.run(keep_for)] == [None, 30]
    assert await platform.run(wait_for, None) == 30


async def test_what_was_accepted_is_not_validated_again(platform):
    expired = []

    def fresh(token):
        if expired:
            raise ValueError("it has expired")
        return token

    token_type = Annotated[str, pydantic.AfterValidator(fresh)]

    class Order(pydantic.BaseModel):
        token: token_type
        cents: Annotated[int, pydantic.AfterValidator(lambda euros: euros * 100)]

    @dataclasses.dataclass
    class Receipt:
        cents: int

        def __post_init__(self):
            self.cents += 1

    @outlast.activity(retry=outlast.Retry(initial=3600))
    async def pay(order: Order, token: token_type) -> Receipt:
        if not expired:
            expired.append(True)
            raise ConnectionError
        return Receipt(order.cents)

    @outlast.workflow
    async def buy(order: Order) -> tuple[Order, Order, Receipt]:
        tip = await outlast.signal("tip", Order)
        receipt = await pay(order, order.token)
        await outlast.sleep("1h")
        return order, tip, receipt

    run = await platform.start(buy, {"token": "t", "cents": 3})
    await run.signal("tip", Order(token="t", cents=2))
    order, tip, receipt = await run.result()
    assert (order.cents, tip.cents, receipt.cents) == (300, 200, 301)


async def test_an_argument_that_breaks_a_constraint_is_refused_alike_in_a_replay(platform):
    @outlast.activity
    async def take(count: pydantic.PositiveInt) -> int:
        return count

    @outlast.workflow
    async def careful() -> tuple[str, int]:
        with pytest.raises(outlast.CodecError) as refusal:
            await take(-1)
        await outlast.sleep("1h")
        return str(refusal.value), await take(1)

    assert await platform.run(careful) == ("take(count): Input should be greater than 0", 1)


async def test_a_value_that_is_written_differently_each_time_replays(platform):
    def encrypt(text):
        return f"{secrets.token_hex(8)}:{text[::-1]}"

    def decrypt(text):
        return text.partition(":")[2][::-1] if ":" in text else text

    class Card(pydantic.BaseModel):
        number: Annotated[str, pydantic.BeforeValidator(decrypt), pydantic.PlainSerializer(encrypt)]

    @outlast.activity
    async def charge(card: Card) -> str:
        return card.number[-2:]

    @outlast.workflow
    async def pay() -> tuple[Card, str]:
        card = Card(number="4000-1234")
        outlast.publish({"card": card})
        ending = await charge(card)
        await outlast.sleep("1h")
        return card, ending

    run = await platform.start(pay)
    assert await run.result() == (Card(number="4000-1234"), "34")
    assert "4000-1234" not in repr([bytes(getattr(x, "input", b"")) for x in await run.history()])


@pytest.mark.parametrize("raised", [RuntimeError, SystemExit])
async def test_an_activity_whose_result_cannot_be_stored_is_not_run_again(platform, raised):
    calls = itertools.count(1)

    def explode(value):
        raise raised

    @outlast.activity
    async def paid() -> Annotated[int, pydantic.PlainValidator(explode)]:
        return next(calls)

    @outlast.workflow
    async def buy() -> str:
        with pytest.raises(outlast.ActivityError) as failure:
            await paid()
        return failure.value.type

    assert (await platform.run(buy), next(calls)) == ("CodecError", 2)


async def test_enums_in_unions_aliases_subclasses_and_progress(platform):
    class Status(enum.StrEnum):
        PAID = "paid"

    class Customer(pydantic.BaseModel):
        id: int = pydantic.Field(serialization_alias="customerId")

        def __eq__(self, other):
            return isinstance(other, Customer) and self.id == other.id

    class Subscriber(Customer):
        plan: str

    progress = {
        0: (41, Decimal("1.50")),
        "at": datetime(2026, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo")),
        "ids": {3},
    }

    @outlast.activity
    async def status(as_text: bool) -> Status | str:
        return "paid" if as_text else Status.PAID

    @outlast.activity
    async def customer(plan: str) -> Customer:
        return Subscriber(id=1, plan=plan) if plan else Customer(id=1)

    @outlast.activity(retry=outlast.Retry(initial=3600))
    async def offsets() -> str:
        if outlast.activity_info().attempt == 1:
            outlast.heartbeat(progress)
            raise ConnectionError
        return repr(outlast.activity_info().progress)

    @outlast.workflow
    async def values() -> list[str]:
        calls = status(False), status(True), customer(""), customer("gold"), offsets()
        return [getattr(x, "message", repr(x)) for x in await asyncio.gather(*calls, return_exceptions=True)]

    member, text, plain, subclass, resumed = await platform.run(values)
    assert (member, text, plain) == ("<Status.PAID: 'paid'>", "'paid'", "Customer(id=1)")
    assert "a Subscriber would be read back as a Customer" in subclass
    assert resumed == repr(repr(progress))


async def test_a_time_in_the_repeated_hour_keeps_its_zone(platform):
    @outlast.activity
    async def record(at: datetime) -> str:
        return f"{at.isoformat()} {at.tzinfo}"

    @outlast.workflow
    async def stamp(times: list[datetime]) -> list[str]:
        return [await record(at.astimezone(ZoneInfo("America/New_York"))) for at in times]

    assert await platform.run(stamp, [datetime(2026, 11, 1, hour, 30, tzinfo=UTC) for hour in (5, 6)]) == [
        "2026-11-01T01:30:00-04:00 America/New_York",
        "2026-11-01T01:30:00-05:00 America/New_York",
    ]
