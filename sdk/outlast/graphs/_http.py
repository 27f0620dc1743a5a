"""The activity behind the `http` node."""

import functools
import os
import re
import ssl
from typing import Any
from urllib.parse import quote, unquote

import httpx
import msgspec

import outlast
from outlast._model.limits import HTTP_RESPONSE_BYTES
from outlast._model.redaction import SHORTEST_SECRET, redacted, redacted_error
from outlast._model.retry_after import retry_after

_TRANSIENT_STATUSES = {408, 425, 429, *range(500, 600)}
_SHOWN_CHARACTERS = 300


class HttpUnavailableError(outlast.OutlastError):
    """No response came, or one with a status that is worth retrying."""


class HttpRefusedError(outlast.NonRetryableError):
    """The server refused the request."""


class HttpResponseError(outlast.NonRetryableError):
    """The response is too large, or is not the JSON that it claims to be."""


class HttpSettingError(outlast.OutlastError):
    """The worker's environment lacks what the node names. Another worker may have it."""


@outlast.activity(name="outlast.http", timeout=30)
async def http_request(request: dict[str, Any]) -> dict[str, Any]:
    """Sends the request of an `http` node, and returns its `status`, `headers` and `body`.

    Secrets are read here, and are taken out of whatever is returned or raised.
    """
    secrets = {
        name: _environment_variable(env) for name, (_, env) in request.get("secret_headers", {}).items()
    }
    hidden = sorted((s for s in secrets.values() if len(s) >= SHORTEST_SECRET), key=len, reverse=True)
    base = request.get("base_url_env")
    # A result keeps the address's path, since the links in a response need it.
    for_error = functools.partial(redacted_error, {*hidden, *(_secret_parts(_url("", base)) if base else ())})
    what = f"{request['method']} {f'${base}' if base else ''}{request['url'][:_SHOWN_CHARACTERS]}"
    try:
        async with (
            httpx.AsyncClient(verify=_trusted_roots(), timeout=None) as client,
            client.stream(request["method"], **_arguments(request, secrets)) as response,
        ):
            content = await _read_bounded(response, what)
    except httpx.HTTPError as error:
        raise HttpUnavailableError(f"{what}: {type(error).__name__}: {for_error(str(error))}") from None
    status, text = response.status_code, _text(content, response.encoding or "utf-8")
    if not response.is_success and status not in request.get("accept_status", ()):
        problem = f"{what} answered {status}: {for_error(text)[:_SHOWN_CHARACTERS]}"
        if status in _TRANSIENT_STATUSES:
            raise HttpUnavailableError(problem) from retry_after(response.headers)
        raise HttpRefusedError(problem)
    headers = {name: value for name, value in sorted(response.headers.items()) if name != "set-cookie"}
    body = _body(text, headers.get("content-type", ""), what)
    return {"status": status, "headers": redacted(hidden, headers), "body": redacted(hidden, body)}


def _secret_parts(address: httpx.URL) -> set[str]:
    """The path and the query, in which a webhook keeps its key: each whole, and each long piece alone."""
    whole = [address.raw_path.decode().partition("?")[0].rstrip("/"), address.query.decode()]
    pieces = re.split("[/&=:]", "/".join([*whole, address.userinfo.decode()]))
    parts = {*whole, *(piece for piece in pieces if len(piece) >= SHORTEST_SECRET)} - {""}
    return parts | set(map(unquote, parts))


def _arguments(request: dict[str, Any], secrets: dict[str, str]) -> dict[str, Any]:
    key = quote(outlast.activity_info().idempotency_key, safe="")
    headers = {"accept-encoding": "identity", "idempotency-key": key}
    content = None
    if "json" in request:
        content, headers["content-type"] = msgspec.json.encode(request["json"]), "application/json"
    elif "text" in request:
        content, headers["content-type"] = request["text"].encode(), "text/plain; charset=utf-8"
    headers |= {name.lower(): value for name, value in request.get("headers", {}).items()}
    headers |= {name.lower(): request["secret_headers"][name][0] + secret for name, secret in secrets.items()}
    url = _url(request["url"], request.get("base_url_env"))
    return {
        "url": url.copy_merge_params(request["query"]) if "query" in request else url,
        "headers": {name: value.encode() for name, value in headers.items()},
        "content": content,
        "data": request.get("form"),
    }


def _url(url: str, base_env: str | None) -> httpx.URL:
    if base_env is None:
        return httpx.URL(url)
    base = _environment_variable(base_env)
    try:
        whole = httpx.URL(base.rstrip("/") + url if url else base)
        if whole.scheme in ("http", "https") and whole.host:
            return whole
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise HttpSettingError(f"the worker's environment variable {base_env} is not an http:// or https:// URL")


def _environment_variable(name: str) -> str:
    # A Secret that was made from a file often ends in a line break.
    if not (value := os.environ.get(name, "").strip()):
        raise HttpSettingError(f"the worker's environment has no {name}; set it, as in spec.template.env")
    if not value.isprintable():
        raise HttpSettingError(f"the worker's environment variable {name} holds a control character")
    return value


async def _read_bounded(response: httpx.Response, what: str) -> bytearray:
    content = bytearray()
    async for chunk in response.aiter_bytes():
        content += chunk
        if len(content) > HTTP_RESPONSE_BYTES:
            raise HttpResponseError(
                f"{what} answered {response.status_code} with more than {HTTP_RESPONSE_BYTES:,} bytes; "
                "ask for less, or fetch it in a Python activity"
            )
    return content


def _text(content: bytearray, charset: str) -> str:
    try:
        return content.decode(charset, errors="replace")
    except (LookupError, UnicodeError):  # The server's charset names a Python codec that is not for text.
        return content.decode(errors="replace")


def _body(text: str, content_type: str, what: str) -> Any:
    text = text.removeprefix("\ufeff")
    if not content_type.partition(";")[0].strip().lower().endswith(("/json", "+json")):
        return text.replace("\0", "\ufffd")  # Expressions cannot read NUL.
    try:
        return msgspec.json.decode(text) if text.strip() else None
    except (msgspec.DecodeError, RecursionError) as error:
        raise HttpResponseError(f"{what} answered with JSON that does not parse: {error}") from None


@functools.cache
def _trusted_roots() -> ssl.SSLContext:
    return httpx.create_ssl_context()
