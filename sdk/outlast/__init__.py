"""Durable Python workflows that outlast your deploys."""

from outlast._client.client import Client
from outlast._client.errors import BatchRefusedError, ClientSettingsError
from outlast._client.handle import RunHandle
from outlast._client.sync import SyncClient, SyncRunHandle
from outlast._definitions.channel import Channel
from outlast._definitions.retry_policy import Retry
from outlast._definitions.schedule import Schedule
from outlast._memory.outcome import Outcome, Review
from outlast._memory.portable import execute, resume
from outlast._model.checkpoint import Checkpoint
from outlast._model.duration import Duration
from outlast._model.errors import (
    ActivityError,
    ChildError,
    DeterminismError,
    EffectError,
    JournalError,
    LimitError,
    NonRetryableError,
    OutlastError,
    ReplayDriftError,
    RequestError,
    ResourceError,
    RetryAfter,
    RunCancelledError,
    RunFailedError,
    SideEffectError,
    SignalError,
)
from outlast._model.events import Failure
from outlast._model.records import Run
from outlast._model.refusals import (
    BodyTooLargeError,
    ConflictError,
    ForbiddenError,
    InvalidInputError,
    MailboxFullError,
    NotFoundError,
    OverloadedError,
    RefusedError,
    RequestRefusedError,
    RetryRefusedError,
    ReviewClosedError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
    UnauthenticatedError,
    UnavailableError,
    UnknownWorkflowError,
)
from outlast._model.summaries import FailureGroup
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
from outlast._values.codec import CodecError
from outlast._workflow.activities import fan_out
from outlast._workflow.application import Resource, around_attempt, resource
from outlast._workflow.attempt import ActivityInfo, activity_info, heartbeat
from outlast._workflow.children import ChildHandle, continue_as_new, start_child
from outlast._workflow.decorators import Activity, Workflow, activity, pure, workflow
from outlast._workflow.inbox import Message, inbox
from outlast._workflow.requests import request
from outlast._workflow.run_info import RunInfo, in_workflow, info, logger, patched, phase, replaying
from outlast._workflow.sagas import Compensation, compensate, compensate_all, compensation, saga
from outlast._workflow.signals import Decision, publish, review, send_signal, signal
from outlast._workflow.values import now, random, side_effect, sleep, today, uuid4

__all__ = [
    "Activity",
    "ActivityError",
    "ActivityInfo",
    "ApprovalError",
    "BatchRefusedError",
    "BodyTooLargeError",
    "Channel",
    "Checkpoint",
    "ChildError",
    "ChildHandle",
    "Client",
    "ClientSettingsError",
    "CodecError",
    "Compensation",
    "ConflictError",
    "Decision",
    "DeterminismError",
    "Duration",
    "EffectError",
    "Failure",
    "FailureGroup",
    "ForbiddenError",
    "InvalidInputError",
    "JournalError",
    "LimitError",
    "MailboxFullError",
    "Message",
    "NonRetryableError",
    "NotFoundError",
    "Outcome",
    "OutlastError",
    "OverloadedError",
    "RefusedError",
    "ReplayDriftError",
    "RequestError",
    "RequestRefusedError",
    "Resource",
    "ResourceError",
    "Retry",
    "RetryAfter",
    "RetryRefusedError",
    "Review",
    "ReviewClosedError",
    "Run",
    "RunCancelledError",
    "RunEndedError",
    "RunFailedError",
    "RunHandle",
    "RunInfo",
    "RunNotFoundError",
    "Schedule",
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
    "StaleRevisionError",
    "SyncClient",
    "SyncRunHandle",
    "UnauthenticatedError",
    "UnavailableError",
    "UnknownWorkflowError",
    "Workflow",
    "activity",
    "activity_info",
    "around_attempt",
    "compensate",
    "compensate_all",
    "compensation",
    "continue_as_new",
    "execute",
    "fan_out",
    "heartbeat",
    "in_workflow",
    "inbox",
    "info",
    "logger",
    "now",
    "patched",
    "phase",
    "publish",
    "pure",
    "random",
    "replaying",
    "request",
    "resource",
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
