"""A value of any type comes back as it went in, or is refused at the call. Ordinary ones are not refused.

Set OUTLAST_TEST_SEEDS to try more types than the default.
"""

import os
import random
from decimal import Decimal
from pathlib import PurePosixPath
from typing import Any

import pytest

from outlast._model.rules import LATEST_RULES
from outlast._values.codec import CodecError, codec_for
from outlast._values.payloads import under
from tests.sdk.values.generated import Generator
from tests.support.values import facts

SEEDS = int(os.environ.get("OUTLAST_TEST_SEEDS", "300"))


def check(seed):
    kind = Generator(random.Random(seed)).kind()
    released = codec_for(kind.type)
    codec = under(LATEST_RULES, released)
    for value in (kind.make() for _ in range(4)):
        try:
            payload = codec.dump(value, "v")
        except CodecError:
            if kind.ordinary:
                raise
            continue
        assert facts(codec.load(payload.json, payload.hints, "v")) == facts(value)
        assert codec.dump(value, "v") == payload
        assert bytes(payload.json) == released.write(value, "v")
        entered = codec.accept(payload.json, payload.hints, "v", trusted=True)
        assert facts(codec.load(entered.json, entered.hints, "v")) == facts(value)


@pytest.mark.parametrize("first", range(10))
def test_back_as_it_went_in_or_refused(first):
    for seed in range(first, SEEDS, 10):
        try:
            check(seed)
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise


@pytest.mark.parametrize(
    ("declared", "values"),
    [
        (Decimal | Any, [1, 1.5, "1", True, Decimal(1)]),
        (list[Decimal] | Any, [[1], ["1"], [Decimal(1)]]),
        (PurePosixPath | str, ["a", PurePosixPath("a")]),
        (str | PurePosixPath, ["a", PurePosixPath("a")]),
    ],
)
def test_a_member_of_a_union_is_not_taken_for_another_that_reads_its_json(declared, values):
    codec = under(LATEST_RULES, codec_for(declared))
    for value in values:
        payload = codec.dump(value, "v")
        assert facts(codec.load(payload.json, payload.hints, "v")) == facts(value)
