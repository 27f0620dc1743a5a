"""A function's arguments and result as JSON, by its annotations."""

import inspect
import typing
from collections.abc import Callable
from typing import Any

import msgspec

from outlast._model.events import Json
from outlast._values.codec import Codec, CodecError, check_size, codec_for

_split = msgspec.json.Decoder(dict[str, Json]).decode
_join = msgspec.json.Encoder().encode


class Signature:
    """Arguments are stored as an object, in the order of the parameters however they were passed."""

    def __init__(self, fn: Callable[..., object], name: str) -> None:
        self._name = name
        self._signature = inspect.signature(fn)
        hints = annotations_of(fn, name)
        parameters = self._signature.parameters.values()
        self.parameters = {p.name: codec_for(_declared(p, hints.get(p.name, Any))) for p in parameters}
        self.result: Codec[Any] = codec_for(hints.get("return", Any))
        self._paths = {p.name: f"{name}({p.name})" for p in parameters}
        self._all_plain = all(p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)
        self._only: tuple[bytes, Codec[Any], str] | None = None
        """For the commonest call, with one argument: the object around it, its codec and its path."""
        if self._all_plain and len(parameters) == 1:
            ((only, codec),) = self.parameters.items()
            self._only = b"{%b:%%b}" % _join(only), codec, self._paths[only]

    def encode(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Json:
        if self._only and len(args) == 1 and not kwargs:
            template, codec, path = self._only
            return Json(template % codec.encode(args[0], path))
        parameters, paths = self.parameters, self._paths
        named: typing.Iterable[tuple[str, Any]]
        if self._all_plain and not kwargs and len(args) == len(parameters):
            named = zip(parameters, args)  # noqa: B905 - the lengths were just compared
        else:
            try:
                named = self._signature.bind(*args, **kwargs).arguments.items()
            except TypeError as error:
                raise TypeError(f"{self._name}(): {error}") from None
        encoded = {}
        for name, value in named:
            encoded[name] = parameters[name].encode(value, paths[name])
        stored = _join(encoded)
        if len(encoded) > 1:
            check_size(stored, f"{self._name}(...)")
        return Json(stored)

    def decode(self, stored: Json) -> tuple[tuple[Any, ...], dict[str, Any]]:
        named = {
            name: self.parameters[name].decode(value, self._paths[name])
            for name, value in _split(stored).items()
        }
        if self._all_plain:
            return (), named
        bound = inspect.BoundArguments(self._signature, named)
        return bound.args, bound.kwargs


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
