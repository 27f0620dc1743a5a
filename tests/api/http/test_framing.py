"""Where a request's body begins and ends: with an offer to upgrade, and when it is cut short."""

import asyncio
import itertools
import json
from collections import defaultdict

import pytest
from starlette.datastructures import Headers

from outlast._model.refusals import MalformedBodyError
from outlast_api.app import ROUTES
from outlast_api.http.bodies import read_body
from tests.support.gateway import TOKEN, metric, raw_request
from tests.support.storage import eventually, plain

OFFERS = [
    ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"],
    ["Connection: keep-alive, upgrade", "UPGRADE: websocket"],
    ["Upgrade: TLS/1.2", "Upgrade: other", "Connection: upgrade"],
    ["Upgrade: h2c"],
]


def start(id, offer, chunked):
    body = json.dumps({"workflow": "order", "id": id, "input": [id]}).encode()
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    if chunked:
        body = b"5\r\n%b\r\n%x\r\n%b\r\n0\r\n\r\n" % (body[:5], len(body) - 5, body[5:])
    head = ["POST /runs HTTP/1.1", "Host: localhost", f"Authorization: Bearer {TOKEN}", *offer, framing]
    return "\r\n".join([*head, "", ""]).encode() + body


async def read_reply(reader):
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    length = int(head.partition("content-length: ")[2].split()[0])
    return int(head.split()[1]), await reader.readexactly(length)


@pytest.mark.parametrize("piece_bytes", [1_000_000, 7], ids=["pipelined", "in pieces"])
async def test_an_offer_to_upgrade_is_ignored_and_its_body_is_read(http, store, idle, piece_bytes):
    forms = [(offer, chunked) for offer in OFFERS for chunked in (False, True)]
    forms.append((["Connection: close, Upgrade", "Upgrade: h2c"], False))
    sent = b"".join(start(f"r{n}", *form) for n, form in enumerate(forms))
    async with raw_request(http, "GET /healthz", *OFFERS[0]) as (reader, writer):
        for at in range(0, len(sent), piece_bytes):
            writer.write(sent[at : at + piece_bytes])
            await asyncio.sleep(0)
        assert (await read_reply(reader))[0] == 200
        for n in range(len(forms)):
            assert (await read_reply(reader))[0] == 201
            assert plain((await store.runs.get(f"r{n}")).input) == [f"r{n}"]
        assert await reader.read() == b""


async def test_a_tunnel_is_refused(http):
    async with raw_request(http, "CONNECT /runs") as (reader, _):
        assert (await read_reply(reader))[0] == 400


async def test_no_route_acts_on_a_body_that_is_cut_short(http, store, idle):
    before = (await http.post("/runs", json={"workflow": "order", "id": "1"})).json()
    names = defaultdict(lambda: 1, name="order", hash=before["version"])
    lines = [
        f"{m} {route.path_format.format_map(names)}" for route in ROUTES for m in route.methods - {"GET"}
    ]
    cuts = [("Content-Length: 20", b"{}"), ("Transfer-Encoding: chunked", b"2\r\n{}\r\n")]
    for line, (framing, body) in itertools.product(lines, cuts):
        asked = raw_request(http, line, framing, "Expect: 100-continue", *OFFERS[0])
        async with asked as (reader, writer):
            assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n", line
            writer.write(body)
            writer.write_eof()
            assert await reader.read() == b"", line

    async def all_dropped():
        return await metric(http, "outlast_http_requests_total", status="499") == len(lines) * len(cuts)

    await eventually(all_dropped)
    assert (await http.get("/runs")).json()["items"] == [before]


async def test_a_server_that_ends_a_body_early_is_not_believed():
    async def receive():
        return {"type": "http.request", "body": b"12"}

    with pytest.raises(MalformedBodyError, match="ended after 2 of its 3 bytes"):
        await read_body(Headers({"content-length": "3"}), receive, 100, lambda size: None)
