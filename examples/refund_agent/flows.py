"""A support agent that looks up orders by itself, and refunds them once a person approves."""

import os

import openai
import shop
from pydantic import PositiveInt

import outlast
from outlast.agents import Agent, Message, Reply, Transcript
from outlast.agents.openai import complete

UNLESS_REFUSED = outlast.Retry(non_retryable=(shop.ShopError,))


@outlast.activity(retry=UNLESS_REFUSED)
def look_up_order(order_id: str) -> shop.Order:
    """What was ordered, what was paid for it and how much has been refunded."""
    return shop.order(order_id)


@outlast.activity(retry=UNLESS_REFUSED)
def refund(order_id: str, cents: PositiveInt) -> shop.Order:
    """Pays money back to the customer."""
    return shop.refund(order_id, cents, key=outlast.activity_info().idempotency_key)


@outlast.activity(timeout="2m")
async def ask_model(messages: list[Message]) -> Reply:
    url, key = os.environ["MODEL_URL"], os.environ.get("MODEL_KEY", "none")
    async with openai.AsyncOpenAI(base_url=url, api_key=key) as client:
        return await complete(client, messages, agent.tool_specs(), model=os.environ["MODEL_NAME"])


agent = Agent(
    ask_model,
    instructions="You handle refunds for a shop. Look an order up before you refund it. Be brief.",
    tools=[look_up_order],
    reviewed_tools=[refund],
    review_timeout="7d",
    max_model_calls=8,
    max_active_time="10m",
)


@outlast.workflow(signals={"message": str})
async def support(transcript: Transcript | None = None) -> Transcript:
    return await agent.converse(transcript, idle="30d")
