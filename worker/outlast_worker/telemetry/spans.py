"""A span for each generation of a run, and one below it for each attempt.

A generation outlives its workers, so each of them opens the same span, with ids worked out from the
run, and only the one that commits the ending sends it. Replay starts no attempt, and so no span.

Spans name an error by its type alone, since its message may quote a payload.
"""

import hashlib
import time
from contextlib import AbstractContextManager

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.trace import Span, StatusCode, Tracer
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from outlast._model import events as e
from outlast._model.status import status_after
from outlast._telemetry.export import chosen_ids
from outlast._telemetry.tracing import current_traceparent
from outlast._workflow.attempt import Attempt
from outlast_store.leases.types import Claim
from outlast_worker.telemetry.traces import RunTrace, Traces

_w3c = TraceContextTextMapPropagator()


class ExportedTraces(Traces):
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer

    def of(self, claim: Claim, version: str, began: int) -> RunTrace:
        return _ExportedRun(self._tracer, claim, version, began)


class _ExportedRun(RunTrace):
    exports = True

    def __init__(self, tracer: Tracer, claim: Claim, version: str, began: int) -> None:
        self._tracer = tracer
        self._began = began * 1_000_000
        self._names = {
            "outlast.run": claim.id,
            "outlast.workflow": claim.workflow,
            "outlast.version": version,
        }
        run = f"{claim.created} {claim.run} {claim.id}"
        with chosen_ids(_id_of(run, 16), _id_of(f"{claim.generation} {run}", 8)):
            self._span = tracer.start_span(
                f"run {claim.workflow}",
                _w3c.extract({"traceparent": claim.trace} if claim.trace else {}, Context()),
                attributes={**self._names, "outlast.generation": claim.generation},
                start_time=self._began,
            )
        with trace.use_span(self._span):
            super().__init__(current_traceparent())

    def attempting(self, attempt: Attempt) -> AbstractContextManager[object]:
        name = attempt.activity.name
        return self._tracer.start_as_current_span(
            f"attempt {name}",
            trace.set_span_in_context(self._span),
            attributes={
                **self._names,
                "outlast.activity": name,
                "outlast.effect": attempt.request.id,
                "outlast.attempt": attempt.number,
                "outlast.outcome": "stopped",
            },
            record_exception=False,
            set_status_on_exception=False,
        )

    def attempted(self, outcome: str, failure: e.Failure | None) -> None:
        _conclude(trace.get_current_span(), outcome, failure)

    def ended(self, ending: e.Ending) -> None:
        outcome = "continued" if isinstance(ending, e.RunContinued) else status_after(ending)
        _conclude(self._span, outcome, getattr(ending, "failure", None) if outcome == "failed" else None)
        self._span.end(max(time.time_ns(), self._began))  # It began by the database's clock.


def _conclude(span: Span, outcome: str, failure: e.Failure | None) -> None:
    span.set_attribute("outlast.outcome", outcome)
    if failure is not None:
        span.set_attribute("error.type", failure.type)
        span.set_status(StatusCode.ERROR)


def _id_of(text: str, size: int) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:size]) or 1
