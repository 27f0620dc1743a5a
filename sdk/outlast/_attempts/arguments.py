"""Gives an activity its arguments as the workflow passed them: by position or by name."""

import inspect
from typing import Any, TypeAlias

from outlast._definitions.activity import ActivityDefinition

Arguments: TypeAlias = tuple[tuple[Any, ...], dict[str, Any]]


def arguments_for(activity: ActivityDefinition, decoded: Arguments, positional: int) -> Arguments:
    """A decorator may take only one of the two ways. If that is not how they were passed, it gets its way."""
    if not hasattr(activity.fn, "__wrapped__"):
        return decoded  # A plain function cannot tell the difference.
    declared = inspect.signature(activity.fn).bind(*decoded[0], **decoded[1])
    args, kwargs = declared.args, declared.kwargs
    parameters = list(declared.signature.parameters.values())[: len(args)]
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return args, kwargs  # There is only one way to fill `*args`.
    names = [parameter.name for parameter in parameters]
    fewest = sum(parameter.kind is parameter.POSITIONAL_ONLY for parameter in parameters)
    ways = [
        (args[:count], dict(zip(names[count:], args[count:], strict=True)) | kwargs)
        for count in (positional, fewest, len(args))
    ]
    return next((way for way in ways if _takes(activity.fn, way)), ways[0])


def _takes(fn: Any, arguments: Arguments) -> bool:
    """Whether each decorator would take them, if those around it passed them on unchanged."""
    while True:
        try:
            inspect.signature(fn, follow_wrapped=False).bind(*arguments[0], **arguments[1])
        except TypeError:
            return False
        except ValueError:  # A wrapper that is written in C has no signature.
            pass
        if inspect.ismethod(fn) or (fn := getattr(fn, "__wrapped__", None)) is None:
            return True
