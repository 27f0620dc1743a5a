"""What becomes of an exception that leaves an activity."""

import os
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn

import msgspec

from outlast._definitions.raises import Raises, with_class
from outlast._engine.failures import failure_of
from outlast._model.events import Failure

_OTHERS_NOTED = 10


def failure_of_attempt(
    error: BaseException, is_final: Callable[[BaseException], bool], raises: Raises
) -> Failure:
    """A plain exception group says nothing itself, so one of its errors stands for it.

    That is the first that `is_final`, else the first in `raises`, else the first. Notes name the others.
    """
    leaves = list(_leaves_of(error))
    chosen = min(leaves, key=lambda leaf: (not is_final(leaf), not isinstance(leaf, raises)))
    others = [failure_of(leaf, causes=0) for leaf in leaves[:_OTHERS_NOTED] if leaf is not chosen]
    failure = with_class(failure_of(chosen), chosen, raises)
    notes = tuple(f"in the same group: {other.type}: {other.message}" for other in others)
    return msgspec.structs.replace(failure, notes=failure.notes + notes)


def _leaves_of(error: BaseException) -> Iterator[BaseException]:
    if isinstance(error, BaseExceptionGroup) and type(error) in (ExceptionGroup, BaseExceptionGroup):
        for each in error.exceptions:
            yield from _leaves_of(each)
    else:
        yield error


def drop_tracebacks(error: BaseException) -> None:
    """Frees the variables of the frames that `error` and its causes passed through.

    A frame often refers back to its error, through a variable or a future, and so would otherwise keep its
    variables until the garbage collector next ran.
    """
    errors: list[BaseException | None] = [error]
    seen = set()
    while errors:
        if (each := errors.pop()) is not None and id(each) not in seen:
            seen.add(id(each))
            BaseException.with_traceback(each, None)
            errors += each.__cause__, each.__context__
            errors += each.exceptions if isinstance(each, BaseExceptionGroup) else ()


def exit_forked_child(error: BaseException | None) -> NoReturn:
    """Ends a child of `os.fork()` that leaves its activity, as the end of a script would.

    Otherwise the child would go on as a second copy of the worker.
    """
    status = 0 if error is None else 1
    try:
        if isinstance(error, SystemExit) and isinstance(error.code, int | None):
            status = error.code or 0
        elif error is not None:
            traceback.print_exception(error)
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status & 0xFF)
