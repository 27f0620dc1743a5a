import json
import socket

import openai
import pytest

import outlast
from outlast._model import events as e
from outlast.agents import Agent, Message, Reply, ToolCall, Transcript
from outlast.agents.openai import ModelUnavailableError, complete
from outlast.testing import assert_replays
from tests.support.model_server import KEY, calls, completion, model_server, says
from tests.support.scripted_agent import add

HELLO = [Message("user", "hello")]


def client_of(url):
    direct = openai.DefaultAsyncHttpxClient(trust_env=False, verify=False)
    return openai.AsyncOpenAI(base_url=url, api_key=KEY, http_client=direct)


@pytest.fixture
def server():
    with model_server() as server:
        yield server


@pytest.fixture
async def client(server):
    async with client_of(server.url) as client:
        yield client


@pytest.fixture
def adder(client):
    @outlast.activity(retry=outlast.Retry(max_attempts=2, initial=0))
    async def ask(messages: list[Message]) -> Reply:
        return await complete(client, messages, agent.tool_specs(), model="small", temperature=0)

    agent = Agent(ask, instructions="Add.", tools=[add])

    @outlast.workflow
    async def adder() -> Transcript:
        return await agent.turn("2+3?")

    return adder


async def test_a_turn_over_the_wire(server, adder):
    server.script += [calls("add", a=2, b=3), says("5")]
    outcome = await outlast.execute(adder)
    assert outcome.result.answer == "5"
    call = {
        "id": "call-add",
        "type": "function",
        "function": {"name": "add", "arguments": '{"a": 2, "b": 3}'},
    }
    sent = server.requests[1]
    assert sent["messages"] == [
        {"role": "system", "content": "Add."},
        {"role": "user", "content": "2+3?"},
        {"role": "assistant", "content": None, "tool_calls": [call]},
        {"role": "tool", "content": "5", "tool_call_id": "call-add"},
    ]
    (tool,) = sent["tools"]
    assert (sent["model"], sent["temperature"], tool["type"]) == ("small", 0, "function")
    assert tool["function"]["description"] == "Adds two numbers."
    assert tool["function"]["parameters"]["required"] == ["a"]
    assert server.keys == [f"Bearer {KEY}"] * 2
    assert KEY.encode() not in outcome.snapshot.to_json()


@pytest.mark.parametrize(
    ("status", "body", "error", "requests"),
    [
        (401, {"error": {"message": f"wrong key {KEY}"}}, "ModelRefusedError", 1),
        (400, {"error": {"message": f"too long for {KEY}"}}, "ModelRefusedError", 1),
        (429, {"error": {"message": f"{KEY} is too eager"}}, "ModelUnavailableError", 2),
        (429, {"error": {"message": KEY, "code": "insufficient_quota"}}, "ModelRefusedError", 1),
        (429, {"error": {"message": KEY, "type": "insufficient_quota"}}, "ModelRefusedError", 1),
        (200, completion({"content": "It is"}, "error")[1] | {"error": KEY}, "ModelUnavailableError", 2),
        (503, f"<html>{KEY}</html>".encode(), "ModelUnavailableError", 2),
        (200, f"<html>{KEY}</html>".encode(), "ModelUnavailableError", 2),
        (200, {"choices": [], "key": KEY}, "ModelUnavailableError", 2),
    ],
)
async def test_only_a_transient_fault_is_retried_and_none_journals_the_key(
    server, adder, status, body, error, requests
):
    server.script += [(status, body)] * 5
    outcome = await outlast.execute(adder)
    assert (outcome.error.cause.type, len(server.requests)) == (error, requests)
    assert "[API key]" in outcome.error.message
    assert KEY.encode() not in outcome.snapshot.to_json()


async def test_a_key_that_the_reply_escapes_is_removed_too(server, client):
    server.script.append((400, json.dumps({"e": f"bad {KEY}"}).replace("-", r"\u002d").encode()))
    with pytest.raises(Exception, match=r'"bad \[API key\]"'):
        await complete(client, HELLO, model="small")


@pytest.mark.parametrize(
    ("body", "fault"),
    [(b'"caf\xe9"', "JSON .*byte 0xe9"), (b"", "JSON .*line 1"), (b"{}", "a chat completion")],
)
async def test_an_unreadable_reply_says_why(server, client, body, fault):
    server.script.append((200, body))
    with pytest.raises(ModelUnavailableError, match=f"reply is not {fault}"):
        await complete(client, HELLO, model="small")


async def test_an_endpoint_that_is_down_is_named():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        async with client_of(f"http://127.0.0.1:{unheard.getsockname()[1]}/v1") as client:
            with pytest.raises(
                ModelUnavailableError, match=r"no reply from the model endpoint at 127\.0\.0\.1"
            ):
                await complete(client, HELLO, model="small")


@pytest.mark.parametrize(
    ("answer", "reply"),
    [
        (completion({"content": None, "refusal": "No."}), Reply("No.")),
        (completion({"content": "So \ud83d"}, "length"), Reply("So ?", truncated=True)),
        (
            completion({"content": [{"type": "thinking", "text": "Hm"}, {"type": "text", "text": "H"}, "i"]}),
            Reply("Hi"),
        ),
        (completion({"content": [{"type": "refusal", "refusal": "No."}], "annotations": []}), Reply("No.")),
        (completion({"content": "Hi", "tool_calls": None}, None), Reply("Hi")),
        (
            completion({"tool_calls": [{"function": {"name": "add", "arguments": {"a": 1}}}]}),
            Reply(tool_calls=(ToolCall("call_1_0", "add", '{"a": 1}'),)),
        ),
    ],
)
async def test_replies_of_compatible_servers(server, client, answer, reply):
    server.script.append(answer)
    assert await complete(client, HELLO, model="small") == reply
    assert "tools" not in server.requests[0]


async def test_unknown_fields_are_sent_back_and_usage_is_journaled(server, adder, simulation):
    function = {"name": "add", "arguments": '{"a": 2}', "signature": "f"}
    call = {
        "id": "1",
        "type": "function",
        "function": function,
        "extra_content": {"google": {"thought": "s"}},
    }
    message = {"role": "assistant", "content": None, "reasoning_content": "", "tool_calls": [call]}
    only_in_replies = {"refusal": None, "annotations": [], "tool_calls": [call | {"index": 0}]}
    usage = {"prompt_tokens": 7, "completion_tokens_details": {"reasoning_tokens": 3}}
    server.script += [completion(message | only_in_replies), (200, says("2")[1] | {"usage": usage})]
    run = await simulation.start(adder)
    assert (await run.result()).answer == "2"
    assert server.requests[1]["messages"][2] == message
    assert outlast.Snapshot.of(run.history).outputs["ask"]["usage"] == usage
    assert_replays(adder, run.history)


@pytest.mark.parametrize("header", [("Retry-After", "90"), ("Retry-After-Ms", "90000")])
async def test_retry_after_sets_the_wait(server, adder, simulation, header):
    server.script += [(429, {"error": {"code": "rate_limit_exceeded"}}, header), says("5")]
    run = await simulation.start(adder)
    assert (await run.result()).answer == "5"
    (failed,) = [event for event in run.history if isinstance(event, e.AttemptFailed)]
    assert (failed.failure.type, failed.retry_at - failed.at) == ("ModelUnavailableError", 90_000)
