"""The agent's loop: call the model, run the tools that it asks for, and repeat.

Outlast's own code is not in the content hash, so open runs replay on every later release. The effects
asked for here, their order and their arguments can therefore never change. That includes the error texts
that the model is sent. Golden histories pin them.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import pydantic
import pydantic_core

import outlast
from outlast._model.duration import to_seconds
from outlast._model.limits import TOOL_RESULT_BYTES, TRANSCRIPT_BYTES
from outlast._model.names import MESSAGE_SIGNAL
from outlast.agents import _tools
from outlast.agents._messages import Message, Reply, Stop, ToolCall, Transcript
from outlast.agents._stopwatch import Stopwatch
from outlast.agents._tools import Tool, ToolSpec

_PROMPT = pydantic.TypeAdapter(list[Message])


@dataclass(frozen=True)
class Agent:
    """A model and its tools, all of them activities. Each call of one of `reviewed_tools` needs approval.

    The limits hold for each turn, and are checked before each call.
    """

    model: outlast.Activity[[list[Message]], Reply]
    _: KW_ONLY
    instructions: str = ""
    tools: Sequence[Tool] = ()
    reviewed_tools: Sequence[Tool] = ()
    review_timeout: outlast.Duration | None = None
    max_model_calls: int = 20
    max_tool_calls: int = 100
    max_active_time: outlast.Duration | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, outlast.Activity):
            raise TypeError(f"an agent's model must be an @outlast.activity, and {self.model!r} is not")
        for name in ("tools", "reviewed_tools"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        self._tools_by_name()
        for name in ("max_model_calls", "max_tool_calls"):
            if type(count := getattr(self, name)) is not int or count < 1:
                raise ValueError(f"{name} is {count!r}; give a whole number, 1 or more")
        for name in ("review_timeout", "max_active_time"):
            if (duration := getattr(self, name)) is not None and not to_seconds(duration, name):
                raise ValueError(f"{name} is zero; leave it out for no limit")

    def tool_specs(self) -> list[ToolSpec]:
        """Call it in the model activity. Docstrings and schemas may change under a run in flight."""
        return [_tools.spec_of(tool) for tool in self._tools_by_name().values()]

    async def turn(self, text: str, earlier: Transcript | None = None) -> Transcript:
        """Calls the model, and the tools that it asks for, until it answers or a limit is reached.

        Raises `ActivityError` if the model fails, and `LimitError` if the messages have grown too large.
        """
        limit = None if self.max_active_time is None else to_seconds(self.max_active_time)
        turn = _Turn(self, Stopwatch(limit), [*(earlier.messages if earlier else ()), Message("user", text)])
        stop = await turn.run()
        return Transcript(tuple(turn.messages), stop)

    async def converse(
        self, earlier: Transcript | None, *, idle: outlast.Duration | None = None
    ) -> Transcript:
        """The body of a workflow whose input is `Transcript | None`: a turn for each `message` signal.

        The transcript is published as the run's state, and the run continues as new after each turn.
        Returns the transcript once no message has come for `idle`.
        """
        earlier = earlier or Transcript()
        outlast.publish(earlier)
        try:
            said = await outlast.signal(MESSAGE_SIGNAL, timeout=idle)
        except TimeoutError:
            return earlier
        text = said if isinstance(said, str) else pydantic_core.to_json(said).decode()
        return outlast.continue_as_new(await self.turn(text, earlier))

    def _tools_by_name(self) -> dict[str, Tool]:
        return _tools.by_name((*self.tools, *self.reviewed_tools))


@dataclass
class _Turn:
    agent: Agent
    stopwatch: Stopwatch
    messages: list[Message]
    model_calls: int = 0
    tool_calls: int = 0

    async def run(self) -> Stop:
        while not self.stopwatch.has_run_out:
            reply = await self._ask_model()
            self.messages.append(Message("assistant", reply.content, reply.tool_calls, extra=reply.extra))
            if not reply.tool_calls:
                return "truncated" if reply.truncated else "answered"
            stop = None
            for call in reply.tool_calls:  # Endpoints refuse a later prompt unless each call has an answer.
                stop = stop or self._limit_reached()
                content = f"Error: not run, the turn reached {stop}" if stop else await self._use_tool(call)
                self.messages.append(Message("tool", content, tool_call_id=call.id))
            if stop:
                return stop
        return "max_active_time"

    def _limit_reached(self) -> Stop | None:
        if self.model_calls >= self.agent.max_model_calls:  # No call is left to read a tool's result.
            return "max_model_calls"
        if self.tool_calls >= self.agent.max_tool_calls:
            return "max_tool_calls"
        return "max_active_time" if self.stopwatch.has_run_out else None

    async def _ask_model(self) -> Reply:
        instructions = [Message("system", self.agent.instructions)] if self.agent.instructions else []
        prompt = [*instructions, *self.messages]
        if (size := len(_PROMPT.dump_json(prompt, warnings=False))) > TRANSCRIPT_BYTES:
            raise outlast.LimitError(
                f"the agent's prompt is {size:,} bytes as JSON, over the limit of {TRANSCRIPT_BYTES:,}; "
                "go on from a transcript with fewer or shorter messages"
            )
        self.model_calls += 1
        outlast.phase("prompt")
        reply = await self.stopwatch.time(self.agent.model(prompt))
        if not isinstance(reply, Reply):
            raise TypeError(f"annotate the model activity {self.agent.model.name} as returning agents.Reply")
        return reply

    async def _use_tool(self, call: ToolCall) -> str:
        """Runs one tool call, and returns the result or the error as text for the model."""
        self.tool_calls += 1
        tools = self.agent._tools_by_name()
        try:
            checked = _tools.checked(tools, call)
        except outlast.SideEffectError as error:
            return f"Error: {error.message}"
        tool = tools[call.name]
        if tool in self.agent.reviewed_tools:
            subject = {"tool": checked["tool"], "arguments": checked["arguments"]}
            try:
                decision = await outlast.review(subject, self.agent.review_timeout, name=tool.name)
            except TimeoutError:
                return "Error: not run, no reviewer decided in time"
            if not decision:
                return f"Error: not run, a reviewer denied it: {decision.reason or 'no reason given'}"
        arguments = _tools.checked_arguments(tool, checked)
        try:
            text = _tools.result_text(tool, await self.stopwatch.time(tool(**arguments)))
        except outlast.ActivityError as error:
            return f"Error: {error.failure.type}: {error.failure.message}"
        if (size := len(text.encode())) > TOOL_RESULT_BYTES:
            return f"The tool ran, but its result is too large to show: {size} bytes"
        return text
