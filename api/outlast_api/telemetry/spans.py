"""The span of a request that starts runs. The store keeps it with each run, as the root of its trace."""

import contextlib
from collections.abc import Iterator

from opentelemetry.context import Context
from opentelemetry.trace import SpanKind, StatusCode, Tracer
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator
from starlette.datastructures import Headers

_w3c = TraceContextTextMapPropagator()


@contextlib.contextmanager
def request_span(tracer: Tracer, route: str, headers: Headers) -> Iterator[None]:
    """An error is named by its type alone, since its message may quote a payload."""
    with tracer.start_as_current_span(
        f"POST {route}",
        _w3c.extract({"traceparent": headers.get("traceparent", "")}, Context()),
        SpanKind.SERVER,
        {"http.request.method": "POST", "http.route": route},
        record_exception=False,
        set_status_on_exception=False,
    ) as span:
        try:
            yield
        except Exception as error:
            span.set_attribute("error.type", type(error).__name__)
            if getattr(error, "status", 500) >= 500:
                span.set_status(StatusCode.ERROR)
            raise
