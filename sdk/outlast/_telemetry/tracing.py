"""Tracing functions that work whether or not OpenTelemetry is installed."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from opentelemetry.trace import Tracer

logger = logging.getLogger(__name__)


def current_traceparent() -> str | None:
    """The W3C `traceparent` of the current span. None in a process that has not imported OpenTelemetry."""
    get_current_span = getattr(sys.modules.get("opentelemetry.trace"), "get_current_span", None)
    if get_current_span is None or not (span := get_current_span().get_span_context()).is_valid:
        return None
    return f"00-{span.trace_id:032x}-{span.span_id:016x}-{span.trace_flags:02x}"


@contextlib.contextmanager
def exporting_spans(service: str) -> Iterator["Tracer | None"]:
    """A tracer if the `OTEL_` variables name a collector. If tracing cannot start, this logs why."""
    if not _is_configured():
        yield None
        return
    try:
        from outlast._telemetry.export import start_provider

        provider = start_provider(service)
    except ImportError:
        logger.warning(
            "no spans are exported: an OTLP endpoint is set, but opentelemetry-sdk or "
            "opentelemetry-exporter-otlp-proto-http is not installed"
        )
    except ValueError as error:
        logger.warning("no spans are exported: %s", error)
    else:
        try:
            yield provider.get_tracer("outlast")
        finally:
            provider.shutdown()
        return
    yield None


def _is_configured() -> bool:
    setting = os.environ.get
    return (
        bool(setting("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") or setting("OTEL_EXPORTER_OTLP_ENDPOINT"))
        and setting("OTEL_SDK_DISABLED", "").strip().lower() != "true"
        and setting("OTEL_TRACES_EXPORTER", "").strip().lower() != "none"
    )
