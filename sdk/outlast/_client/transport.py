"""Sends requests to the gateway, repeats them where that is safe, and raises the gateway's refusals."""

import asyncio
import random
import secrets
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import httpx
import msgspec

from outlast._client.errors import ClientSettingsError
from outlast._client.http_pools import AsyncPool, BlockingPool
from outlast._client.poll_limit import PollLimit
from outlast._client.pools import Pools
from outlast._model.duration import Duration, to_seconds
from outlast._model.refusals import (
    BodyTooLargeError,
    InvalidInputError,
    OverloadedError,
    RefusedError,
    UnavailableError,
)
from outlast._model.requests import ECHO_HEADER, Problem
from outlast._telemetry.tracing import current_traceparent

_CONNECT_SECONDS = 5.0
_REPLY_SECONDS = 60.0
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2.0
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_PROXY_TIMEOUTS = (504, 524)  # 524 is Cloudflare's.
_PASSING_STATUSES = (429, 502, 503, *_PROXY_TIMEOUTS)


class Transport(ABC):
    def __init__(self, url: str, token: str | None, retry_for: Duration) -> None:
        base_url = _checked_url(url)
        self.address = str(base_url.copy_with(userinfo=b""))
        self._retry_for = to_seconds(retry_for, "retry_for")
        self._poll_limit = PollLimit()
        # Loopback bypasses any proxy in the environment, which could not reach this machine.
        trust_env = base_url.host not in ("localhost", "127.0.0.1", "::1")
        # Trusted certificates are slow to load, so all pools share them, and plain HTTP has none.
        verify = (
            httpx.create_ssl_context(trust_env=trust_env)
            if base_url.scheme == "https"
            else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        self._open({"base_url": base_url, "headers": _authorization(token), "trust_env": trust_env}, verify)

    async def request(
        self,
        method: str,
        path: str,
        *,
        repeatable: bool,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, bytes] | None = None,
        body: bytes | None = None,
        wait: float = 0,
    ) -> httpx.Response:
        """A request that is not `repeatable` is sent again only when it is known not to have been tried.

        The gateway is asked to wait for at most `wait` seconds, so a caller that needs longer asks again.
        """
        query = {name: value for name, value in (query or {}).items() if value is not None}
        encode_json(query)  # Called to refuse bad text, for which httpx raises UnicodeEncodeError.
        sent = {**({} if body is None else {"content-type": b"application/json"}), **(headers or {})}
        if traceparent := current_traceparent():
            sent["traceparent"] = traceparent.encode()
        give_up_at, pause = None, _FIRST_PAUSE_SECONDS
        while True:
            refusal: RefusedError
            sent[ECHO_HEADER] = secrets.token_hex(8).encode()
            if wait:
                wait = min(wait, self._poll_limit.seconds)
                query["wait"] = f"{wait:.3f}"
            timeout = httpx.Timeout(_REPLY_SECONDS + wait, connect=_CONNECT_SECONDS)
            sent_at = time.monotonic()
            try:
                reply = await self._send(
                    method, path, params=query, headers=sent, content=body, timeout=timeout
                )
            except httpx.TransportError as error:
                cause = str(error) or type(error).__name__
                refusal = UnavailableError(f"no answer from the gateway at {self.address}: {cause}")
                untried, asked_pause = isinstance(error, _NEVER_SENT), 0.0
            else:
                if reply.is_success:
                    return reply
                if wait and reply.status_code in _PROXY_TIMEOUTS:
                    elapsed = time.monotonic() - sent_at
                    if self._poll_limit.shorten(wait, elapsed) and repeatable:
                        # The poll was too long for the proxy. That is no outage, so it costs no `retry_for`.
                        wait = max(wait - elapsed, _FIRST_PAUSE_SECONDS)
                        continue
                refusal = self._refusal(reply)
                untried, asked_pause = isinstance(refusal, OverloadedError), _retry_after(reply)
            give_up_at = give_up_at or time.monotonic() + self._retry_for
            left = give_up_at - time.monotonic()
            if not isinstance(refusal, UnavailableError) or not (repeatable or untried) or left <= 0:
                raise refusal
            await self._pause(min(left, asked_pause + random.uniform(pause / 2, pause)))
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS)

    def _refusal(self, reply: httpx.Response) -> RefusedError:
        try:
            return msgspec.json.decode(reply.content, type=Problem).refusal()
        except (msgspec.DecodeError, UnicodeError):
            answer = f"{self.address} answered {reply.status_code} {reply.reason_phrase}"
            if reply.status_code in _PASSING_STATUSES:
                return UnavailableError(answer)
            if reply.status_code == BodyTooLargeError.status:
                return BodyTooLargeError(
                    f"{answer}: a proxy refused the body of {len(reply.request.content):,} bytes; "
                    "raise its limit, such as nginx's client_max_body_size, or send less"
                )
            return RefusedError(f"{answer}, which is no reply of an Outlast gateway; check the address")

    @abstractmethod
    def _open(self, settings: dict[str, Any], verify: ssl.SSLContext) -> None: ...

    @abstractmethod
    async def _send(self, method: str, path: str, **parts: Any) -> httpx.Response: ...

    @abstractmethod
    async def _pause(self, seconds: float) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...


class AsyncTransport(Transport):
    def _open(self, settings: dict[str, Any], verify: ssl.SSLContext) -> None:
        self._pools = Pools("Client", lambda: AsyncPool(settings, verify), _closed)

    async def _send(self, method: str, path: str, **parts: Any) -> httpx.Response:
        return await self._pools.current().http.request(method, path, **parts)

    async def _pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def close(self) -> None:
        await self._pools.close()


class BlockingTransport(Transport):
    """A transport whose coroutines block, and never suspend."""

    def _open(self, settings: dict[str, Any], verify: ssl.SSLContext) -> None:
        self._pools = Pools("SyncClient", lambda: BlockingPool(settings, verify), _closed, blocking=True)

    async def _send(self, method: str, path: str, **parts: Any) -> httpx.Response:
        return self._pools.current().request(method, path, **parts)

    async def _pause(self, seconds: float) -> None:
        time.sleep(seconds)

    async def close(self) -> None:
        await self._pools.close()


def encode_json(value: object) -> bytes:
    """Refuses text with lone surrogates, which a command line in another encoding can produce."""
    try:
        return msgspec.json.encode(value)
    except UnicodeEncodeError as error:
        raise InvalidInputError(f"{error.object!r:.80} is not valid Unicode text") from None


def _closed() -> RuntimeError:
    return RuntimeError("the client has been closed; make a new one")


def _checked_url(url: str) -> httpx.URL:
    try:
        parsed = httpx.URL(url.strip())
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        # The address is not quoted: a database URL given by mistake holds a password.
        raise ClientSettingsError("the gateway's address must be a URL such as http://127.0.0.1:8080")
    return parsed


def _authorization(token: str | None) -> dict[str, bytes]:
    token = (token or "").strip()
    if not token.isprintable():
        raise ClientSettingsError("the token holds a line break or another control character")
    return {"authorization": f"Bearer {token}".encode()} if token else {}


def _retry_after(reply: httpx.Response) -> float:
    asked = reply.headers.get("retry-after", "")
    return float(asked) if asked.isdecimal() else 0.0
