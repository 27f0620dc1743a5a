"""The body of a model activity, for any endpoint that speaks OpenAI's chat completions."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pydantic

import outlast
from outlast._model.redaction import SHORTEST_SECRET, redacted_error
from outlast._model.retry_after import retry_after
from outlast.agents._chat_format import Completion, request_message
from outlast.agents._messages import Message, Reply
from outlast.agents._tools import ToolSpec

try:
    import openai
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("outlast.agents.openai needs a library: pip install 'openai>=3'") from error

__all__ = ["ModelRefusedError", "ModelUnavailableError", "complete"]

_TRANSIENT_STATUSES = (408, 409, 429)
_NO_QUOTA = "insufficient_quota"  # It comes as a 429, and no wait cures it.


class ModelUnavailableError(outlast.OutlastError):
    """The endpoint gave no usable reply. The activity is tried again."""


class ModelRefusedError(outlast.NonRetryableError):
    """The endpoint refused the request, and would refuse it again."""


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
            model=model, messages=[request_message(message) for message in messages], **options
        )
    except openai.APIStatusError as error:
        problem = _redacted(f"the model endpoint answered {error.status_code}: {error.response.text}", client)
        transient = error.status_code in _TRANSIENT_STATUSES or error.status_code >= 500
        if not transient or _NO_QUOTA in (error.code, error.type):
            raise ModelRefusedError(problem) from None
        raise ModelUnavailableError(problem) from retry_after(error.response.headers)
    except openai.APIError as error:
        problem = f"no reply from the model endpoint at {client.base_url.host}: {error.__cause__ or error!r}"
        raise ModelUnavailableError(_redacted(problem, client)) from None
    try:
        completion = Completion.parse(response.content)
    except ValueError as error:
        fault = "a chat completion" if isinstance(error, pydantic.ValidationError) else f"JSON ({error})"
        problem = f"the model endpoint's reply is not {fault}: {response.text}"
        raise ModelUnavailableError(_redacted(problem, client)) from None
    if (choice := completion.choices[0]).finish_reason == "error":
        cause = choice.error or completion.error or "it gave no cause"
        problem = f'the model endpoint ended its reply with finish_reason "error": {cause}'
        raise ModelUnavailableError(_redacted(problem, client)) from retry_after(response.headers)
    return completion.reply(len(messages))


def _redacted(problem: str, client: openai.AsyncOpenAI) -> str:
    key = client.api_key.strip()
    # Local servers take any key, and a placeholder such as "x" occurs in every text.
    return redacted_error([key] if len(key) >= SHORTEST_SECRET else [], problem, "[API key]")[:1_000]
