"""Messages and replies in the JSON of OpenAI's chat completions, as compatible servers vary it."""

import json
from typing import Any, Self

import pydantic

from outlast.agents._messages import Message, Reply, ToolCall


class _Extensible(pydantic.BaseModel, extra="allow"):
    def unknown_fields(self) -> dict[str, Any]:
        return {name: value for name, value in (self.model_extra or {}).items() if value is not None}


class _Function(_Extensible):
    name: str
    arguments: Any = None


class _Call(_Extensible):
    id: str | None = None
    function: _Function
    # Named so that they are not sent back.
    type: Any = None
    index: Any = None

    def tool_call(self, default_id: str) -> ToolCall:
        extra, given = self.unknown_fields(), self.function.arguments
        if nested := self.function.unknown_fields():
            extra["function"] = nested
        arguments = given if isinstance(given, str) else json.dumps({} if given is None else given)
        return ToolCall(self.id or default_id, self.function.name, arguments, extra=extra or None)


class _Part(pydantic.BaseModel):
    type: str = "text"
    text: Any = None
    refusal: Any = None

    def __str__(self) -> str:
        """Parts of other types, such as `thinking`, are not the answer."""
        text = {"text": self.text, "output_text": self.text, "refusal": self.refusal}.get(self.type)
        return text if isinstance(text, str) else ""


class _ReplyMessage(_Extensible):
    content: str | list[str | _Part] | None = None
    refusal: str | None = None
    tool_calls: list[_Call] | None = None
    # Named so that they are not sent back.
    role: Any = None
    annotations: Any = None
    audio: Any = None
    function_call: Any = None


class _Choice(pydantic.BaseModel):
    message: _ReplyMessage
    finish_reason: str | None = None
    error: Any = None


class Completion(pydantic.BaseModel):
    """Our own model of a reply: `openai` validates none, and compatible servers omit fields."""

    choices: list[_Choice] = pydantic.Field(min_length=1)
    usage: Any = None
    error: Any = None

    @classmethod
    def parse(cls, body: bytes) -> Self:
        """Replaces what cannot be stored: NaN, and the lone surrogate in which a truncated reply can end."""
        text = json.dumps(json.loads(body, parse_constant=lambda name: None), ensure_ascii=False)
        return cls.model_validate(json.loads(text.encode(errors="replace")))

    def reply(self, position: int) -> Reply:
        """`position` is the reply's place among the messages. It names the calls that came with no id."""
        choice = self.choices[0]
        message = choice.message
        content = "".join(map(str, message.content)) if isinstance(message.content, list) else message.content
        return Reply(
            content or message.refusal or "",
            tuple(call.tool_call(f"call_{position}_{n}") for n, call in enumerate(message.tool_calls or ())),
            choice.finish_reason in ("length", "content_filter"),
            extra=message.unknown_fields() or None,
            usage=self.usage if isinstance(self.usage, dict) else None,
        )


def request_message(message: Message) -> Any:
    sent: dict[str, Any] = {**(message.extra or {}), "role": message.role, "content": message.content}
    if message.tool_calls:
        sent["content"] = message.content or None
        sent["tool_calls"] = list(map(_request_call, message.tool_calls))
    if message.tool_call_id is not None:
        sent["tool_call_id"] = message.tool_call_id
    return sent


def _request_call(call: ToolCall) -> dict[str, Any]:
    extra = call.extra or {}
    function = {**extra.get("function", {}), "name": call.name, "arguments": call.arguments}
    return {**extra, "id": call.id, "type": "function", "function": function}
