"""What an agent and its model say to each other.

The JSON of `Message`, `ToolCall` and `Transcript` is part of effects' identities. A field that is added
to them must be left out of the JSON while it has its default.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Stop: TypeAlias = Literal["answered", "truncated", "max_model_calls", "max_tool_calls", "max_active_time"]


@dataclass(frozen=True)
class ToolCall:
    """`arguments` is text as the model wrote it, which should be a JSON object."""

    id: str
    name: str
    arguments: str = "{}"


@dataclass(frozen=True)
class Reply:
    """What a model activity returns. `truncated` says that the model was cut off."""

    content: str = ""
    tool_calls: tuple[ToolCall, ...] = ()
    truncated: bool = False


@dataclass(frozen=True)
class Message:
    """An assistant's message may hold `tool_calls`. A tool's message answers the one with `tool_call_id`."""

    role: Literal["system", "user", "assistant", "tool"]
    content: str
    tool_calls: tuple[ToolCall, ...] = ()
    tool_call_id: str | None = None


@dataclass(frozen=True)
class Transcript:
    """The messages of all turns so far, without the instructions. `stop` is why the last turn ended."""

    messages: tuple[Message, ...] = ()
    stop: Stop | None = None

    @property
    def answer(self) -> str | None:
        """The model's whole answer in the last turn, or None if the turn ended without one."""
        return self.messages[-1].content if self.stop == "answered" else None
