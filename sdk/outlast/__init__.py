"""Durable Python workflows that outlast your deploys."""

from outlast._attempt import ActivityInfo, activity_info, heartbeat
from outlast._codec import CodecError
from outlast._definitions import Activity, Workflow, activity, pure, workflow
from outlast._duration import Duration
from outlast._effects.activities import fan_out
from outlast._effects.children import ChildHandle, continue_as_new, start_child
from outlast._effects.history import RunInfo, info, logger, patched, phase
from outlast._effects.sagas import Compensation, compensate, compensate_all, compensation, saga
from outlast._effects.signals import Decision, publish, review, send_signal, signal
from outlast._effects.values import now, random, side_effect, sleep, today, uuid4
from outlast._errors import (
    ActivityError,
    ChildError,
    DeterminismError,
    JournalError,
    LimitError,
    NonRetryableError,
    OutlastError,
    ReplayDriftError,
    RunCancelledError,
    RunFailedError,
    SideEffectError,
    SignalError,
)
from outlast._memory.portable import Outcome, Review, execute, resume
from outlast._retry import Retry
from outlast._snapshot.document import Snapshot
from outlast._snapshot.errors import (
    ApprovalError,
    SnapshotDamagedError,
    SnapshotError,
    SnapshotFinishedError,
    SnapshotFormatError,
    SnapshotHashError,
    SnapshotPrefixError,
    SnapshotSignatureError,
    SnapshotSizeError,
    SnapshotValueError,
    SnapshotWorkflowError,
)

__all__ = [
    "Activity",
    "ActivityError",
    "ActivityInfo",
    "ApprovalError",
    "ChildError",
    "ChildHandle",
    "CodecError",
    "Compensation",
    "Decision",
    "DeterminismError",
    "Duration",
    "JournalError",
    "LimitError",
    "NonRetryableError",
    "Outcome",
    "OutlastError",
    "ReplayDriftError",
    "Retry",
    "Review",
    "RunCancelledError",
    "RunFailedError",
    "RunInfo",
    "SideEffectError",
    "SignalError",
    "Snapshot",
    "SnapshotDamagedError",
    "SnapshotError",
    "SnapshotFinishedError",
    "SnapshotFormatError",
    "SnapshotHashError",
    "SnapshotPrefixError",
    "SnapshotSignatureError",
    "SnapshotSizeError",
    "SnapshotValueError",
    "SnapshotWorkflowError",
    "Workflow",
    "activity",
    "activity_info",
    "compensate",
    "compensate_all",
    "compensation",
    "continue_as_new",
    "execute",
    "fan_out",
    "heartbeat",
    "info",
    "logger",
    "now",
    "patched",
    "phase",
    "publish",
    "pure",
    "random",
    "resume",
    "review",
    "saga",
    "send_signal",
    "side_effect",
    "signal",
    "sleep",
    "start_child",
    "today",
    "uuid4",
    "workflow",
]
