"""Warns of code that changes the working directory, which all runs in a worker share."""

import functools
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from outlast._engine.call_sites import calling_site, shown
from outlast_worker.telemetry.log_context import attempt_fields

logger = logging.getLogger(__name__)


def warn_of_directory_changes() -> None:
    """Call it once, after the application is imported. Each activity is named once.

    An audit hook would also see a `chdir` that was imported by name, but slows all code in the process.
    """
    worker, named = os.getpid(), set[object]()

    def watched(change: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(change)
        def change_and_warn(*args: Any, **kwargs: Any) -> None:
            change(*args, **kwargs)
            if os.getpid() == worker and (activity := attempt_fields().get("activity")) not in named:
                named.add(activity)
                logger.warning(
                    "%s changed the working directory at %s, which moves the relative paths of every run in "
                    "this worker; use absolute paths, or pass cwd= to a subprocess",
                    f"activity {activity}" if activity else "code",
                    shown(calling_site(sys._getframe(1))),
                )

        return change_and_warn

    os.chdir, os.fchdir = watched(os.chdir), watched(os.fchdir)
    os.supports_fd.add(os.chdir)
