"""Unwinds workflow code that must not go on: a run that leaves memory, continues as new or has drifted.

`Halt` is raised where the code waits. `with` and `finally` blocks then run, so that they can free what
they hold. But the run has not failed, and a loop around a bare `except:` would swallow any exception for
ever. So a trace function watches the workflow's coroutines meanwhile. It raises `Halt` anew at each
`except` clause, before the clause can log or retry, and at every line once the code has had its budget.
"""

import contextlib
import dis
import functools
import inspect
import itertools
import sys
import threading
from collections.abc import AsyncGenerator, Iterable
from types import CodeType, FrameType
from typing import Any

from outlast._engine.call_sites import is_users

_LINE_BUDGET = 10_000
_ASYNC = inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Halt(BaseException):
    """Unwinds workflow code that has nothing left to do."""


class _Watch(threading.local):
    frames: set[FrameType] | None = None
    """The frames that are traced, or None while nothing is."""
    lines_left = 0
    outer: Any = None
    """The trace function of a debugger or a coverage tool."""


_watch = _Watch()


def start_watching(running: Iterable[FrameType] = ()) -> None:
    """Watches the coroutines that resume from now on, and those of the frames that are `running`."""
    if _watch.frames is None:
        _watch.frames, _watch.outer, _watch.lines_left = set(), sys.gettrace(), _LINE_BUDGET
        sys.settrace(_on_call)
    for frame in running:
        _on_call(frame)


def stop_watching() -> None:
    if (frames := _watch.frames) is not None:
        _watch.frames = None
        sys.settrace(_watch.outer)
        for frame in frames:
            frame.f_trace = None


def unwind(coroutine: Any) -> None:
    """A `finally` block that waits is halted again. Call it while watching."""
    _watch.lines_left = _LINE_BUDGET
    with contextlib.suppress(BaseException):
        for _ in range(2 * _LINE_BUDGET):
            coroutine.throw(Halt())


def unwind_generator(generator: AsyncGenerator[Any, Any]) -> None:
    with contextlib.suppress(BaseException):
        closing = generator.athrow(Halt())
        closing.send(None)
        unwind(closing)


def _on_call(frame: FrameType, event: str = "call", argument: object = None) -> None:
    code, frames = frame.f_code, _watch.frames
    if frames is not None and frame not in frames and code.co_flags & _ASYNC and is_users(code.co_filename):
        frames.add(frame)
        frame.f_trace = _Tracer(frame)


def _on_line(frame: FrameType, event: str, argument: object) -> None:
    if event == "line":
        _watch.lines_left -= 1
        clauses, exits = _handlers(frame.f_code)
        if frame.f_lineno in clauses or (_watch.lines_left < 0 and frame.f_lasti not in exits):
            raise Halt


class _Tracer:
    """Python drops a trace function that raises. This one puts another in its place as it is dropped."""

    __call__ = staticmethod(_on_line)  # With a `self`, the traceback of `Halt` would keep it alive.

    def __init__(self, frame: FrameType) -> None:
        self._frame = frame

    def __del__(self) -> None:
        if self._frame in (_watch.frames or ()):
            self._frame.f_trace = _Tracer(self._frame)
            sys.settrace(_on_call)


@functools.lru_cache(maxsize=1024)
def _handlers(code: CodeType) -> tuple[frozenset[int | None], frozenset[int]]:
    """The lines of the code's `except` clauses, and the offsets at which an error leaves a `with` block."""
    clauses, exits = set(), set()
    for before, this in itertools.pairwise(dis.get_instructions(code)):
        is_bare = (before.opname, this.opname) == ("PUSH_EXC_INFO", "POP_TOP")
        if this.positions and (is_bare or this.opname in ("CHECK_EXC_MATCH", "CHECK_EG_MATCH")):
            clauses.add(this.positions.lineno)
        elif this.opname == "WITH_EXCEPT_START":
            exits |= {before.offset, this.offset}
    return frozenset(clauses), frozenset(exits)
