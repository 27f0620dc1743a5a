"""Warns of code that changes the working directory, which all runs in a worker share."""

import logging
import os
import sys

from outlast._engine.call_sites import calling_site, shown
from outlast_worker.telemetry.log_context import attempt_fields

logger = logging.getLogger(__name__)


def warn_of_directory_changes() -> None:
    """Call it once, after the application is imported. Each activity is named once."""
    worker, named = os.getpid(), set[object]()

    # Python calls the hook for every audited event, so it must return at once for the others.
    def on_event(event: str, arguments: tuple[object, ...]) -> None:
        if event != "os.chdir" or os.getpid() != worker:
            return
        fields = attempt_fields()
        if (activity := fields.get("activity")) not in named:
            named.add(activity)
            logger.warning(
                "%s changed the working directory at %s, which moves the relative paths of every run in "
                "this worker; use absolute paths, or pass cwd= to a subprocess",
                f"activity {activity}" if activity else "code",
                shown(calling_site(sys._getframe(1))),
            )

    sys.addaudithook(on_event)
