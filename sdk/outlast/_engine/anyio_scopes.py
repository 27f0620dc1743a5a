"""Makes anyio cancel nested scopes in a fixed order.

anyio keeps a scope's children in a set, which iterates by memory address. A replay would then cancel
them, and run their clean-up, in another order.
"""

import asyncio
import functools
import importlib
import sys
from typing import Any

from outlast._engine.tasks import Task


class _OrderedSet(dict[object, None]):
    def add(self, member: object) -> None:
        self[member] = None

    def remove(self, member: object) -> None:
        del self[member]

    def discard(self, member: object) -> None:
        self.pop(member, None)


def install_if_used() -> None:
    """Call it before each of anyio's tasks starts: until then, no scope can have two children."""
    if "anyio._backends._asyncio" in sys.modules:
        _install()


@functools.cache
def _install() -> None:
    scope = importlib.import_module("anyio._backends._asyncio").CancelScope
    enter = scope.__enter__

    @functools.wraps(enter)
    def enter_in_order(self: Any) -> Any:
        entered = enter(self)
        if isinstance(asyncio.current_task(), Task):
            while self is not None and type(getattr(self, "_child_scopes", None)) is set:
                self._child_scopes, self = _OrderedSet.fromkeys(self._child_scopes), self._parent_scope
        return entered

    scope.__enter__ = enter_in_order
