"""The bodies of HTTP requests and replies, where they are not plain records.

A field may be added with a default, and nothing else may change.
"""

import msgspec

from outlast._model.checkpoint import Checkpoint
from outlast._model.events import NULL, Json
from outlast._model.records import Obstacle, Run, StartRequest
from outlast._model.refusals import RefusedError, RetryRefusedError, refusal_for

ECHO_HEADER = "outlast-echo"
"""The gateway copies it from a request to the reply, so that a client can tell that the reply is its own."""


NO_NEW_INPUT = Json()
"""It holds no JSON at all, since `null` is an input."""


class _Request(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class Signal(_Request, frozen=True):
    """A second signal with the same `key` is dropped. Only the Python clients write `hints`."""

    name: str
    payload: Json = NULL
    key: str | None = None
    hints: str = ""


class Start(StartRequest, frozen=True):
    """With `signal`, the run is started unless it exists, and signalled, in one transaction."""

    signal: Signal | None = None


class RunRequest(_Request, frozen=True):
    """`start` is used if there is no such run. Only the Python clients write `hints`."""

    payload: Json = NULL
    start: Start | None = None
    hints: str = ""


class RequestResult(msgspec.Struct, frozen=True, omit_defaults=True):
    """The workflow's reply to a request."""

    result: Json
    hints: str = ""
    """What the result's JSON cannot say, for the Python clients."""


class PendingRequest(msgspec.Struct, frozen=True):
    """The run has the request, and has not answered it yet. `ticket` names it in the `Location`."""

    ticket: str


class Batch(_Request, frozen=True):
    """Each of the `runs` is started or refused by itself."""

    runs: list[StartRequest]


class Reason(_Request, frozen=True):
    """Why the caller acts. It is recorded with the run."""

    reason: str = ""


class Stepping(_Request, frozen=True):
    """`checkpoint` replaces the run's checkpoint policy."""

    checkpoint: Checkpoint | None = None


class RetryRequest(_Request, frozen=True):
    """With no field set, the run goes on from its failure. Only the Python clients write `hints`."""

    version: str | None = None
    """A hash, the beginning of one, or `current`."""
    before: int | None = None
    """The number of a step. It and the steps after it run again, with new idempotency keys."""
    input: Json = NO_NEW_INPUT
    """Replaces the input of a run that has done no step."""
    accept: tuple[int | str, ...] = ()
    """Steps that came after the failure and undid nothing: a number, `RUN:NUMBER`, or a name."""
    dry_run: bool = False
    hints: str = ""


class Move(_Request, frozen=True):
    """`version` is where to: a hash or its beginning, by default the current version."""

    version: str | None = None
    dry_run: bool = False


class Promotion(_Request, frozen=True):
    full: bool = False


class Problem(msgspec.Struct, frozen=True, omit_defaults=True):
    """An RFC 9457 problem document. `code` is for programs, and `field` leads to the value at fault."""

    type: str
    title: str
    status: int
    detail: str
    code: str
    field: str | None = None
    steps: tuple[Obstacle, ...] = ()
    """For `retry_refused`: those that stand in the way."""

    def refusal(self) -> RefusedError:
        if self.code == RetryRefusedError.code:
            return RetryRefusedError(self.detail, self.field, self.steps)
        return refusal_for(self.code)(self.detail, self.field)


class BatchItem(msgspec.Struct, frozen=True, omit_defaults=True):
    """`status` is what this start would have been answered alone; with it comes a `run` or a `problem`."""

    status: int
    run: Run | None = None
    problem: Problem | None = None


class BatchReply(msgspec.Struct, frozen=True):
    """One item for each run that was asked for, in the same order."""

    items: list[BatchItem]


class SignalReceipt(msgspec.Struct, frozen=True, omit_defaults=True):
    """`duplicate` is true when an earlier signal had the same idempotency key, and this one was dropped."""

    duplicate: bool
    warning: str | None = None
    """Set if the run's version never waits for a signal of this name."""


class Identity(msgspec.Struct, frozen=True, omit_defaults=True):
    """`scope` is `review`, `read`, `write` or `admin`. `name` is null where the gateway asks for no token."""

    name: str | None
    scope: str
    workflows: list[str] | None = None
    """Present if the token is limited to these workflows."""


class Export(msgspec.Struct, frozen=True):
    """`token` holds the run as it was at `revision`. A gateway imports it only if it is `signed`."""

    token: str
    signed: bool
    revision: int


class Import(_Request, frozen=True):
    token: str
    workflow: str | None = None
    """The name that the workflow is deployed under here. Default: the snapshot's."""
    allow_other_hash: bool = False
    """Put the run on the version that takes new runs, in place of the one with the snapshot's hash."""


class Health(msgspec.Struct, frozen=True):
    status: str = "ok"
