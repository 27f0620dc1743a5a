"""Tells Ctrl-C from a `KeyboardInterrupt` that users' code raised."""

import signal
import threading


def may_be_ctrl_c(error: BaseException) -> bool:
    """It cannot be where SIGINT has a handler of its own, as in a worker."""
    return (
        isinstance(error, KeyboardInterrupt)
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    )
