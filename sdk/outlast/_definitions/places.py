"""Where in a program an object is defined, in words that are the same in every process."""

import sys
from collections.abc import Iterator
from types import FrameType

_ALIAS = "_outlast_target_"
"""Begins the name of a module whose file cannot be imported under its own. The rest depends on its folder."""


def importing_module() -> str | None:
    """The name of the module whose top-level code is running."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    return None if frame is None else frame.f_globals.get("__name__")


def variable_of(thing: object, module: str | None) -> str | None:
    """The module's variable that holds `thing`, as in `shop.get` or `shop.getters['eu']`."""
    variables = list(getattr(sys.modules.get(module or ""), "__dict__", {}).items())
    for candidates in (variables, _entries(variables)):
        for name, value in candidates:
            if value is thing:
                return f"{portable(module or '')}.{name}"
    return None


def portable(module: str) -> str:
    before, alias, _ = module.partition(_ALIAS)
    return before + alias


def _entries(variables: list[tuple[str, object]]) -> Iterator[tuple[str, object]]:
    for name, value in variables:
        if type(value) is dict:
            yield from ((f"{name}[{key!r}]", each) for key, each in value.items() if type(key) in (str, int))
