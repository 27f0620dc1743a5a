"""A durable loop of model calls and tool calls, for use in workflows. See `docs/agents.md`.

The model and the tools are activities. A turn begins with one user message, and ends when the model
answers or a limit is reached. A transcript holds the messages of all turns so far.
"""

from outlast.agents._agent import Agent
from outlast.agents._conversation import Conversation
from outlast.agents._messages import Message, Reply, ToolCall, Transcript
from outlast.agents._tools import ToolSpec

__all__ = ["Agent", "Conversation", "Message", "Reply", "ToolCall", "ToolSpec", "Transcript"]
