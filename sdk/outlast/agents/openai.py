"""The body of a model activity, for any endpoint that speaks OpenAI's chat completions."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pydantic

import outlast
from outlast.agents._messages import Message, Reply, ToolCall
from outlast.agents._tools import ToolSpec

try:
    import openai
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "outlast.agents.openai needs an extra: pip install 'outlast[openai]'"
    ) from error

__all__ = ["ModelRefusedError", "ModelUnavailableError", "complete"]

_TRANSIENT_STATUSES = (408, 409, 429)
_SHORTEST_SECRET = 8  # Local servers take any key, and a placeholder such as "x" occurs in every text.


class ModelUnavailableError(outlast.OutlastError):
    """The endpoint gave no usable reply. The activity is tried again."""


class ModelRefusedError(outlast.NonRetryableError):
    """The endpoint refused the request, and would refuse it again."""


class _Function(pydantic.BaseModel):
    name: str
    arguments: Any = None


class _Call(pydantic.BaseModel):
    id: str | None = None
    function: _Function


class _ReplyMessage(pydantic.BaseModel):
    content: str | None = None
    refusal: str | None = None
    tool_calls: list[_Call] | None = None


class _Choice(pydantic.BaseModel):
    message: _ReplyMessage
    finish_reason: str | None = None


class _Completion(pydantic.BaseModel):
    """Our own model of a reply: `openai` validates none, and compatible servers omit fields."""

    choices: list[_Choice] = pydantic.Field(min_length=1)


async def complete(
    client: openai.AsyncOpenAI,
    messages: Sequence[Message],
    tools: Sequence[ToolSpec] = (),
    *,
    model: str,
    **options: Any,
) -> Reply:
    """Makes one request: retries are the activity's. `options`, such as `temperature`, are passed on."""
    if tools:
        options["tools"] = [{"type": "function", "function": asdict(tool)} for tool in tools]
    create = client.with_options(max_retries=0).chat.completions.with_raw_response.create
    # A failure is journaled with its causes, and any of them may quote the key.
    try:
        response = await create(
            model=model, messages=[_request_message(message) for message in messages], **options
        )
    except openai.APIStatusError as error:
        transient = error.status_code in _TRANSIENT_STATUSES or error.status_code >= 500
        problem = f"the model endpoint answered {error.status_code}: {error.response.text}"
        raise (ModelUnavailableError if transient else ModelRefusedError)(
            _redacted(problem, client)
        ) from None
    except openai.APIError as error:
        problem = f"no reply from the model endpoint at {client.base_url.host}: {error.__cause__ or error!r}"
        raise ModelUnavailableError(_redacted(problem, client)) from None
    try:
        choice = _Completion.model_validate(_parsed(response.content)).choices[0]
    except ValueError as error:
        fault = "a chat completion" if isinstance(error, pydantic.ValidationError) else f"JSON ({error})"
        problem = f"the model endpoint's reply is not {fault}: {response.text}"
        raise ModelUnavailableError(_redacted(problem, client)) from None
    replied = choice.message
    calls = tuple(
        ToolCall(call.id or f"call_{len(messages)}_{n}", call.function.name, _text(call.function.arguments))
        for n, call in enumerate(replied.tool_calls or ())
    )
    return Reply(
        replied.content or replied.refusal or "", calls, choice.finish_reason in ("length", "content_filter")
    )


def _request_message(message: Message) -> Any:
    sent: dict[str, Any] = {"role": message.role, "content": message.content}
    if message.tool_calls:
        sent["content"] = message.content or None
        sent["tool_calls"] = [
            {"id": call.id, "type": "function", "function": {"name": call.name, "arguments": call.arguments}}
            for call in message.tool_calls
        ]
    if message.tool_call_id is not None:
        sent["tool_call_id"] = message.tool_call_id
    return sent


def _parsed(body: bytes) -> Any:
    """Parses JSON, replacing lone surrogates: a truncated reply can end in one, and it cannot be stored."""
    return json.loads(json.dumps(json.loads(body), ensure_ascii=False).encode(errors="replace"))


def _text(arguments: object) -> str:
    return arguments if isinstance(arguments, str) else json.dumps({} if arguments is None else arguments)


def _redacted(problem: str, client: openai.AsyncOpenAI) -> str:
    key = client.api_key.strip()
    return (problem.replace(key, "[API key]") if len(key) >= _SHORTEST_SECRET else problem)[:1_000]
