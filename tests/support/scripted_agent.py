"""An agent whose model is scripted by the test."""

import json
from dataclasses import replace
from decimal import Decimal
from uuid import UUID, uuid4

import pydantic

import outlast
from outlast.agents import Agent, Message, Reply, ToolCall, Transcript


class Ticket(pydantic.BaseModel):
    title: str
    id: UUID = pydantic.Field(default_factory=uuid4)


@outlast.activity
async def model(messages: list[Message]) -> Reply:
    """Unless it is stubbed: pays what the user says, then repeats what it was told."""
    last = messages[-1]
    return ask("pay", amount=last.content) if last.role == "user" else Reply(last.content)


@outlast.activity
async def add(a: int, b: int = 1) -> int:
    """Adds two numbers."""
    return a + b


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def read(size: int) -> str:
    if size < 0:
        raise LookupError("nothing there")
    return "é" * size


@outlast.activity
async def file(ticket: Ticket) -> str:
    return ticket.title


@outlast.activity
async def pay(amount: Decimal) -> dict[str, Decimal]:
    return {"paid": amount}


AGENT = Agent(
    model, instructions="Be brief.", tools=[add, read, file], reviewed_tools=[pay], review_timeout="1d"
)


@outlast.workflow
async def one_turn(limits: dict[str, int] | None = None) -> Transcript:
    return await replace(AGENT, **(limits or {})).turn("7")


@outlast.workflow
async def chat(transcript: Transcript | None = None) -> Transcript:
    return await AGENT.converse(transcript, idle="7d")


def call(name, arguments):
    return ToolCall(f"call-{name}", name, arguments if isinstance(arguments, str) else json.dumps(arguments))


def ask(name, **arguments):
    return Reply(tool_calls=(call(name, arguments),))


def script(simulation, *replies, takes=0):
    left = iter(replies)
    simulation.stub(model, lambda messages: next(left), takes=takes)


def told(transcript):
    return [message.content for message in transcript.messages if message.role == "tool"]
