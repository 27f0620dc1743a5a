"""A durable loop of model calls and tool calls, for use in workflows. See `docs/agents.md`."""

from outlast.agents._agent import Agent
from outlast.agents._conversation import Conversation
from outlast.agents._messages import Message, Reply, ToolCall, Transcript
from outlast.agents._tools import ToolSpec

__all__ = ["Agent", "Conversation", "Message", "Reply", "ToolCall", "ToolSpec", "Transcript"]
