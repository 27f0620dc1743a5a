"""Waiting for a condition, with a deadline that a loaded machine can meet."""

import time


def wait_for(look, explain=str, seconds=90):
    """The first true value of `look()`."""
    deadline = time.monotonic() + seconds
    while not (value := look()):
        assert time.monotonic() < deadline, f"waited in vain: {explain()}"
        time.sleep(0.1)
    return value
