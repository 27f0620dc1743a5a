"""Validates a parsed document, and gives either a `Graph` or a list of all its faults."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import pydantic
from pydantic_core import ErrorDetails

from outlast._values.codec import CodecError
from outlast._workflow.decorators import Workflow
from outlast.graphs import _document as d
from outlast.graphs import _inputs
from outlast.graphs._errors import Fault, Place, suggestion
from outlast.graphs._fields import ValidationContext

P = TypeVar("P", bound=d.Part)

_NODE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,62}")
_RESERVED = (d.END, "in", "null", "true", "false")
_INNER_PARTS: dict[str, type[d.Part]] = {"retry": d.RetryPolicy, "cases": d.Case, "secretHeaders": d.Secret}
_KINDS = {"dict_type": "a map", "model_type": "a map", "list_type": "a list", "string_type": "text"}


def check(data: Any, root: Path) -> d.Graph | list[Fault]:
    if not isinstance(data, dict):
        return [Fault("a graph is a map with `start` and `nodes`")]
    if "apiVersion" in data:
        return [Fault("this is a Kubernetes resource; a graph file holds only what is under its spec.graph")]
    if not isinstance(bodies := data.get("nodes"), dict) or not bodies:
        return [Fault("must be a map of at least one node, by name", ("nodes",))]
    faults: list[Fault] = []
    context = ValidationContext(bodies.keys(), root)
    header = _read(d.Header, {key: data[key] for key in data if key != "nodes"}, (), context, faults)
    nodes = {name: node for name, body in bodies.items() if (node := _node(name, body, context, faults))}
    for name, node in nodes.items():
        faults += (fault.under("nodes", name) for fault in (*_edge_faults(node, context), *_own_faults(node)))
    if header and header.start not in bodies:
        faults.append(
            Fault(f"there is no node {header.start!r}; {suggestion(header.start, bodies)}", ("start",))
        )
    if faults or header is None:
        return faults
    return list(_unreachable(header.start, nodes)) or d.Graph(header, nodes)


def _node(name: str, body: Any, context: ValidationContext, faults: list[Fault]) -> d.Node | None:
    place = ("nodes", name)
    if name in _RESERVED:
        faults.append(
            Fault(f"a node cannot be named {', '.join(_RESERVED)}, or what YAML reads as such", place)
        )
    elif not _NODE_NAME.fullmatch(name):
        faults.append(
            Fault("a node's name is up to 63 letters, digits and _, and begins with no digit", place)
        )
    if not isinstance(body, dict) or "type" not in body:
        faults.append(Fault(f"must be a map with a `type`; {suggestion('', d.NODE_TYPES)}", place))
    elif not isinstance(kind := body["type"], str) or kind not in d.NODE_TYPES:
        faults.append(
            Fault(f"{kind!r:.80} is no type of node; {suggestion(kind, d.NODE_TYPES)}", (*place, "type"))
        )
    else:
        return _read(d.NODE_TYPES[kind], body, place, context, faults)
    return None


def _read(
    kind: type[P], body: Any, place: Place, context: ValidationContext, faults: list[Fault]
) -> P | None:
    try:
        return kind.model_validate(body, context=context)
    except pydantic.ValidationError as error:
        faults += (_fault(detail, kind).under(*place) for detail in error.errors(include_url=False))
        return None


def _fault(detail: ErrorDetails, kind: type[d.Part]) -> Fault:
    place = tuple(step for step in detail["loc"] if step != "[key]")
    match detail["type"], detail.get("ctx", {}).get("error"):
        case _, Fault() as fault:
            return fault.under(*place)
        case _, ValueError() as error:
            return Fault(str(error), place)
        case "missing", _:
            return Fault("is required" + ("; name a node, or `end`" if place == ("next",) else ""), place)
        case "extra_forbidden", _:
            fields = (_INNER_PARTS[str(place[0])] if place[1:] else kind).model_fields.values()
            return Fault(
                f"is not a field here; {suggestion(place[-1], (str(f.alias) for f in fields))}", place
            )
        case problem, _ if problem in _KINDS:
            return Fault(f"must be {_KINDS[problem]}", place)
        case _:
            return Fault(re.sub(r"^\w+ should", "must", detail["msg"]), place)


def _edge_faults(node: d.Node, context: ValidationContext) -> Iterator[Fault]:
    if not node.next:
        yield Fault("is empty; name a node, or `end`", ("next",))
    handles = _handles(node)
    for handle, target in node.next.items():
        if target != d.END and target not in context.nodes:
            yield Fault(
                f"there is no node {target!r}; {suggestion(target, [*context.nodes, d.END])}",
                ("next", handle),
            )
        if handles is not None and handle not in handles:
            yield Fault(
                f"this node never returns {handle!r}; {suggestion(handle, handles)}", ("next", handle)
            )


def _handles(node: d.Node) -> set[str] | None:
    """The handles that a node can return, or None if an expression computes its handle."""
    match node:
        case d.ChoosingNode() if node.handle:
            return None
        case d.ActivityNode() | d.HttpNode() | d.ChildNode():
            return {d.DEFAULT, d.ERROR}
        case d.SwitchNode():
            return {d.DEFAULT, *(case.handle for case in node.cases)}
        case d.SetNode() | d.SleepNode():
            return {d.DEFAULT}
        case d.SignalNode():
            return {d.DEFAULT, d.TIMEOUT} if node.timeout else {d.DEFAULT}
        case d.ReviewNode():
            return {d.APPROVED, d.DENIED, d.TIMEOUT} if node.timeout else {d.APPROVED, d.DENIED}


def _own_faults(node: d.Node) -> Iterator[Fault]:
    """The faults that depend on a node's type, and that no single field's validator can see."""
    try:
        match node:
            case d.ActivityNode():
                yield from _argument_faults(node)
            case d.HttpNode():
                yield from _http_faults(node)
            case d.SwitchNode():
                for index, case in enumerate(node.cases):
                    if case.handle not in node.next:
                        yield Fault(f"{case.handle!r} has no edge in `next`", ("cases", index, "handle"))
            case d.SleepNode() if (node.duration is None) == (node.until is None):
                yield Fault("needs either `duration` or `until`")
            case d.SleepNode() if node.until and node.until.is_constant:
                _inputs.parse_until(node.until.tree)
            case d.ChildNode(workflow=Workflow()) if node.input.is_constant:
                _inputs.child_input(node, {})
            case _:
                pass
    except Fault as fault:
        yield fault


def _argument_faults(node: d.ActivityNode) -> Iterator[Fault]:
    activity = node.activity
    try:
        known = activity.signature.parameters
    except CodecError as error:
        raise Fault(f"{activity.name} cannot be called: {error}", ("activity",)) from None
    for name, value in node.arguments.items():
        if name not in known:
            yield Fault(f"{activity.name} has no such parameter; {suggestion(name, known)}", ("with", name))
        elif value.is_constant:
            _inputs.argument(activity, name, value.tree)
    for name, parameter in inspect.signature(activity.fn).parameters.items():
        gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not gathers and name not in node.arguments:
            yield Fault(f"is required by {activity.name}", ("with", name))


def _http_faults(node: d.HttpNode) -> Iterator[Fault]:
    if sum(body is not None for body in (node.json_body, node.form, node.text)) > 1:
        yield Fault("may have one body: `json`, `form` or `text`")
    for name, value in node.headers.items():
        if value.is_constant:
            _inputs.header(name, value.tree)
    beginning = first if isinstance(first := node.url.parts[0], str) else None
    if node.base_url_env:
        if beginning is None or beginning[:1] not in ("", "/"):
            yield Fault("must begin with /, since it follows `baseUrlEnv`", ("url",))
    elif beginning is not None and not re.match(r"https?://", beginning):
        yield Fault("must begin with http:// or https://, unless `baseUrlEnv` is given", ("url",))
    elif node.url.is_constant:
        _inputs.url(node, {})
    elif node.secret_headers and not re.match(r"https?://[^/?#]+[/?#]", beginning or ""):
        yield Fault("an expression may not choose the host that gets `secretHeaders`", ("url",))


def _unreachable(start: str, nodes: dict[str, d.Node]) -> Iterator[Fault]:
    reached, pending = {d.END}, [start]
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += nodes[name].next.values()
    for name in nodes:
        if name not in reached:
            yield Fault(f"no path from {start!r} leads here; add an edge, or remove it", ("nodes", name))
