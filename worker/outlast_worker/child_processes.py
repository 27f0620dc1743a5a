"""Makes the processes that activities start behave as the children of a plain Python program do."""

import importlib.util
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

from outlast._definitions.places import portable

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def detach_forked_children(disown_sockets: Callable[[], None]) -> None:
    """Call it once. A fork inherits the worker's signal handlers, which would stop the worker and not it."""
    worker, forking = os.getpid(), threading.local()

    # The signals are blocked during the fork, since one may be sent before the child has reset its handlers.
    def block() -> None:
        forking.parent = os.getpid()
        forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)

    def unblock() -> None:
        signal.pthread_sigmask(signal.SIG_SETMASK, forking.mask)

    def detach() -> None:
        try:
            if forking.parent == worker:  # A grandchild keeps whatever its parent has set up.
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
                signal.signal(signal.SIGINT, signal.default_int_handler)
                disown_sockets()
        finally:
            unblock()

    os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=detach)


def share_aliases_with_spawned_children() -> None:
    """Lets the start methods `spawn` and `forkserver` import a file such as `order-flow.py`.

    Such a file is loaded under an alias, which a new interpreter cannot find by itself.
    """
    files = {
        name: m.__file__ for name, m in list(sys.modules.items()) if portable(name) != name and m.__file__
    }
    if files:
        # Each new process gets a copy of this dictionary, and unpickles it before its function.
        multiprocessing.current_process()._config[__name__] = _AliasFinder(files)  # type: ignore[attr-defined]


class _AliasFinder:
    """It installs itself where it is unpickled."""

    def __init__(self, files: dict[str, str]) -> None:
        self._files = files

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        sys.meta_path.append(self)

    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        file = self._files.get(fullname)
        return None if file is None else importlib.util.spec_from_file_location(fullname, file)
