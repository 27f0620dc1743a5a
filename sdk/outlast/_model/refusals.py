"""Why a call was refused. The store raises these, the gateway sends them, and clients raise them again.

A `code` is part of the HTTP interface, and never changes.
"""

from collections.abc import Sequence
from typing import ClassVar

from outlast._model.errors import OutlastError
from outlast._model.records import Obstacle


class RefusedError(OutlastError):
    """A call was refused. `field` is the path of the value at fault, where one is."""

    code: ClassVar[str] = "refused"
    status: ClassVar[int] = 400

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.field = field


class NotFoundError(RefusedError):
    code = "not_found"
    status = 404


class UnknownWorkflowError(NotFoundError):
    """No version of that workflow takes new runs."""

    code = "unknown_workflow"


class UnknownVersionError(NotFoundError):
    code = "unknown_version"


class RunNotFoundError(NotFoundError):
    code = "run_not_found"


class ReviewNotFoundError(NotFoundError):
    code = "review_not_found"


class ConflictError(RefusedError):
    """The call does not fit what is already there, such as another input under the same run id."""

    code = "conflict"
    status = 409


class RunEndedError(ConflictError):
    code = "run_ended"


class VersionRetiredError(ConflictError):
    code = "version_retired"


class RetryRefusedError(ConflictError):
    """The `steps` stand in the way of a retry. Nothing was changed."""

    code = "retry_refused"

    def __init__(self, message: str, field: str | None = None, steps: Sequence[Obstacle] = ()) -> None:
        super().__init__(message, field)
        self.steps = list(steps)


class ReviewClosedError(ConflictError):
    """The review was decided, has expired, or is no longer waited for."""

    code = "review_closed"


class StaleRevisionError(RefusedError):
    """The run has changed since the revision that the caller named."""

    code = "stale_revision"
    status = 412


class InvalidInputError(RefusedError):
    code = "invalid_input"
    status = 422


class RequestRefusedError(RefusedError):
    """The workflow refused a request. `message` is the reason that it gave."""

    code = "request_refused"
    status = 422


class MailboxFullError(RefusedError):
    """The run has too many unread signals."""

    code = "mailbox_full"
    status = 429


class UnavailableError(RefusedError):
    """The service gave no answer. The call may have taken effect: repeat it with the same id or key."""

    code = "unavailable"
    status = 503


class OverloadedError(UnavailableError):
    """Too many calls are waiting. This one was not tried."""

    code = "overloaded"


# Only the gateway raises the rest.


class MalformedBodyError(RefusedError):
    """The request's body is not JSON."""

    code = "malformed_body"


class UnauthenticatedError(RefusedError):
    """The token is missing or unknown."""

    code = "unauthenticated"
    status = 401


class ForbiddenError(RefusedError):
    """The token's scope or workflows do not cover the call, or the request is from a foreign web page."""

    code = "forbidden"
    status = 403


class MethodNotAllowedError(RefusedError):
    code = "method_not_allowed"
    status = 405


class BodyTooSlowError(RefusedError):
    """The request's body did not arrive in time."""

    code = "body_too_slow"
    status = 408


class BodyTooLargeError(RefusedError):
    """The request's body is over the limit of the gateway, or of a proxy in front of it."""

    code = "body_too_large"
    status = 413


class UnsupportedBodyError(RefusedError):
    """The request's body is compressed, or is a multipart form."""

    code = "unsupported_body"
    status = 415


class InternalError(RefusedError):
    """The gateway met a bug, and logged it. The call may have taken effect."""

    code = "internal"
    status = 500


def refusal_for(code: str) -> type[RefusedError]:
    """The class with that code; the base class for a code from a newer release."""
    kinds = [RefusedError]
    for kind in kinds:
        if kind.code == code:
            return kind
        kinds += kind.__subclasses__()
    return RefusedError
