"""Parses a graph file into JSON data, which is the same from YAML, from JSON and by way of Kubernetes."""

import json
import math
import re
from dataclasses import dataclass
from typing import Any

import yaml

from outlast._model.limits import GRAPH_BYTES, GRAPH_DEPTH, GRAPH_VALUES
from outlast.graphs._errors import Fault, Place

_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None} | {
    spelling: value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_TAG = "tag:yaml.org,2002:"
_EXACT_FLOATS = 2**53


@dataclass(frozen=True)
class ParsedFile:
    data: Any
    """The keys of its maps are sorted, as the Kubernetes API server leaves them."""
    lines: dict[Place, int]
    """The line of each place in the file. Empty for JSON."""


def read(content: bytes, *, is_json: bool) -> ParsedFile:
    """Raises `Fault`."""
    if len(content) > GRAPH_BYTES:
        raise Fault(f"is over the limit of {GRAPH_BYTES:,} bytes; move some nodes to a child workflow")
    text, builder = _decoded(content), _Builder()
    try:
        return ParsedFile(
            builder.build(_parse_json(text) if is_json else _parse_yaml(text), ()), builder.lines
        )
    except RecursionError:
        raise _too_deep(()) from None


def _decoded(content: bytes) -> str:
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise Fault("is neither UTF-8 nor UTF-16; save it as UTF-8", line=line) from None


class _Pairs(tuple[tuple[Any, Any], ...]):
    """A JSON object, with any duplicate keys still in it."""


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_Pairs, parse_int=_number)
    except json.JSONDecodeError as error:
        raise Fault(f"is not JSON: {error.msg} at column {error.colno}", line=error.lineno) from None


def _number(text: str) -> float:
    # `int` raises on a very long integer. As a float it overflows, and `_Builder` reports its place.
    return int(text) if text.removeprefix("-").isdigit() and len(text) < 100 else float(text)


class _Composer(yaml.BaseLoader):
    """Leaves typing to `_Builder`. YAML 1.1 would read `on` and `no` as booleans, and `1:30` as 90."""

    def resolve(self, kind: object, value: object, implicit: object) -> str:
        return ""


def _parse_yaml(text: str) -> yaml.Node | None:
    try:
        node: yaml.Node | None = yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = f"is not YAML: {', '.join(filter(None, (error.context, error.problem)))}"
        if mark and "${" in text.splitlines()[min(mark.line, len(text.splitlines()) - 1)]:
            problem += "; put text that holds ${...} in quotes"
        raise Fault(problem, line=mark.line + 1 if mark else None) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise Fault(
            f"is not YAML: it holds the control character {text[error.position]!r}", line=line
        ) from None
    except (ValueError, OverflowError):
        raise Fault("is not YAML: an escape such as \\U is out of range") from None
    return node


class _Builder:
    """Builds the data and limits its size, since YAML aliases let a small file expand enormously."""

    def __init__(self) -> None:
        self.lines: dict[Place, int] = {}
        self._values = 0
        self._characters = 0

    def build(self, part: Any, place: Place) -> Any:
        if isinstance(part, yaml.Node):
            self.lines.setdefault(place, part.start_mark.line + 1)
        try:
            return self._value(part, place)
        except Fault as fault:
            raise Fault(fault.problem, fault.place or place, fault.line or self.lines.get(place)) from None

    def _value(self, part: Any, place: Place) -> Any:
        self._values += 1
        if self._values > GRAPH_VALUES:
            raise Fault(f"the file holds more than {GRAPH_VALUES:,} values, counting each use of an alias")
        if len(place) > GRAPH_DEPTH:
            raise _too_deep(place[:6])
        match part:
            case yaml.Node(tag=tag) if tag not in ("", f"{_TAG}str", f"{_TAG}map", f"{_TAG}seq"):
                raise Fault(f"the YAML tag {tag!r:.80} has no meaning in a graph; if it is text, quote it")
            case yaml.MappingNode(value=pairs) | (_Pairs() as pairs):
                return self._map(pairs, place)
            case yaml.SequenceNode(value=items) | (list() as items):
                return [self.build(item, (*place, index)) for index, item in enumerate(items)]
            case yaml.ScalarNode(value=text, tag="", style=None):
                return self._scalar(_number(text) if _NUMBER.fullmatch(text) else _WORDS.get(text, text))
            case yaml.ScalarNode(value=text):
                return self._scalar(text)
            case _:
                return self._scalar(part)

    def _map(self, pairs: Any, place: Place) -> dict[str, Any]:
        built = {}
        for key, part in pairs:
            line = key.start_mark.line + 1 if isinstance(key, yaml.Node) else None
            if isinstance(key, yaml.CollectionNode):
                raise Fault("a key must be text; if this is an expression, quote it", line=line)
            if isinstance(key, yaml.ScalarNode) and (key.value, key.style) == ("<<", None):
                raise Fault("merge keys (<<) are not read; use an alias for a whole value", line=line)
            name = self._scalar(key.value if isinstance(key, yaml.Node) else key)
            if name in built:
                raise Fault("is given twice; remove one", (*place, name), line)
            if line:
                self.lines[*place, name] = line
            built[name] = self.build(part, (*place, name))
        return dict(sorted(built.items()))

    def _scalar(self, value: Any) -> Any:
        if isinstance(value, str):
            self._characters += len(value)
            if self._characters > GRAPH_BYTES:
                raise Fault(
                    f"the file's text is over {GRAPH_BYTES:,} characters, counting each use of an alias"
                )
            try:  # YAML leaves the halves of an escaped surrogate pair apart.
                return value.encode("utf-16", "surrogatepass").decode("utf-16")
            except UnicodeError:
                raise Fault("holds half of a surrogate pair, which is no character") from None
        if isinstance(value, float):
            if not math.isfinite(value):
                raise Fault("is not a finite number; if it is text, quote it")
            # Kubernetes stores 1.0 as 1.
            return int(value) if value.is_integer() and abs(value) <= _EXACT_FLOATS else value
        return value


def _too_deep(place: Place) -> Fault:
    return Fault(f"is nested more than {GRAPH_DEPTH} levels deep, or contains itself", place)
