"""Resources and hooks, as their decorators record them. Neither is part of any content hash."""

import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

Hook: TypeAlias = Callable[[Any], Iterator[None]]

resources: list["ResourceDefinition"] = []
hooks: list[Hook] = []
"""Those of this process, in the order of their definition."""


class ResourceDefinition:
    """`outlast.Resource` is this, with the methods that users call."""

    __outlast_hashed__: tuple[str, ...] = ()

    def __init__(self, fn: Callable[[], Any], timeout: float | None) -> None:
        self.fn = fn
        self.name: str = getattr(fn, "__name__", repr(fn))
        self.timeout = timeout
        self.is_async = check_generator(fn, "resource", arguments=0)
        self.overrides: list[Any] = []
        """What tests have put in its place. The last one counts."""
        register(resources, self, lambda each: each.fn)

    def __repr__(self) -> str:
        return f"<resource {self.name}>"


def check_generator(fn: Callable[..., Any], decorator: str, arguments: int) -> bool:
    """Returns whether it is an async one. It may have decorators of its own."""
    inner = inspect.unwrap(fn)
    if not (inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner)):
        raise TypeError(f"@outlast.{decorator} takes a function that yields once, and {fn!r} has no `yield`")
    try:
        inspect.signature(fn).bind(*[None] * arguments)
    except TypeError:
        takes = "one parameter, the attempt" if arguments else "no parameter; call another resource's get()"
        raise TypeError(f"{inner.__name__} is marked @outlast.{decorator}, so it takes {takes}") from None
    return inspect.isasyncgenfunction(inner)


def generator_of(made: Any) -> Any:
    """The generator itself, where the function is also marked `@contextmanager`."""
    return getattr(made, "gen", made)


def register(defined: list[Any], new: Any, function_of: Callable[[Any], Any] = lambda each: each) -> None:
    """Drops what an earlier import of the same module defined, as after a reload or a failed import."""

    def is_replaced(old: Any) -> bool:
        before, now = (inspect.unwrap(function_of(each)) for each in (old, new))
        if (before.__module__, before.__qualname__) != (now.__module__, now.__qualname__):
            return False
        if before.__globals__ is not getattr(sys.modules.get(before.__module__), "__dict__", None):
            return before.__globals__ is not now.__globals__
        is_same_statement = before.__code__.co_firstlineno == now.__code__.co_firstlineno
        return is_same_statement and before.__code__ is not now.__code__  # A factory reuses its code.

    defined[:] = [*(each for each in defined if not is_replaced(each)), new]
