"""Traces, as a collector receives them from real processes."""

import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from opentelemetry import trace

import outlast
from outlast._telemetry.tracing import exporting_spans
from outlast_store import DirectClient
from tests.support.services import TOKEN, Services
from tests.support.waiting import wait_for

FLOWS = Path(__file__).with_name("flows.py")
TRACE, CALLER = "ab" * 16, "cd" * 8


@pytest.fixture
def services(database_url, schema, tmp_path, collector):
    exporting = {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, "OTEL_BSP_SCHEDULE_DELAY": "50"}
    with Services(database_url, schema, tmp_path, NO_PROXY="127.0.0.1", **exporting) as services:
        yield services


def inside(trace_id, sampled=True):
    """Runs the block inside a span of the caller's own."""
    context = trace.SpanContext(int(trace_id, 16), int(CALLER, 16), False, trace.TraceFlags(sampled))
    return trace.use_span(trace.NonRecordingSpan(context))


def outline(spans, parent):
    """The spans below `parent`, by name and outcome."""
    return sorted(
        (f"{span.name} {span.attributes.get('outlast.outcome', '')}".strip(), outline(spans, span.id))
        for span in spans
        if span.parent == parent
    )


def count(outlined):
    return sum(1 + count(below) for _, below in outlined)


PARCEL = ("run parcel completed", [("attempt pack completed", [])])


def test_one_trace_spans_a_crash_children_and_generations(services, collector, tmp_path):
    gateway, doomed = services.gateway(), services.worker(FLOWS, "--lease=1s")
    doomed.ready()
    with outlast.SyncClient(gateway.ready().url, token=TOKEN) as client:
        with inside(TRACE):
            handle = client.start("order", 0, id="order-1")
        wait_for(lambda: (tmp_path / "hanging").exists() and len(collector.spans("attempt flaky")) == 2)
        doomed.process.kill()
        heir = services.worker(FLOWS)
        handle.result()
    garbled = {"authorization": f"Bearer {TOKEN}", "traceparent": "00-nonsense"}
    reply = httpx.post(f"{gateway.url}/runs", json={"workflow": "parcel"}, headers=garbled, trust_env=False)
    assert reply.status_code == 201
    wait_for(lambda: len(collector.spans("run parcel")) == 3)
    heir.stop()
    gateway.stop()

    spans = [span for span in collector.spans() if span.trace == TRACE]
    attempts = [
        ("attempt flaky completed", []),
        ("attempt flaky retried", []),
        ("attempt hang_once completed", [("query", [])]),
    ]
    expected = [
        ("POST /runs", [("run order completed", [PARCEL]), ("run order continued", [*attempts, PARCEL])])
    ]
    assert outline(spans, CALLER) == expected
    assert len(spans) == len({span.id for span in spans}) == count(expected)
    assert outline([span for span in collector.spans() if span.trace != TRACE], "") == [
        ("POST /runs", [PARCEL])
    ]
    (failed,) = [span for span in spans if span.is_error]
    assert failed.service == "outlast-worker"
    assert failed.attributes | {"outlast.version": ""} == {
        "outlast.run": "order-1",
        "outlast.workflow": "order",
        "outlast.version": "",
        "outlast.activity": "flaky",
        "outlast.effect": 0,
        "outlast.attempt": 1,
        "outlast.outcome": "retried",
        "error.type": "ValueError",
    }
    assert not any(b"card" in body for body in collector.bodies)


async def test_a_direct_start_follows_its_callers_span_or_begins_a_trace(
    services, collector, database_url, schema, tmp_path
):
    worker = services.worker(FLOWS).ready()
    async with DirectClient(database_url, schema=schema) as client:
        with inside("ef" * 16, sampled=False):
            unsampled = await client.start("parcel")
        with inside(TRACE):
            traced = await client.start("parcel")
        bare = await client.start("refund")
        with pytest.raises(outlast.RunFailedError):
            await bare.result()
        (tmp_path / "mended").touch()
        await bare.retry()
        for handle in (unsampled, traced, bare):
            await handle.result()
    worker.stop()

    assert outline([span for span in collector.spans() if span.trace == TRACE], CALLER) == [PARCEL]
    rest = [span for span in collector.spans() if span.trace != TRACE]
    assert len({span.trace for span in rest}) == 1
    assert outline(rest, "") == [
        ("run refund completed", [("attempt refuse completed", [])]),
        ("run refund failed", [("attempt refuse failed", [])]),
    ]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ({"OTEL_SDK_DISABLED": "TRUE"}, ""),
        ({"OTEL_TRACES_EXPORTER": "none"}, ""),
        ({"OTEL_EXPORTER_OTLP_PROTOCOL": "grpc"}, "set http/protobuf"),
    ],
)
def test_settings_that_rule_out_tracing(setting, said, collector, monkeypatch, caplog):
    for name, value in {"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url, **setting}.items():
        monkeypatch.setenv(name, value)
    with exporting_spans("service") as tracer:
        assert tracer is None
    assert said in caplog.text if said else not caplog.text


def test_without_the_extra_a_service_says_so_and_runs_on(collector, monkeypatch, caplog):
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.url)
    monkeypatch.delitem(sys.modules, "outlast._telemetry.export", raising=False)
    monkeypatch.setitem(sys.modules, "opentelemetry.sdk.resources", None)
    with exporting_spans("service") as tracer:
        assert tracer is None
    assert "opentelemetry-exporter-otlp-proto-http is not installed" in caplog.text


def test_a_worker_loads_no_opentelemetry_of_itself():
    program = "import sys, outlast_worker.process; print([m for m in sys.modules if 'opentelemetry' in m])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
