"""The two access policies: bearer tokens, or no authentication but with cross-site requests refused."""

import ipaddress
from collections.abc import Sequence
from typing import Protocol
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from outlast._model.refusals import ForbiddenError, UnauthenticatedError
from outlast_api.access.callers import AccessSettingsError, Caller, Scope, TokenSource
from outlast_api.access.named_tokens import NamedTokens
from outlast_api.settings import Settings

_ANYONE = Caller(None, Scope.ADMIN)


class Access(Protocol):
    def check_origin(self, headers: Headers) -> None:
        """Raises for a request that no route may serve, not even a public one."""

    async def identify(self, headers: Headers) -> Caller: ...

    async def close(self) -> None: ...


class TokenAccess:
    def __init__(self, sources: Sequence[TokenSource]) -> None:
        self._sources = sources

    def check_origin(self, headers: Headers) -> None:
        """A browser never adds a bearer token by itself, so cross-site requests need no check."""

    async def identify(self, headers: Headers) -> Caller:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not token.strip():
            raise UnauthenticatedError(
                "this request needs a token; send the header `Authorization: Bearer TOKEN`"
            )
        for source in self._sources:
            if caller := await source.identify(token.encode("latin-1").strip()):
                return caller
        raise UnauthenticatedError("the token is not one that this gateway accepts; it may have been rotated")

    async def close(self) -> None:
        for source in self._sources:
            await source.close()


class OpenAccess:
    """Everyone is an admin. Cross-site requests from a browser are refused.

    With `loopback_only` the `Host` must name this machine too, which defeats DNS rebinding.
    """

    def __init__(self, *, loopback_only: bool) -> None:
        self._loopback_only = loopback_only
        self._known_host: str | None = None

    def check_origin(self, headers: Headers) -> None:
        host = headers.get("host", "").lower()
        if self._loopback_only and host != self._known_host:
            if not is_loopback(_host_name(host)):
                raise ForbiddenError(
                    f"the Host header {host!r} does not name this machine; use localhost or 127.0.0.1"
                )
            self._known_host = host
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise ForbiddenError(f"the Origin {origin!r} is another site, and this gateway asks for no token")

    async def identify(self, headers: Headers) -> Caller:
        return _ANYONE

    async def close(self) -> None:
        pass


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _host_name(host_header: str) -> str:
    try:
        return urlsplit(f"//{host_header}").hostname or ""
    except ValueError:
        return ""


def access_for(settings: Settings) -> Access:
    if settings.no_auth:
        if settings.token_dirs or settings.service_accounts:
            raise AccessSettingsError(
                "--no-auth lets everyone in, so it cannot go with --token-dir or --service-account"
            )
        return OpenAccess(loopback_only=is_loopback(settings.host))
    named = NamedTokens(settings.token, settings.token_dirs)
    if settings.service_accounts:
        # Imported here because the Kubernetes client is large, and most gateways need none.
        from outlast_api.access.service_accounts import ServiceAccounts

        return TokenAccess([named, ServiceAccounts(settings.service_accounts, settings.token_audience)])
    if not named:
        raise AccessSettingsError(
            "the gateway has no token to accept; set OUTLAST_TOKEN, give a --token-dir that holds one, "
            "or let everyone in with --no-auth"
        )
    return TokenAccess([named])
