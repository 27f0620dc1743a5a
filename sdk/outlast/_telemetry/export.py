"""Sending spans by OTLP. Importing this needs the extra `otel`."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from contextvars import ContextVar

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import SERVICE_NAME, OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.sdk.trace.id_generator import IdGenerator

_PROTOCOL = "http/protobuf"
_DELAY_MILLISECONDS = 1_000
"""A killed process loses the spans that it has not sent, so this is below OpenTelemetry's default."""

_chosen: ContextVar[tuple[int, int] | None] = ContextVar("outlast span ids", default=None)


class _Ids(IdGenerator):
    """The default generator draws from `random`, which an activity may seed."""

    def generate_trace_id(self) -> int:
        return ids[0] if (ids := _chosen.get()) else secrets.randbits(128) or 1

    def generate_span_id(self) -> int:
        return ids[1] if (ids := _chosen.get()) else secrets.randbits(64) or 1


@contextlib.contextmanager
def chosen_ids(trace_id: int, span_id: int) -> Iterator[None]:
    """Gives these ids to a span that starts in the block. A span with a parent keeps the parent's trace."""
    token = _chosen.set((trace_id, span_id))
    try:
        yield
    finally:
        _chosen.reset(token)


def start_provider(service: str) -> TracerProvider:
    """The provider also becomes the process's global one, unless users' code has already set that."""
    setting = os.environ.get
    protocol = setting("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") or setting("OTEL_EXPORTER_OTLP_PROTOCOL")
    if protocol and protocol != _PROTOCOL:
        raise ValueError(f"the OTLP protocol is {protocol!r}; set {_PROTOCOL}, and the collector's HTTP port")
    resource = Resource.create({SERVICE_NAME: service}).merge(OTELResourceDetector().detect())
    provider = TracerProvider(resource=resource, id_generator=_Ids(), shutdown_on_exit=False)
    delay = None if setting("OTEL_BSP_SCHEDULE_DELAY") else _DELAY_MILLISECONDS
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(), schedule_delay_millis=delay))
    if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        trace.set_tracer_provider(provider)
    return provider
