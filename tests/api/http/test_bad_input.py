"""Untidy requests either work, or get a reply that names the cause."""

import codecs
import json
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from outlast._model.limits import NESTING_DEPTH, PAYLOAD_BYTES
from outlast_api.http.json_text import JsonText, NestedTooDeep
from tests.support.gateway import raw_request, refusal

START = '{"workflow": "order",\r\n "input": "crème"}\r\n'


async def test_every_encoding_and_content_type_reads_alike(http, idle):
    for content_type, body in [
        (None, START.encode()),
        ("application/x-www-form-urlencoded", START.encode()),
        ("application/json; charset=utf-8", codecs.BOM_UTF8 + START.encode()),
        ("application/json", START.encode("utf-16")),
        ("application/json; charset=utf-8", START.encode("utf-16-be")),
        ("application/json", START.encode("utf-32")),
        ('text/plain; Charset="ISO-8859-1"', START.encode("latin-1")),
    ]:
        reply = await http.post(
            "/runs", content=body, headers={"content-type": content_type} if content_type else {}
        )
        assert (reply.status_code, reply.json()["input"]) == (201, "crème"), content_type


async def test_a_payload_comes_back_byte_for_byte(http, idle):
    payload = b'{"z":1, "a":123456789012345678901234567890,"f":1.10,"nul":"\\u0000","z2":[ ]}'
    started = await http.post("/runs", content=b'{"workflow":"order","id":"a","input":%b}' % payload)
    for reply in (started, await http.get("/runs/a"), await http.get("/runs")):
        assert payload in reply.content


async def test_an_id_may_hold_any_printable_text(http, idle):
    for id in ("orders/17/events", "a b+c", "заказ-日本-🙂", "100%2F", "a?b#c", "batch", "x" * 255):
        await http.post("/runs", json={"workflow": "order", "id": id})
        path = f"/runs/{quote(id, safe='')}"
        assert (await http.post(f"{path}/signals/a%2Fb")).status_code == 202
        assert (await http.get(path)).json()["id"] == id
        assert [action["detail"] for action in (await http.get(f"{path}/actions")).json()["items"]] == ["a/b"]
    assert "%2F" in (await http.get("/runs/orders/17")).json()["detail"]


async def test_a_bad_body_is_refused_with_its_cause_and_starts_nothing(http, idle):
    def start(fields):
        return b'{"workflow":"order",%b}' % fields

    for body, headers, status, field, cause in [
        (b"", {}, 422, "workflow", "missing"),
        (b"[]", {}, 422, "body", "object"),
        (b"workflow=order", {}, 400, None, "not JSON"),
        (b"{workflow:order}", {}, 400, None, "shell"),
        (b'{"workflow":"order"', {}, 400, None, "truncated"),
        (b'{"workflow":"order"} x', {}, 400, None, "trailing"),
        (START.encode("latin-1"), {}, 400, None, "UTF-8"),
        (START.encode(), {"content-type": "text/plain; charset=zlib"}, 400, None, "zlib"),
        (START.encode(), {"content-encoding": "gzip"}, 415, None, "uncompressed"),
        (b"--x", {"content-type": "multipart/form-data; boundary=x"}, 415, None, "multipart"),
        (b'{"workflow":7}', {}, 422, "workflow", "str"),
        (start(b'"inputs":1'), {}, 422, "inputs", "unknown"),
        (start(b'"input":NaN'), {}, 400, None, "not JSON"),
        (start(b'"input":"\\ud83d"'), {}, 400, None, "surrogate"),
        (START.encode(), {"content-type": "text/plain; charset=punycode"}, 400, None, "unknown charset"),
        (start(b'"input":1e999'), {}, 422, "input", "range"),
        (start(b'"id":""'), {}, 422, "id", "255"),
        (start(b'"id":"a\\u0000"'), {}, 422, "id", "printable"),
        (start(b'"metadata":[1]'), {}, 422, "metadata", "object"),
        (start(b'"delay":"soon"'), {}, 422, "delay", "duration"),
        (start(b'"timeout":-1'), {}, 422, "timeout", "negative"),
        (start(b'"priority":99999999999999999999999'), {}, 422, "priority", "100"),
        (start(b'"checkpoint":"often"'), {}, 422, "checkpoint", "often"),
        (start(b'"signal":{}'), {}, 422, "signal.name", "missing"),
    ]:
        reply = await http.post("/runs", content=body, headers=headers)
        assert refusal(reply)[::2] == (status, field), reply.text
        assert cause in reply.json()["detail"]
    assert (await http.get("/runs")).json()["items"] == []


async def test_a_bad_parameter_is_refused_by_name(http, idle):
    for path, field in [
        ("/runs?limit=0", "limit"),
        ("/runs?limit=many", "limit"),
        ("/runs?status=done", "status"),
        ("/runs?metadata=shop", "metadata"),
        ("/runs?stauts=failed", "stauts"),
        ("/runs?status=failed&status=done", "status"),
        ("/runs?since=1h&since=2h", "since"),
        ("/runs?top_level=perhaps", "top_level"),
        ("/failures?since=yesterday", "since"),
        ("/stats/timeline?since=1h&until=2h", "since"),
        ("/runs?cursor=%00", "cursor"),
        ("/runs?workflow=%00", "workflow"),
        ("/runs/a?wait=nan", "wait"),
        ("/runs/a?wait=-1", "wait"),
        ("/runs/%FF", "path"),
    ]:
        assert refusal(await http.get(path)) == (422, "invalid_input", field), path
    assert refusal(await http.post("/runs?wait=soon", json={"workflow": "order"}))[2] == "wait"
    assert (await http.get("/runs")).json()["items"] == []


async def test_a_wrong_method_or_route_gets_a_problem_document(http):
    reply = await http.delete("/runs")
    assert (refusal(reply)[:2], reply.headers["allow"]) == ((405, "method_not_allowed"), "GET, POST")
    probed = await http.head("/healthz")
    assert (probed.status_code, probed.content) == (200, b"")
    assert refusal(await http.get("/run"))[:2] == (404, "not_found")


async def test_nesting_and_size_are_accepted_up_to_their_limits(http, idle):
    async def start(payload):
        return await http.post("/runs", content=b'{"workflow":"order","input":%b}' % payload)

    assert (await start(b"[" * NESTING_DEPTH + b"]" * NESTING_DEPTH)).status_code == 201
    assert refusal(await start(b"[" * (NESTING_DEPTH + 1) + b"]" * (NESTING_DEPTH + 1)))[0] == 422
    assert (await start(b'"%b"' % (b"[" * (PAYLOAD_BYTES - 100)))).status_code == 201
    assert refusal(await start(b'"%b"' % (b"x" * PAYLOAD_BYTES)))[:2] == (413, "body_too_large")


@pytest.mark.parametrize(
    ("header", "sent", "status"),
    [
        ("Content-Length: 9000000000", b"", b"413"),
        ("Transfer-Encoding: chunked", b"fffffff\r\n" + b" " * (PAYLOAD_BYTES + 1), b"413"),
        ("Content-Length: 1000000", b"[" * 1000, b"422"),
    ],
    ids=["declared", "chunked", "nested"],
)
async def test_a_body_past_a_limit_is_refused_before_it_has_all_come(http, header, sent, status):
    async with raw_request(http, "POST /runs", header, body=sent) as (reader, _):
        assert (await reader.readline()).split()[1] == status


def depth_of(value):
    parts = value.values() if isinstance(value, dict) else value
    return 1 + max(map(depth_of, parts), default=0) if isinstance(value, dict | list) else 0


tricky_text = st.text('[]{}"\\é🙂', max_size=6)
documents = st.recursive(
    tricky_text, lambda parts: st.lists(parts, max_size=3) | st.dictionaries(tricky_text, parts, max_size=3)
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(documents, st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.integers(1, 7))
def test_depth_and_text_do_not_depend_on_how_a_body_is_cut(value, encoding, size):
    written = json.dumps([value], ensure_ascii=False)

    def read(max_depth):
        text, content = JsonText(max_depth), written.encode(encoding)
        for at in range(0, len(content), size):
            text.feed(content[at : at + size], last=at + size >= len(content))
        return text.utf8()

    assert read(depth_of([value])) == written.encode()
    with pytest.raises(NestedTooDeep):
        read(depth_of([value]) - 1)
