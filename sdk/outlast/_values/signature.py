"""A function's arguments and result as JSON, by its annotations."""

import inspect
import typing
from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from outlast._model.events import Json
from outlast._model.rules import Rules, rules_numbered
from outlast._values.codec import Codec, CodecError, check_size, codec_for
from outlast._values.hints import Payload
from outlast._values.payloads import PayloadCodec, under

_split = msgspec.json.Decoder(dict[str, Json]).decode
_join = msgspec.json.Encoder().encode


class Codecs(msgspec.Struct, frozen=True):
    """A signature's, under one set of rules. `has_checks` is about the parameters."""

    parameters: dict[str, PayloadCodec]
    has_checks: bool
    result: PayloadCodec


class _ByRules(dict[int, Codecs]):
    def __init__(self, parameters: dict[str, Codec[Any]], result: Codec[Any]) -> None:
        self._parameters, self._result = parameters, result

    def __missing__(self, number: int) -> Codecs:
        rules = rules_numbered(number)
        parameters = {name: under(rules, codec) for name, codec in self._parameters.items()}
        has_checks = any(codec.has_checks for codec in parameters.values())
        codecs = self[number] = Codecs(parameters, has_checks, under(rules, self._result))
        return codecs


class Signature:
    """Arguments and their hints are objects, in the order of the parameters however they were passed."""

    def __init__(self, fn: Callable[..., object], name: str) -> None:
        self._name = name
        self._signature = inspect.signature(fn)
        hints = annotations_of(fn, name)
        parameters = self._signature.parameters.values()
        self.parameters = {p.name: codec_for(_declared(p, hints.get(p.name, Any))) for p in parameters}
        self.result: Codec[Any] = codec_for(hints.get("return", Any))
        self._paths = {p.name: f"{name}({p.name})" for p in parameters}
        self._all_plain = all(p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)
        self._only: tuple[bytes, str] | None = None
        """For the commonest call, with one argument: the object around it, and its name."""
        if self._all_plain and len(parameters) == 1:
            (only,) = self.parameters
            self._only = b"{%b:%%b}" % _join(only), only
        self.codecs = _ByRules(self.parameters, self.result)

    def dump(self, rules: Rules, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Payload:
        codecs = self.codecs[rules.number].parameters
        if self._only and len(args) == 1 and not kwargs:
            template, name = self._only
            only = codecs[name].dump(args[0], self._paths[name])
            if not only.hints:
                return Payload(Json(template % only.json))
            return Payload(
                Json(template % only.json),
                (template % only.hints.encode()).decode(),
                template % only.identity,
            )
        json, hints, stable = {}, {}, {}
        for name, value in self._named(args, kwargs):
            payload = codecs[name].dump(value, self._paths[name])
            json[name] = payload.json
            if payload.hints:
                hints[name], stable[name] = Json(payload.hints), payload.identity
        stored = _join(json)
        if len(json) > 1:
            check_size(stored, f"{self._name}(...)")
        if not hints:
            return Payload(Json(stored))
        identity = _join(json | {name: Json(part) for name, part in stable.items()})
        return Payload(Json(stored), _join(hints).decode(), identity)

    def check(self, rules: Rules, arguments: Payload) -> None:
        codecs, hints = self.codecs[rules.number].parameters, _hints_by_name(arguments.hints)
        for name, value in _split(arguments.json).items():
            codecs[name].check(Payload(value, hints.get(name, "")), self._paths[name])

    def load(self, rules: Rules, stored: Json, hints: str = "") -> tuple[tuple[Any, ...], dict[str, Any]]:
        named = self.load_by_name(rules, stored, hints)
        if self._all_plain:
            return (), named
        bound = inspect.BoundArguments(self._signature, named)
        return bound.args, bound.kwargs

    def load_by_name(self, rules: Rules, stored: Json, hints: str) -> dict[str, Any]:
        codecs, by_name = self.codecs[rules.number].parameters, _hints_by_name(hints) if hints else {}
        named: dict[str, Any] = _split(stored)
        for name, value in named.items():
            named[name] = codecs[name].load(value, by_name.get(name, ""), self._paths[name])
        return named

    def _named(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Iterable[tuple[str, Any]]:
        if self._all_plain and not kwargs and len(args) == len(self.parameters):
            return zip(self.parameters, args)  # noqa: B905 - the lengths were just compared
        try:
            return self._signature.bind(*args, **kwargs).arguments.items()
        except TypeError as error:
            raise TypeError(f"{self._name}(): {error}") from None


def _hints_by_name(hints: str) -> dict[str, str]:
    return {name: bytes(part).decode() for name, part in _split(hints).items()} if hints else {}


def annotations_of(fn: Callable[..., object], name: str) -> dict[str, Any]:
    try:
        return typing.get_type_hints(fn, include_extras=True)
    except NameError as error:
        raise CodecError(name, f"its annotations must resolve at run time, but {error}") from None


def _declared(parameter: inspect.Parameter, hint: Any) -> Any:
    if parameter.kind is parameter.VAR_POSITIONAL:
        return tuple[hint, ...]
    if parameter.kind is parameter.VAR_KEYWORD:
        return dict[str, hint]
    return hint
