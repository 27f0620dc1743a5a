"""The line of user code that a run is at. Replay never compares it."""

import asyncio
import contextlib
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import TypeAlias

Site: TypeAlias = tuple[str, int]
Stack: TypeAlias = tuple[Site | None, ...]

_LIBRARY_CODE = (
    f"{Path(__file__).parent.parent}{os.sep}",
    f"{Path(asyncio.__file__).parent}{os.sep}",
    contextlib.__file__,
)
_EVENT_LOOP = str(Path(__file__).with_name("event_loop.py"))


def is_users(file: str) -> bool:
    return not file.startswith(_LIBRARY_CODE)


def running_frames(innermost: FrameType | None = None) -> Iterator[FrameType]:
    """The frames of the task or callback that the workflow's event loop is running, innermost first."""
    frame: FrameType | None = innermost or sys._getframe(1)
    while frame is not None:
        if frame.f_code.co_name == "run_until_idle" and frame.f_code.co_filename == _EVENT_LOOP:
            return
        yield frame
        frame = frame.f_back


def calling_site(innermost: FrameType | None = None) -> Site | None:
    """The innermost line of user code in the running task."""
    for frame in running_frames(innermost):
        if is_users(frame.f_code.co_filename):
            return frame.f_code.co_filename, frame.f_lineno
    return None


def calling_stack() -> Stack:
    """Every line of user code in the running task, and the one that made the task."""
    frames = (frame for frame in running_frames() if is_users(frame.f_code.co_filename))
    made_at = getattr(asyncio.current_task(), "site", None)
    return (*((frame.f_code.co_filename, frame.f_lineno) for frame in frames), made_at)


def raising_site(error: BaseException) -> Site | None:
    """The innermost line of user code that the error passed through."""
    sites = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    return next((site for site in reversed(sites) if is_users(site[0])), None)


def shown(site: Site | None) -> str:
    return "an unknown line" if site is None else f"{site[0]}:{site[1]}"


def waiting_site(coroutine: object) -> Site | None:
    """The innermost line of user code at which a suspended coroutine waits."""
    site = None
    while (frame := getattr(coroutine, "cr_frame", None)) is not None:
        if is_users(frame.f_code.co_filename):
            site = frame.f_code.co_filename, frame.f_lineno
        coroutine = getattr(coroutine, "cr_await", None)
    return site
