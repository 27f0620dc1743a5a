"""Generates types from pydantic's and the standard library's, with values of them."""

import collections
import dataclasses
import enum
import fractions
import ipaddress
import itertools
import math
import pathlib
import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple, Union
from zoneinfo import ZoneInfo

import pydantic
from pydantic.alias_generators import to_camel
from typing_extensions import TypedDict


@dataclasses.dataclass
class Kind:
    """`make` gives a value. No value of an `ordinary` type may be refused."""

    type: Any
    make: Callable[[], Any]
    hashable: bool = False
    ordinary: bool = True


class Colour(enum.StrEnum):
    RED = "red"
    ONE = "1"


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 2


class Suit(enum.Enum):
    HEARTS = "red"
    SPADES = "black"


NEW_YORK = ZoneInfo("America/New_York")
MOMENTS = [
    datetime(2026, 1, 2, 3, 4, 5, 678),
    datetime(2026, 1, 2, tzinfo=UTC),
    datetime(2026, 1, 2, tzinfo=timezone(timedelta(hours=5, minutes=30))),
    datetime(2026, 11, 1, 1, 30, tzinfo=NEW_YORK),
    datetime(2026, 11, 1, 1, 30, tzinfo=NEW_YORK, fold=1),
    datetime(2026, 3, 8, 2, 30, tzinfo=NEW_YORK),  # An hour that the clocks skip.
    datetime(2026, 11, 1, 1, 45, fold=1),
]
KEYS = [
    (str, ["", "a", "1", "red", "2026-01-02", "é\0😀", "1.5", "true"]),
    (int, [0, 1, -7, 10**30]),
    (Colour, list(Colour)),
    (Level, list(Level)),
    (date, [date(2026, 1, 2), date.min]),
    (uuid.UUID, [uuid.UUID(int=5)]),
    (Decimal, [Decimal("1.50"), Decimal("0.123456789012345678"), Decimal("-0"), Decimal("1E+3")]),
]
SCALARS = [
    *KEYS,
    (bool, [True, False]),
    (float, [0.1, 1.0, -0.0, 1e300]),
    (type(None), [None]),
    (bytes, [b"", b"red", b"\xff\0"]),
    (Suit, list(Suit)),
    (datetime, MOMENTS),
    (time, [time(1, 2, 3, 4), time(1, 30, fold=1), time(1, tzinfo=UTC)]),
    (timedelta, [timedelta(0), timedelta(days=-400, microseconds=1)]),
    (Literal["red", 1], ["red", 1]),
    (pathlib.PurePosixPath, [pathlib.PurePosixPath("a/b")]),
    (ipaddress.IPv4Address, [ipaddress.IPv4Address("192.0.2.1")]),
    (pydantic.PositiveInt, [3]),
    (pydantic.StrictStr, ["red"]),
    (pydantic.AwareDatetime, MOMENTS[1:6]),
    (pydantic.PastDate, [date(2000, 1, 1)]),
    (Annotated[str, pydantic.StringConstraints(pattern="^r", to_lower=True)], ["red"]),
    (Annotated[Decimal, pydantic.Field(max_digits=5)], [Decimal("1.10")]),
    (Annotated[int, pydantic.AfterValidator(lambda n: n + 1)], [1, 2]),
]
# These are ordinary by themselves. In a union, nothing tells which member wrote a value.
CONVERTED = [
    (pydantic.HttpUrl, [pydantic.HttpUrl("https://example.com/a?b=1")]),
    (fractions.Fraction, [fractions.Fraction(1, 3)]),
    (complex, [1 + 2j]),
    (re.Pattern, [re.compile("a+")]),
    (ZoneInfo, [NEW_YORK]),
    (pydantic.ByteSize, [pydantic.ByteSize(1024)]),
    (pydantic.Base64Bytes, [b"\xff"]),
    (pydantic.JsonValue, [{"a": [1, None]}]),
    (Any, [1, "a", {"a": [1.5, None]}]),
]
UNUSUAL = [
    (float, [math.nan, math.inf]),
    (Decimal, [Decimal("NaN")]),
    (pydantic.SecretStr, [pydantic.SecretStr("secret")]),
    (Any, [(1, 2), {1: 2}, date.min, Decimal(1), {3}, b"x"]),
    (Annotated[float, pydantic.PlainSerializer(round)], [1.5, 2.0]),
    (datetime, [datetime(1800, 1, 1, tzinfo=NEW_YORK)]),
]


class Generator:
    def __init__(self, random):
        self.random = random
        self._numbers = itertools.count()

    def kind(self, depth=3, in_union=False):
        roll = self.random.random()
        if depth and roll < 0.7:
            builders = [self._collection, self._tuple, self._mapping, self._union, self._class, self._class]
            return self.random.choice(builders)(depth - 1)
        if roll > 0.98:
            return self._leaf(UNUSUAL, hashable=False, ordinary=False)
        if roll > 0.92:
            return self._leaf(CONVERTED, hashable=False, ordinary=not in_union)
        return self._leaf(SCALARS)

    def _leaf(self, table, hashable=True, ordinary=True):
        declared, values = self.random.choice(table)
        return Kind(declared, lambda: self.random.choice(values), hashable, ordinary)

    def _some(self, kind):
        return [kind.make() for _ in range(self.random.randrange(4))]

    def _collection(self, depth):
        item = self.kind(depth)
        choices = [(list, list), (Sequence, list), (collections.deque, collections.deque)]
        declared, cls = self.random.choice(choices + [(set, set), (frozenset, frozenset)] * item.hashable)
        return Kind(declared[item.type], lambda: cls(self._some(item)), False, item.ordinary)

    def _tuple(self, depth):
        a, b = self.kind(depth), self.kind(depth)
        traits = a.hashable and b.hashable, a.ordinary and b.ordinary
        match self.random.randrange(3):
            case 0:
                return Kind(tuple[a.type, ...], lambda: tuple(self._some(a)), *traits)
            case 1:
                return Kind(tuple[a.type, b.type], lambda: (a.make(), b.make()), *traits)
        cls = NamedTuple(self._name(), [("a", a.type), ("b", b.type)])  # noqa: UP014 - the name varies
        return Kind(cls, lambda: cls(a.make(), b.make()), *traits)

    def _mapping(self, depth):
        key, part = self._leaf(KEYS), self.kind(depth)
        if self.random.random() < 0.2:
            key = self._either(key, self._leaf(KEYS))
            key.ordinary = False  # Two keys may have the same text.
        declared, cls = self.random.choice([(dict, dict), (Mapping, dict), (collections.OrderedDict,) * 2])
        return Kind(
            declared[key.type, part.type],
            lambda: cls((each, part.make()) for each in self._some(key)),
            ordinary=key.ordinary and part.ordinary,
        )

    def _union(self, depth):
        if self.random.random() < 0.3:  # Two classes with the same JSON.
            fields = self._fields(depth)
            return self._either(self._class(depth, fields), self._class(depth, fields))
        a, b = self.kind(depth, in_union=True), self.kind(0, in_union=True)
        return self._either(*self.random.sample([a, b], 2))

    def _either(self, a, b):
        declared = Union[a.type, b.type]  # noqa: UP007 - not every type has `|`
        return Kind(
            declared,
            lambda: self.random.choice([a, b]).make(),
            a.hashable and b.hashable,
            a.ordinary and b.ordinary,
        )

    def _fields(self, depth):
        return {f"field_{n}": self.kind(depth) for n in range(self.random.randint(1, 3))}

    def _class(self, depth, fields=None):
        fields, name = fields or self._fields(depth), self._name()
        types = {key: kind.type for key, kind in fields.items()}
        ordinary, hashable = (
            all(getattr(k, trait) for k in fields.values()) for trait in ("ordinary", "hashable")
        )

        def values(optional=()):
            return {
                k: kind.make()
                for k, kind in fields.items()
                if k not in optional or self.random.random() < 0.5
            }

        style = self.random.choice(["model", "model", "dataclass", "typed dict", "root"])
        if style == "dataclass":
            cls = dataclasses.make_dataclass(
                name, types.items(), frozen=hashable, slots=self.random.random() < 0.3
            )
            return Kind(cls, lambda: cls(**values()), hashable, ordinary)
        if style == "typed dict":
            return Kind(TypedDict(name, types, total=False), lambda: values(fields), False, ordinary)
        if style == "root":
            root = fields["field_0"]
            cls = type(name, (pydantic.RootModel[root.type],), {"__module__": __name__})
            return Kind(cls, lambda: cls.model_construct(root.make()), False, ordinary)
        config = self.random.choice(
            [{}, {"alias_generator": to_camel}, {"extra": "forbid"}, {"strict": True}]
        )
        alias = self.random.choice([{}, {"serialization_alias": "out"}, {"validation_alias": "in"}])
        cls = pydantic.create_model(
            name,
            __config__=pydantic.ConfigDict(frozen=hashable, **config),
            optional=(str | None, pydantic.Field(None, **alias)),
            **{key: (declared, ...) for key, declared in types.items()},
        )
        # Constructed without validation, which would choose members of unions and change values by itself.
        optional = [{}, {"optional": None}, {"optional": "set"}]
        return Kind(
            cls, lambda: cls.model_construct(**values(), **self.random.choice(optional)), hashable, ordinary
        )

    def _name(self):
        return f"Class{next(self._numbers)}"
