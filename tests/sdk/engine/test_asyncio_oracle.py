"""Plain asyncio is the oracle: a program gives the same result and the same effects on the engine."""

import pytest

from outlast._model.rules import FIRST_RULES
from tests.support import asyncio_programs as programs


def disagreements(seeds):
    expected = {seed: programs.on_asyncio(*programs.program(seed)) for seed in seeds}
    decided = [seed for seed in seeds if expected[seed] is not None]
    assert len(decided) > 0.8 * len(seeds)
    return [seed for seed in decided if programs.on_engine(*programs.program(seed)) != expected[seed]]


@pytest.mark.parametrize("seeds", [range(400), range(400, 800)], ids=str)
def test_generated_programs_agree_with_asyncio_though_evicted_after_every_input(seeds):
    assert disagreements(seeds) == []


def test_the_oracle_tells_the_first_rules_from_asyncio(monkeypatch):
    monkeypatch.setattr(programs, "LATEST_RULES", FIRST_RULES)
    assert disagreements(range(40))
