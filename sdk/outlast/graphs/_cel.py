"""Compiles and evaluates Common Expression Language (CEL) over JSON values, with its reference runtime."""

import base64
import functools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import msgspec
from cel_expr_python import cel
from cel_expr_python.ext import ext_lists, ext_math, ext_strings

from outlast._model.limits import EXPRESSION_LENGTH
from outlast.graphs._errors import Fault, suggestion

BY_NODE = ("nodes", "context")
"""The variables that are maps keyed by node name."""

_TOKEN = re.compile(
    r"""(?P<skipped>\s+|//[^\n]*)
    | [bB]?[rR](?P<raw>\"{3}|'{3}|["']).*?(?P=raw)
    | [bB]?(?P<quote>\"{3}|'{3}|["'])(?:\\.|[^\\])*?(?P=quote)
    | \w+ | .""",
    re.VERBOSE | re.DOTALL,
)
_STATUS = re.compile(r"^[A-Z_]+: (ERROR: )?(<input>:-?\d+:-?\d+: )?| \(in container ''\)| \[[A-Z_]+\]$")
_EXPLAINED = {
    r"No matching overloads found : \((\w+)\)\.flatten.*": r"map and filter take a list or a map, not \1",
    r"(No matching overloads.*\((int64, double|double, int64)\))": r"\1; convert one with double() or int()",
    r".*unsupported syntax.*\?.*": "optional values are not available; write has(a.b) ? a.b : ...",
    r"Iteration budget exceeded": "its macros go round 10,000 times or more; do this in an activity",
}


@dataclass(frozen=True)
class Expression:
    source: str
    canonical: str
    """The source without its comments and layout."""
    type: str
    """CEL's name for the result's type, or `DYN` if that is known only at run time."""
    _program: cel.Expression = field(repr=False)
    _reads: Mapping[str, frozenset[str] | None] = field(repr=False)
    """The variables that it reads, each with the keys that it reads, or None if it may read any."""

    def evaluate(self, variables: Mapping[str, Any]) -> Any:
        """The value as plain JSON data, with each map's keys sorted. Raises `Fault`."""
        # The runtime copies a variable whole, so it gets only what it reads.
        data = {
            name: value if keys is None else {key: value[key] for key in keys if key in value}
            for name, value in variables.items()
            if (keys := self._reads.get(name, ())) != ()
        }
        try:
            _refuse_nul(data)
            value = self._program.eval(data=data)
            if value.type() == cel.Type.ERROR:
                raise Fault(_explained(str(value.plain_value())))
            return _as_json(value.plain_value())
        except (Fault, RuntimeError) as error:
            raise Fault(f"{_shown(self.source)}: {_explained(str(error))}") from None


def end_of_expression(text: str, start: int) -> int:
    """The index of the brace that closes the expression beginning at `start`."""
    depth = 0
    for token in _TOKEN.finditer(text, start, start + EXPRESSION_LENGTH + 1):
        depth += {"{": 1, "}": -1}.get(token[0], 0)
        if depth < 0:
            return token.start()
    raise Fault(
        f"the ${{ of {text[start - 2 :]!r:.60} has no closing }} within {EXPRESSION_LENGTH:,} characters"
    )


def compile_expression(source: str, nodes: Collection[str], *, has_result: bool) -> Expression:
    """Raises `Fault` for bad syntax, an unknown variable, function or node, or types that cannot fit."""
    matches = [token for token in _TOKEN.finditer(source) if not token["skipped"]]
    tokens = [token[0] for token in matches]
    environment = _environment(has_result)
    try:
        program = environment.compile(source)
        if (ordered := _with_sorted_maps(source, matches)) != source:
            program = environment.compile(ordered)
    except (RuntimeError, UnicodeError) as error:
        raise Fault(f"{_shown(source)}: {_explained(str(error))}") from None
    reads: dict[str, frozenset[str] | None] = {}
    for name, key in _references(tokens):
        if key is not None and key not in nodes:
            raise Fault(f"{_shown(source)}: there is no node {key!r}; {suggestion(key, nodes)}")
        known = reads.get(name, frozenset())
        reads[name] = None if key is None or known is None else known | {key}
    return Expression(source, " ".join(tokens), program.return_type().name(), program, reads)


@functools.cache
def _environment(has_result: bool) -> cel.Env:
    types = cel.Type
    variables = dict.fromkeys(BY_NODE, types.Map(types.STRING, types.DYN))
    variables |= {"input": types.DYN, "now": types.TIMESTAMP, "run": types.Map(types.STRING, types.STRING)}
    keys = cel.Overload("map_keys", types.LIST, [types.MAP, types.INT], True, _sorted_keys)
    # The extension for optional values is left out: returning one inside a map crashes the process.
    return cel.NewEnv(
        variables=variables | ({"result": types.DYN} if has_result else {}),
        extensions=[
            ext_lists.ExtLists(),
            ext_math.ExtMath(),
            ext_strings.ExtStrings(),
            cel.CelExtension("outlast", [cel.FunctionDecl("flatten", [keys])]),  # Only after ExtLists.
        ],
    )


def _with_sorted_maps(source: str, tokens: list[re.Match[str]]) -> str:
    """Rewrites an expression so that `map` and `filter` visit a map's keys in sorted order.

    The runtime's own order differs from process to process. So `x.map(...)` becomes
    `x.flatten(0).map(...)`. For a list that changes nothing, and for a map our overload of `flatten` gives
    the sorted keys.
    """
    for dot, name, bracket in reversed(list(zip(tokens, tokens[1:], tokens[2:], strict=False))):
        if dot[0] == "." and name[0] in ("map", "filter") and bracket[0] == "(":
            source = f"{source[: dot.start()]}.flatten(0){source[dot.start() :]}"
    return source


def _sorted_keys(members: dict[Any, Any], depth: int) -> list[Any]:
    return sorted(members, key=lambda key: (type(key).__name__, key))


def _references(tokens: list[str]) -> Iterator[tuple[str, str | None]]:
    """Each name that may be a variable, with the node that follows it in `nodes.x` or `context.x`."""
    padded = ["", *tokens, "", "", ""]
    for index in range(len(tokens)):
        before, name, dot, key, after = padded[index : index + 5]
        if name in BY_NODE and before != "." and dot == "." and after != "(":
            yield name, key
        elif name.isidentifier():
            yield name, None


def _refuse_nul(data: dict[str, Any]) -> None:
    """The runtime would silently truncate a string at a NUL character."""
    for name, value in data.items():
        if b"\\u0000" in msgspec.json.encode(value).replace(b"\\\\", b""):
            raise Fault(f"{name} holds text with a NUL character, which an expression cannot read")


def _as_json(value: Any) -> Any:
    match value:
        case float() if not math.isfinite(value):
            raise Fault(f"gives {value}, which JSON cannot hold")
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_as_json(part) for part in value]
        case dict() if all(isinstance(key, str) for key in value):
            return {key: _as_json(value[key]) for key in sorted(value)}
        case dict():
            raise Fault("gives a map with keys that are not text; convert them with string()")
        case bytes() | bytearray():
            return base64.urlsafe_b64encode(value).decode()
        case datetime():
            return value.isoformat().replace("+00:00", "Z")
        case timedelta():
            return f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
        case _:
            raise Fault(f"gives a {type(value).__name__}, which JSON cannot hold")


def _explained(message: str) -> str:
    message = _STATUS.sub("", message.partition("\n")[0])
    for pattern, plainer in _EXPLAINED.items():
        message = re.sub(pattern, plainer, message)
    return message[:500]


def _shown(source: str) -> str:
    line = " ".join(source.split())
    return f"${{{line if len(line) <= 100 else line[:97] + '...'}}}"
