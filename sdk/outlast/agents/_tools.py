"""Describes activities to a model as tools, and converts their arguments and results."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import msgspec
import pydantic

import outlast
from outlast._engine.execution import current_execution
from outlast._values.payloads import under
from outlast.agents._messages import ToolCall

Tool: TypeAlias = outlast.Activity[..., Any]


@dataclass(frozen=True)
class ToolSpec:
    """A tool's name, its docstring, and the JSON Schema of its arguments."""

    name: str
    description: str
    parameters: dict[str, Any]


def spec_of(tool: Tool) -> ToolSpec:
    fn: Any = tool.fn
    return ToolSpec(tool.name, inspect.getdoc(fn) or "", pydantic.TypeAdapter(fn).json_schema())


def by_name(tools: Iterable[Tool]) -> dict[str, Tool]:
    named: dict[str, Tool] = {}
    for tool in tools:
        if not isinstance(tool, outlast.Activity):
            raise TypeError(f"a tool must be an @outlast.activity, and {tool!r} is not")
        if tool.name in named:
            raise ValueError(f"the agent has two tools named {tool.name!r}; list each tool once")
        for parameter in inspect.signature(tool.fn).parameters.values():
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise TypeError(
                    f"a model passes arguments by name, so tool {tool.name} cannot take {parameter}"
                )
        named[tool.name] = tool
    return named


def checked(tools: Mapping[str, Tool], call: ToolCall) -> dict[str, Any]:
    """Validates a call, and returns `{"tool", "arguments"}`, and `"hints"` if the arguments have any.
    Raises `SideEffectError`, worded for the model.

    The outcome is journaled, because it depends on things outside the content hash: what pydantic accepts,
    how it words errors, and the defaults that a type generates.
    """
    rules = current_execution("Agent").rules

    def check_tool_call() -> dict[str, Any]:
        if call.name not in tools:
            raise ValueError(f"there is no tool {call.name!r:.100}; the tools are: {', '.join(tools)}")
        tool = tools[call.name]
        stored = tool.signature.dump(rules, (), arguments_for(tool, call.arguments.strip() or "{}"))
        hints = {"hints": stored.hints} if stored.hints else {}
        return {"tool": tool.name, "arguments": msgspec.json.decode(stored.json), **hints}

    return outlast.side_effect(check_tool_call)


def arguments_for(tool: Tool, text: str | bytes) -> dict[str, Any]:
    try:
        given = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"the arguments are not a JSON object: {error}") from None
    codecs = tool.signature.parameters
    for name in given:
        if name not in codecs:
            raise ValueError(f"{tool.name} has no parameter {name!r:.100}; it has: {', '.join(codecs)}")
    return {name: codecs[name].decode(value, name) for name, value in given.items()}


def checked_arguments(tool: Tool, call: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a call that `checked` has returned."""
    stored = msgspec.Raw(msgspec.json.encode(call["arguments"]))
    return tool.signature.load_by_name(current_execution("Agent").rules, stored, call.get("hints", ""))


def result_text(tool: Tool, result: object) -> str:
    if type(result) is str:
        return result
    codec = under(current_execution("Agent").rules, tool.signature.result)
    return bytes(codec.dump(result, "result").json).decode()
