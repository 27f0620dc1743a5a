"""The errors of clients, other than refusals."""

from collections.abc import Sequence
from typing import Any

from outlast._model.errors import OutlastError
from outlast._model.refusals import RefusedError


class BatchRefusedError(OutlastError):
    """Some starts of a batch were refused, and the others took effect.

    `outcomes` holds a handle or a `RefusedError` for each input, in order.
    """

    def __init__(self, outcomes: Sequence[Any]) -> None:
        super().__init__(outcomes)
        self.outcomes = list(outcomes)

    def __str__(self) -> str:
        refused = [(at, one) for at, one in enumerate(self.outcomes) if isinstance(one, RefusedError)]
        at, first = refused[0]
        return (
            f"{len(refused)} of {len(self.outcomes)} starts were refused; the first, at index {at}: {first}"
        )


class ClientSettingsError(OutlastError, ValueError):
    """A client was given an address or a token that is malformed."""
