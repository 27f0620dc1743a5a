"""Workflows as type checkers tell them apart, so that a wrong or a missing input is an error.

They are protocols because a workflow whose parameter has a default fits both.
"""

from collections.abc import Coroutine
from typing import Any, Protocol

from typing_extensions import TypeVar

In = TypeVar("In", contravariant=True, default=Any)
Out = TypeVar("Out", covariant=True, default=Any)


class WithInput(Protocol[In, Out]):
    input_required: bool  # An activity or a plain function lacks it.

    def __call__(self, input: In, /) -> Coroutine[Any, Any, Out]: ...


class WithoutInput(Protocol[Out]):
    input_required: bool

    def __call__(self) -> Coroutine[Any, Any, Out]: ...
