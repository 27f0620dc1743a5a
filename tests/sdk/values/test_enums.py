"""An enum is read back wherever it is declared, whatever its members' values are."""

import enum
import json
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import jsonschema_rs
import pydantic
import pytest

from outlast._model.events import Json
from outlast._model.rules import LATEST_RULES
from outlast._values.codec import CodecError, codec_for
from outlast._values.payloads import under
from tests.support.values import facts

Colour = enum.Enum("Colour", "RED BLUE")
Access = enum.Flag("Access", "READ WRITE")
Rate = enum.Enum("Rate", {"LOW": Decimal("0.05"), "HIGH": Decimal("0.2")})
Holiday = enum.Enum("Holiday", {"NEW_YEAR": date(2030, 1, 1)})
Kind = enum.Enum("Kind", {"CAT": "cat", "DOG": "dog"})


class Cat(pydantic.BaseModel):
    kind: Literal[Kind.CAT] = Kind.CAT


class Dog(pydantic.BaseModel):
    kind: Literal[Kind.DOG] = Kind.DOG


class Palette(pydantic.BaseModel, strict=True):
    main: Colour
    shares: dict[Colour, Rate]


@pytest.mark.parametrize(
    ("declared", "value"),
    [
        (dict[Colour, int], {Colour.BLUE: 1, Colour.RED: 2}),
        (dict[Access, int], {Access.READ | Access.WRITE: 1, Access.READ: 2}),
        (list[Access], [Access.READ | Access.WRITE, Access(0)]),
        (dict[Rate, Holiday], {Rate.LOW: Holiday.NEW_YEAR}),
        (dict[Literal[Colour.RED], int], {Colour.RED: 1}),
        (Palette, Palette(main=Colour.RED, shares={Colour.BLUE: Rate.HIGH})),
        (list[Rate | str | None], [Rate.LOW, "0.05", None]),
        (list[Literal[Colour.RED, "x"]], [Colour.RED, "x"]),
        (list[Literal[Colour.RED] | int], [Colour.RED, 1]),
        (list[Cat | Dog], [Dog(), Cat()]),
        (list[Annotated[Cat | Dog, pydantic.Discriminator("kind")]], [Dog(), Cat()]),
    ],
)
def test_it_comes_back_as_it_went_in(declared, value):
    codec = under(LATEST_RULES, codec_for(declared))
    payload = codec.dump(value, "v")
    entered = codec.accept(payload.json, payload.hints, "v")
    assert facts(codec.load(entered.json, entered.hints, "v")) == facts(value)
    assert jsonschema_rs.is_valid(codec_for(declared).schema(), json.loads(bytes(payload.json)))


def read(declared, stored):
    return under(LATEST_RULES, codec_for(declared)).load(Json(stored), "", "v")


def test_json_with_no_hints_goes_to_the_member_of_a_union_that_takes_it_as_it_is():
    assert read(Rate | str, b'"0.05"') == "0.05"
    assert read(Rate | int, b'"0.05"') is Rate.LOW


@pytest.mark.parametrize(
    ("declared", "stored"),
    [(Rate, b'"0.5"'), (dict[Colour, int], b'{"3": 1}'), (Literal[Colour.RED], b"2"), (Colour, b'"1"')],
)
def test_what_is_no_member_is_refused(declared, stored):
    with pytest.raises(CodecError, match="Input should be"):
        read(declared, stored)


def test_a_key_that_json_cannot_hold_is_refused_with_the_cure():
    with pytest.raises(CodecError, match="keys are text; use a list of pairs"):
        under(LATEST_RULES, codec_for(dict[tuple[int, int], str])).dump({(1, 2): "a"}, "v")
