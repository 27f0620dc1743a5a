"""The errors that an activity declares with `raises=`, from the attempt to the workflow.

The workflow gets an instance of a class that derives from both the declared one and `ActivityError`. So
declaring an error takes it away from no handler, and a run that it fails reads as it did before.

A journal's class names only choose among the declared classes and their loaded subclasses. None is imported.
"""

import functools
import types
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import msgspec

from outlast._definitions.places import portable
from outlast._model.errors import ActivityError, DeclaredError
from outlast._model.events import Failure
from outlast._values.error_fields import Fields, dump_fields, load_fields

Raises: TypeAlias = tuple[type[Exception], ...]


class _Raised(msgspec.Struct, frozen=True):
    """The content of `Failure.raised`."""

    declared: int
    """The class's position in `raises`. The content hash covers that list."""
    classes: list[tuple[str, str]]
    """The package and name of the error's class and of its bases, ending with the declared one."""
    fields: Fields


def checked_raises(raises: Sequence[type[Exception]]) -> Raises:
    if not isinstance(raises, list | tuple):
        raise TypeError(f"raises must be a list of exception classes, not {raises!r}")
    for cls in raises:
        if not (isinstance(cls, type) and issubclass(cls, Exception)):
            raise TypeError(f"raises holds {cls!r}; give subclasses of Exception")
        if issubclass(cls, BaseExceptionGroup | StopIteration) or _catchable(cls, cls.__name__) is None:
            raise TypeError(
                f"raises holds {cls.__name__}, which cannot be raised anew in a workflow; catch it in the "
                "activity and raise a class of your own, or catch outlast.ActivityError in the workflow"
            )
    return tuple(raises)


def with_class(failure: Failure, error: BaseException, raises: Raises) -> Failure:
    """Adds what the workflow needs in order to catch `error` by its class, if that is declared."""
    bases = type(error).__mro__
    declared = next((cls for cls in bases if cls in raises), None)
    if declared is None:
        return failure
    classes = [_name_of(cls, declared) for cls in bases if issubclass(cls, declared)]
    fields = dump_fields(error, declared)
    raised = msgspec.json.encode(_Raised(raises.index(declared), classes, fields)).decode()
    lost = [f"its field {name} is not kept: {each.lost}" for name, each in fields.named.items() if each.lost]
    return msgspec.structs.replace(failure, raised=raised, notes=(*failure.notes, *lost[:5]))


def as_declared(error: ActivityError, raises: Raises) -> Exception:
    """`error` itself, unless its failure is of a declared class."""
    if not (raises and error.failure.raised):
        return error
    raised = msgspec.json.decode(error.failure.raised, type=_Raised)
    for cls in _candidates(raised, raises):
        if (catchable := _catchable(cls, error.type)) is not None:
            made = _blank(catchable)
            object.__setattr__(made, "_activity_error", error)
            object.__setattr__(made, "_lost_fields", load_fields(made, cls, raised.fields, error.message))
            return made
    return error


def _candidates(raised: _Raised, raises: Raises) -> Iterator[type[Exception]]:
    """The most specific first. A run that was moved to other code may find `raises` in another order."""
    listed = [*raises[raised.declared : raised.declared + 1], *raises]
    if declared := next((cls for cls in listed if cls.__qualname__ == raised.classes[-1][1]), None):
        for wanted in raised.classes[:-1]:
            # Of two classes with one name, nothing tells which was meant.
            if len(found := {cls for cls in _subclasses(declared) if _name_of(cls, declared) == wanted}) == 1:
                yield found.pop()
        yield declared


def _name_of(cls: type, declared: type) -> tuple[str, str]:
    """The declared class's own package is left out, since the same code may be loaded under another name."""
    package, home = (str(each.__module__).partition(".")[0] for each in (cls, declared))
    return "" if package == home else portable(package), cls.__qualname__


def _subclasses(cls: type[Exception]) -> Iterator[type[Exception]]:
    for each in type.__subclasses__(cls):
        if not issubclass(each, DeclaredError | BaseExceptionGroup | StopIteration):
            yield each
            yield from _subclasses(each)


def _make_catchable(cls: type[Exception], name: str) -> Any:
    """The class that the workflow gets. None if `cls` can have no such subclass."""
    members = {"__module__": cls.__module__, "__slots__": ("_activity_error", "_lost_fields")}
    try:
        made = types.new_class(name, (DeclaredError, cls, ActivityError), {}, lambda ns: ns.update(members))
        _blank(made)
    except Exception:  # A metaclass is the user's code, and a class written in C may need its constructor.
        return None
    return made


def _blank(cls: type[Exception]) -> Exception:
    built_in = next(base for base in cls.__mro__[2:] if base.__module__ == "builtins")
    made: Exception = built_in.__new__(cls)  # type: ignore[call-overload]
    return made


_catchable: Any = functools.lru_cache(maxsize=1024)(_make_catchable)
