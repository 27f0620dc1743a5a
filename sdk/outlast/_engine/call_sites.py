"""The line of user code that a run is at. It is for messages only: replay never compares it."""

import asyncio
import contextlib
import os
import sys
from pathlib import Path
from types import FrameType
from typing import TypeAlias

Site: TypeAlias = tuple[str, int]

_LIBRARY_CODE = (
    f"{Path(__file__).parent.parent}{os.sep}",
    f"{Path(asyncio.__file__).parent}{os.sep}",
    contextlib.__file__,
)
_EVENT_LOOP = str(Path(__file__).with_name("event_loop.py"))


def is_users(file: str) -> bool:
    return not file.startswith(_LIBRARY_CODE)


def calling_site() -> Site | None:
    """The innermost line of user code in the running task."""
    frame: FrameType | None = sys._getframe(2)
    while frame is not None:
        code = frame.f_code
        if is_users(code.co_filename):
            return code.co_filename, frame.f_lineno
        if code.co_name == "run_until_idle" and code.co_filename == _EVENT_LOOP:
            break
        frame = frame.f_back
    return None


def waiting_site(coroutine: object) -> Site | None:
    """The innermost line of user code at which a suspended coroutine waits."""
    site = None
    while (frame := getattr(coroutine, "cr_frame", None)) is not None:
        if is_users(frame.f_code.co_filename):
            site = frame.f_code.co_filename, frame.f_lineno
        coroutine = getattr(coroutine, "cr_await", None)
    return site
