"""Where Sentry is initialised: a scope for each attempt, and an event for each failed run."""

import logging
import sys
from collections.abc import Iterator
from typing import Any

from outlast._model import events as e
from outlast._model.tracebacks import cause_of, frames_of

logger = logging.getLogger("outlast.activity")

_SCOPES_KEPT = 256
_FLUSH_SECONDS = 2

_failed_scopes: dict[tuple[str, int], Any] = {}
"""By run id and effect. The run's event carries what its failed attempt set, such as the user."""


def sdk() -> Any:
    """`sentry_sdk`, if it is initialised. Outlast never imports it."""
    module: Any = sys.modules.get("sentry_sdk")
    # Releases before 2.0 lack the first name, and a module that is being imported lacks both.
    is_usable = hasattr(module, "isolation_scope") and hasattr(module, "is_initialized")
    return module if is_usable and module.is_initialized() else None


def around(effect: int, attempt: Any) -> Iterator[None]:
    key = attempt.run_id, effect
    _failed_scopes.pop(key, None)
    with sys.modules["sentry_sdk"].isolation_scope() as scope:
        scope.clear_breadcrumbs()  # They are the worker's own, about any of its runs.
        _tag(scope, run=attempt.run_id, workflow=attempt.workflow, activity=attempt.activity)
        _tag(scope, attempt=attempt.attempt)
        try:
            yield
        except BaseException:
            _failed_scopes[key] = scope
            for oldest in list(_failed_scopes)[:-_SCOPES_KEPT]:
                _failed_scopes.pop(oldest, None)
            raise


def report_ending(run_id: str, workflow: str, version: str, ending: e.Ending) -> None:
    """Call it once the ending is committed."""
    is_stopped = isinstance(ending, e.RunStopped) and ending.status == "failed"
    if not (isinstance(ending, e.RunFailed) or is_stopped) or (sentry := sdk()) is None:
        return
    assert isinstance(ending, e.RunFailed | e.RunStopped)
    try:
        with sentry.isolation_scope() as scope:
            scope.clear_breadcrumbs()
            if failed := _failed_scopes.pop((run_id, getattr(ending, "effect", -1)), None):
                scope.update_from_scope(failed)
            _tag(scope, run=run_id, workflow=workflow, version=version[:10])
            exceptions = {"values": _exceptions(ending.failure)}
            sentry.capture_event({"level": "error", "transaction": workflow, "exception": exceptions})
    except Exception:
        logger.warning("could not report a failed run to Sentry", exc_info=True)


def flush() -> None:
    if (sentry := sdk()) is not None:
        sentry.flush(_FLUSH_SECONDS)


def _tag(scope: Any, **tags: object) -> None:
    for name, value in tags.items():
        scope.set_tag(f"outlast.{name}", str(value))


def _exceptions(failure: e.Failure) -> list[dict[str, Any]]:
    """Oldest first. The cause is the title, and gets the frames of the errors that only pass it on."""
    frames, cause = frames_of(failure), cause_of(failure)
    while failure is not cause and failure.cause:
        failure = failure.cause
        frames += frames_of(failure)
    exception: dict[str, Any] = {
        "type": cause.type,
        "value": "\n".join([cause.message, *cause.notes]),
        "mechanism": {"type": "outlast", "handled": False},
    }
    if frames:
        exception["stacktrace"] = {
            "frames": [
                {
                    "filename": file,
                    "abs_path": file,
                    "lineno": int(line),
                    "function": name,
                    "context_line": code,
                }
                for file, line, name, code in frames
            ]
        }
    return [*(_exceptions(cause.cause) if cause.cause else ()), exception]
