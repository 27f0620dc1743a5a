"""Why a snapshot is refused."""

from outlast._model.errors import OutlastError


class SnapshotError(OutlastError, ValueError):
    """A snapshot or token cannot be used."""


class SnapshotPrefixError(SnapshotError):
    """The text is no snapshot token."""


class SnapshotDamagedError(SnapshotError):
    """It was cut short or changed."""


class SnapshotFormatError(SnapshotError):
    """It has a format version that this release cannot read."""


class SnapshotSizeError(SnapshotError):
    """It is larger than a snapshot may be."""


class SnapshotValueError(SnapshotError):
    """Its dict holds something other than plain data."""


class SnapshotSignatureError(SnapshotError):
    """It was not signed with the expected key."""


class SnapshotFinishedError(SnapshotError):
    """Its run has ended."""


class SnapshotWorkflowError(SnapshotError):
    """It belongs to another workflow."""


class SnapshotHashError(SnapshotError):
    """It was taken under other code."""


class ApprovalError(SnapshotError):
    """No open review fits the decision."""
