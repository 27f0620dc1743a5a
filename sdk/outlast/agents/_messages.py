"""What an agent and its model say to each other.

The JSON of `Message`, `ToolCall` and `Transcript` is part of effects' identities. A field that is added
to them must be left out of the JSON while it has its default.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

from outlast._values.older_pydantic import LEFT_OUT_IF_NONE

Stop: TypeAlias = Literal["answered", "truncated", "max_model_calls", "max_tool_calls", "max_active_time"]
_OptionalObject: TypeAlias = Annotated[dict[str, Any] | None, LEFT_OUT_IF_NONE]


@dataclass(frozen=True)
class ToolCall:
    """`arguments` is text as the model wrote it, which should be a JSON object. `extra`: see `Reply`."""

    id: str
    name: str
    arguments: str = "{}"
    extra: _OptionalObject = field(default=None, hash=False, kw_only=True)


@dataclass(frozen=True)
class Reply:
    """What a model activity returns. `truncated` says that the model was cut off.

    `extra` holds the endpoint's own fields, such as its reasoning, which later prompts carry back to it.
    `usage` is its count of tokens.
    """

    content: str = ""
    tool_calls: tuple[ToolCall, ...] = ()
    truncated: bool = False
    extra: _OptionalObject = field(default=None, hash=False, kw_only=True)
    usage: _OptionalObject = field(default=None, compare=False, kw_only=True)


@dataclass(frozen=True)
class Message:
    """An assistant's message may hold `tool_calls`. A tool's message answers the one with `tool_call_id`."""

    role: Literal["system", "user", "assistant", "tool"]
    content: str
    tool_calls: tuple[ToolCall, ...] = ()
    tool_call_id: str | None = None
    extra: _OptionalObject = field(default=None, hash=False, kw_only=True)


@dataclass(frozen=True)
class Transcript:
    """The messages of all turns so far, without the instructions. `stop` is why the last turn ended."""

    messages: tuple[Message, ...] = ()
    stop: Stop | None = None

    @property
    def answer(self) -> str | None:
        """The model's whole answer in the last turn, or None if the turn ended without one."""
        return self.messages[-1].content if self.stop == "answered" else None
