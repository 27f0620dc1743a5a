"""Why a snapshot is refused."""

from outlast._model.errors import OutlastError


class SnapshotError(OutlastError, ValueError):
    """A snapshot or token cannot be used."""


class SnapshotPrefixError(SnapshotError):
    """The text is not a snapshot token."""


class SnapshotDamagedError(SnapshotError):
    """The snapshot was cut short or changed."""


class SnapshotFormatError(SnapshotError):
    """The snapshot has a format version that this release cannot read."""


class SnapshotSizeError(SnapshotError):
    """The snapshot is over the size limit."""


class SnapshotValueError(SnapshotError):
    """The snapshot's dict holds something other than plain data."""


class SnapshotSignatureError(SnapshotError):
    """The token was not signed with the expected key."""


class SnapshotFinishedError(SnapshotError):
    """The snapshot's run has ended."""


class SnapshotWorkflowError(SnapshotError):
    """The snapshot belongs to another workflow."""


class SnapshotHashError(SnapshotError):
    """The snapshot was taken under other code."""


class ApprovalError(SnapshotError):
    """No open review fits the decision."""
