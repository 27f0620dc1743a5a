"""A real gateway on loopback. Every reply that a test gets is checked against the OpenAPI document."""

import asyncio
import contextlib
import functools
import re
import ssl

import httpx
import jsonschema_rs
from prometheus_client.parser import text_string_to_metric_families

from outlast_api.app import ROUTES
from outlast_api.openapi import openapi_document
from outlast_api.server import serve
from outlast_api.settings import Settings

TOKEN = "an-admin-token"

# Loading the trusted certificates takes longer than most tests.
_NO_CERTIFICATES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@functools.cache
def document():
    return openapi_document(ROUTES)


@functools.cache
def _validator(path, method, status, media_type):
    schema = document()["paths"][path][method]["responses"][status]["content"][media_type]["schema"]
    return jsonschema_rs.validator_for(
        {**schema, "components": document()["components"]}, validate_formats=True
    )


async def _check_documented(reply):
    method, sent = reply.request.method.lower(), reply.request.url.raw_path.decode().partition("?")[0]
    for path, operations in document()["paths"].items():
        if method in operations and re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), sent):
            await reply.aread()
            status, media_type = str(reply.status_code), reply.headers["content-type"].partition(";")[0]
            assert status in operations[method]["responses"], f"undocumented: {status} {reply.text}"
            documented = operations[method]["responses"][status]
            assert media_type in documented["content"]
            assert all(name in reply.headers for name in documented["headers"])
            if media_type.endswith("json"):
                _validator(path, method, status, media_type).validate(reply.json())
            if reply.is_error:
                assert f"`{reply.json()['code']}`" in documented["description"], reply.text
            return


def http_client(url, token=TOKEN):
    return httpx.AsyncClient(
        base_url=url,
        headers={"authorization": f"Bearer {token}"} if token else {},
        event_hooks={"response": [_check_documented]},
        timeout=60,
        verify=_NO_CERTIFICATES,
        trust_env=False,
    )


@contextlib.asynccontextmanager
async def gateway(store, **settings):
    """An httpx client of a new gateway, holding the admin token."""
    async with (
        serve(store, Settings(**{"port": 0, "token": TOKEN} | settings)) as url,
        http_client(url) as http,
    ):
        yield http


@contextlib.asynccontextmanager
async def raw_request(http, line, *headers, body=b""):
    """Sends what httpx would not, and gives the connection's two ends."""
    reader, writer = await asyncio.open_connection(http.base_url.host, http.base_url.port)
    head = [f"{line} HTTP/1.1", "Host: localhost", f"Authorization: Bearer {TOKEN}", *headers, "", ""]
    writer.write("\r\n".join(head).encode() + body)
    try:
        yield reader, writer
    finally:
        writer.close()


async def metric(http, name, **labels):
    """The sum of the samples with this name and these labels; None if there is none."""
    families = text_string_to_metric_families((await http.get("/metrics")).text)
    samples = [sample for family in families for sample in family.samples]
    values = [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]
    return sum(values) if values else None


def refusal(reply):
    """What a program reads from a problem document."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    problem = reply.json()
    assert problem["status"] == reply.status_code
    return reply.status_code, problem["code"], problem.get("field")
