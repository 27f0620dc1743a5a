"""Runs that this release began must replay on every later one. Never regenerate these histories."""

from pathlib import Path

import pytest

from outlast._model import limits
from outlast.testing import assert_replays
from tests.support.scripted_agent import add, chat, one_turn

HISTORIES = Path(__file__).with_name("histories")


@pytest.mark.parametrize(
    ("workflow", "history"),
    [
        (chat, "conversation"),
        (chat, "idle"),
        (one_turn, "max_model_calls"),
        (one_turn, "max_tool_calls"),
        (one_turn, "max_active_time"),
    ],
)
def test_golden_histories_replay(workflow, history):
    assert_replays(workflow, HISTORIES / f"{history}.json")


def test_no_docstring_schema_or_error_text_is_part_of_an_effects_identity(monkeypatch):
    def refuse(*arguments):
        raise ValueError("other words")

    monkeypatch.setattr(add.fn, "__doc__", "Other words.")
    monkeypatch.setattr("pydantic.TypeAdapter.json_schema", refuse)
    monkeypatch.setattr("outlast._values.codec.CodecError.__str__", lambda error: "other words")
    assert_replays(chat, HISTORIES / "conversation.json")


def test_the_size_limits_that_decide_effects_never_change():
    assert (limits.TRANSCRIPT_BYTES, limits.TOOL_RESULT_BYTES) == (1_048_576, 262_144)
