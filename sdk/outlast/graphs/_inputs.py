"""Evaluates and checks a node's expressions, giving its inputs as plain data. Failures raise `Fault`."""

import re
from datetime import datetime
from typing import Any
from urllib.parse import quote

import httpx
import msgspec

from outlast._values.codec import CodecError, encode_untyped
from outlast._workflow.decorators import Activity, Workflow
from outlast.graphs import _document as d
from outlast.graphs._errors import Fault
from outlast.graphs._fields import scalar_text, seconds_of
from outlast.graphs._templates import Template, Variables, as_text, at

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")


def inputs_of(node: d.Node, variables: Variables) -> Any:
    match node:
        case d.ActivityNode():
            filled = at("with", _fill_all, node.arguments, variables)
            return {name: argument(node.activity, name, value) for name, value in filled.items()}
        case d.HttpNode():
            return _request(node, variables)
        case d.SwitchNode():
            return at("cases", _first_case, node.cases, variables)
        case d.SetNode():
            return at("value", node.value.fill, variables)
        case d.SleepNode():
            return _seconds(node, variables)
        case d.SignalNode():
            return None
        case d.ReviewNode():
            return at("subject", node.subject.fill, variables)
        case d.ChildNode():
            return child_input(node, variables)


def argument(activity: Activity[..., Any], name: str, value: Any) -> Any:
    """The value after a round trip through the parameter's type, which fills in that type's defaults."""
    codec = activity.signature.parameters[name]
    try:
        return msgspec.json.decode(codec.encode(codec.decode(encode_untyped(value, name), name), name))
    except CodecError as error:
        raise Fault(f"does not fit {activity.name}: {error}", ("with", name)) from None


def child_input(node: d.ChildNode, variables: Variables) -> Any:
    value = at("input", node.input.fill, variables)
    if not isinstance(child := node.workflow, Workflow):
        return value
    if not child.takes_input and value is not None:
        raise Fault(f"{child.name} takes no input", ("input",))
    try:
        typed = child.arguments(encode_untyped(value, "input"))
        return msgspec.json.decode(child.encode_input(typed[0])) if typed else None
    except CodecError as error:
        raise Fault(f"does not fit {child.name}: {error}", ("input",)) from None


def parse_until(value: Any) -> datetime:
    try:
        if (until := datetime.fromisoformat(value)).utcoffset() is not None:
            return until
    except (TypeError, ValueError):
        pass
    raise Fault(f"{value!r:.80} is not a time with its zone, such as 2030-01-31T09:00:00Z", ("until",))


def header(name: str, value: Any) -> str:
    text: str = at("headers", at, name, scalar_text, value).strip(" \t")
    if _CONTROL.search(text):
        raise Fault("holds a line break or another control character", ("headers", name))
    return text


def url(node: d.HttpNode, variables: Variables) -> str:
    """The node's URL. Each expression's value is percent-encoded, unless it begins the URL."""
    text = ""
    for index, part in enumerate(node.url.parts):
        if isinstance(part, str):
            text += part
            continue
        value = at("url", scalar_text, at("url", part.evaluate, variables))
        if value in ("", ".", "..") and "?" not in text:  # Encoded or not, these name another resource.
            raise Fault(f"${{{part.source}}} gives {value!r}, which would change the path", ("url",))
        text += quote(value, safe="") if index else value
    try:
        parsed = httpx.URL(text)
        if node.base_url_env or (parsed.scheme in ("http", "https") and parsed.host):
            return text
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise Fault(f"{text!r:.200} is not an http:// or https:// URL", ("url",))


def _request(node: d.HttpNode, variables: Variables) -> dict[str, Any]:
    """The arguments of `http_request`."""
    request: dict[str, Any] = {"method": node.method, "url": url(node, variables)}
    headers = at("headers", _fill_all, node.headers, variables)
    optional = {
        "base_url_env": node.base_url_env,
        "query": at("query", _parameters, node.query, variables),
        "headers": {name: header(name, value) for name, value in headers.items()},
        "secret_headers": {name: [s.prefix, s.env] for name, s in node.secret_headers.items()},
        "accept_status": node.accept_status,
    }
    request |= {name: value for name, value in optional.items() if value}
    if node.json_body is not None:
        request["json"] = at("json", node.json_body.fill, variables)
    if node.form is not None:
        request["form"] = at("form", _parameters, node.form, variables)
    if node.text is not None:
        request["text"] = as_text(at("text", node.text.fill, variables))
    return request


def _parameters(templates: dict[str, Template], variables: Variables) -> dict[str, list[str]]:
    """A list repeats its parameter, and null leaves it out."""
    return {
        name: [at(name, scalar_text, each) for each in (value if isinstance(value, list) else [value])]
        for name, value in _fill_all(templates, variables).items()
        if value is not None
    }


def _fill_all(templates: dict[str, Template], variables: Variables) -> dict[str, Any]:
    return {name: at(name, template.fill, variables) for name, template in templates.items()}


def _first_case(cases: list[d.Case], variables: Variables) -> str:
    for index, case in enumerate(cases):
        holds = at(index, at, "when", case.when.fill, variables)
        if not isinstance(holds, bool):
            raise Fault(f"must give true or false, not {holds!r:.80}", (index, "when"))
        if holds:
            return case.handle
    return d.DEFAULT


def _seconds(node: d.SleepNode, variables: Variables) -> float:
    if node.duration is not None:
        return at("duration", seconds_of, at("duration", node.duration.fill, variables))
    assert node.until is not None
    left = parse_until(at("until", node.until.fill, variables)) - variables["now"]
    return at("until", seconds_of, max(left.total_seconds(), 0))
