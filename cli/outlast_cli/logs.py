"""The one logging set-up of every service."""

import json
import logging
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime

from outlast_cli.options import LogFormat, LogLevel

_CONTEXT = ("run", "workflow", "version", "activity", "attempt", "actor")
"""The keys of a record's `extra` that are written. No other is, so a payload cannot slip into a log."""

_CHATTY = ("httpx", "httpcore", "watchfiles", "uvicorn", "kubernetes")

_USERS_LOGGER = "outlast.workflow"
_OWN_LOGGERS = ("outlast", "uvicorn")


def _time(record: logging.LogRecord) -> str:
    return (
        datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )


def _context(record: logging.LogRecord) -> dict[str, object]:
    return {key: value for key in _CONTEXT if (value := getattr(record, key, None)) is not None}


def _without_messages(error: BaseException | None) -> Iterator[str]:
    """A traceback, causes last. Messages are left out, because they can quote a payload."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        yield f"{'Caused by ' if seen else ''}{type(error).__module__}.{type(error).__qualname__}"
        yield from (frame.rstrip() for frame in traceback.format_tb(error.__traceback__))
        seen.add(id(error))
        error = error.__cause__ or error.__context__


class _ContextFilter(logging.Filter):
    def __init__(self, ambient: Callable[[], Mapping[str, object]], is_repeat: Callable[[], bool]) -> None:
        super().__init__()
        self._is_repeat = is_repeat
        self._ambient = ambient

    def filter(self, record: logging.LogRecord) -> bool:
        if self._is_repeat():
            return False
        for key, value in self._ambient().items():
            vars(record).setdefault(key, value)
        if record.exc_info and record.name.startswith(_OWN_LOGGERS) and record.name != _USERS_LOGGER:
            record.exc_text = "\n".join(_without_messages(record.exc_info[1]))
        return True


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # Quoted, because a run id is a user's text and could otherwise forge a line.
        context = "".join(
            f" {key}={json.dumps(value, ensure_ascii=False, default=str)}"
            for key, value in _context(record).items()
        )
        return f"{_time(record)} {record.levelname:<7} {record.name}: {record.message}{context}"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_context(record),
        }
        if record.exc_info:
            line["traceback"] = record.exc_text or self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure_logging(
    log_format: LogFormat = LogFormat.TEXT,
    level: LogLevel = LogLevel.INFO,
    ambient: Callable[[], Mapping[str, object]] = dict,
    is_repeat: Callable[[], bool] = bool,
) -> None:
    """Sends all logging, the libraries' and the workflows' too, to standard error.

    `ambient` returns default context fields, such as the current run, for each record. A record is dropped
    while `is_repeat` returns true, as it does in workflow code that is replayed.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(_ContextFilter(ambient, is_repeat))
    handler.setFormatter(_JsonFormatter() if log_format is LogFormat.JSON else _TextFormatter())
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    # These log request bodies and headers at debug level, so they stay quiet at every level.
    for name in _CHATTY:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))
