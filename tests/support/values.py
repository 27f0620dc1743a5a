"""A value that JSON alone cannot describe, and a comparison of values that trusts no `==`."""

import dataclasses
import enum
from collections import deque
from datetime import datetime, time
from decimal import Decimal
from zoneinfo import ZoneInfo

import pydantic


@dataclasses.dataclass
class Approve:
    by: str


@dataclasses.dataclass
class Reject:
    by: str


class Patch(pydantic.BaseModel):
    name: str | None = None
    email: str | None = None


class Colour(enum.StrEnum):
    RED = "red"


class Parcel(pydantic.BaseModel):
    patch: Patch
    verdicts: list[Approve | Reject]
    at: datetime
    colours: dict[int | str, str | Colour]
    amount: Decimal
    note: str = ""


PARCEL = Parcel(
    patch=Patch(email=None),
    verdicts=[Reject("ann"), Approve("bob")],
    at=datetime(2026, 11, 1, 1, 30, fold=1, tzinfo=ZoneInfo("America/New_York")),
    colours={1: Colour.RED, "2": "red"},
    amount=Decimal("0.123456789012345678"),
)


def facts(value):
    """Equal only for values that agree in every class, field, set field, zone and digit."""
    cls = type(value)
    if isinstance(value, pydantic.BaseModel):
        fields = {name: facts(getattr(value, name)) for name in cls.model_fields}
        return (
            cls,
            fields,
            sorted(value.model_fields_set),
            facts(value.model_extra),
            value.__pydantic_private__,
        )
    if dataclasses.is_dataclass(value):
        return cls, {field.name: facts(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return cls, sorted(((facts(key), facts(part)) for key, part in value.items()), key=repr)
    if isinstance(value, set | frozenset):
        return cls, sorted(map(facts, value), key=repr)
    if isinstance(value, list | tuple | deque):
        return cls, list(map(facts, value))
    if isinstance(value, datetime | time):
        return cls, value.isoformat(), value.fold, getattr(value.tzinfo, "key", None)
    return cls, value.get_secret_value() if isinstance(value, pydantic.SecretStr) else repr(value)
