"""Runs an `outlast` command that ends when its parent does, even a parent that is killed.

The first argument is the reading end of a pipe that only the parent can write to.
"""

import os
import runpy
import signal
import sys
import threading
import time

_GRACE_SECONDS = 3


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=(int(sys.argv.pop(1)),), daemon=True).start()
    runpy.run_module("outlast_cli", run_name="__main__")
