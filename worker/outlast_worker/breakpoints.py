"""`breakpoint()` in a worker that has no standard input, where pdb would quit at once with `BdbQuit`."""

import os
import sys
from contextlib import suppress
from typing import Any

_TERMINAL = "OUTLAST_TERMINAL"


def share_terminal() -> None:
    """Lets the workers that this process starts use its terminal, if it runs in the foreground of one."""
    os.environ.pop(_TERMINAL, None)
    with suppress(OSError):
        if os.tcgetpgrp(0) == os.getpgrp():
            os.environ[_TERMINAL] = os.ttyname(0)


def serve_breakpoints() -> None:
    """Leaves alone a debugger that the user has chosen, and a worker that has input of its own."""
    chosen = os.environ.get("PYTHONBREAKPOINT") or sys.breakpointhook is not sys.__breakpointhook__
    if not chosen and _has_no_input():
        sys.breakpointhook = _stop_in_terminal


def _has_no_input() -> bool:
    try:
        return os.path.samestat(os.fstat(0), os.stat(os.devnull))  # noqa: PTH116
    except OSError:
        return True


def _stop_in_terminal(*args: Any, header: str | None = None, **kwargs: Any) -> None:
    import pdb

    try:
        # With O_NOCTTY the terminal stays that of `outlast dev`, which alone gets Ctrl-C.
        terminal = os.open(os.environ[_TERMINAL], os.O_RDWR | os.O_NOCTTY)
    except (KeyError, OSError):
        raise RuntimeError(
            "breakpoint() has no terminal in this worker; run `outlast dev` or `outlast worker` in the "
            "foreground of one, call the code from a test with the `simulation` fixture, or set "
            "PYTHONBREAKPOINT to a remote debugger, or to 0"
        ) from None
    debugger = pdb.Pdb(stdin=os.fdopen(terminal), stdout=os.fdopen(os.dup(terminal), "w", 1), nosigint=True)
    if header is not None:
        debugger.message(header)
    debugger.set_trace(sys._getframe(1))
