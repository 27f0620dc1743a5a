"""Kubernetes service-account tokens, checked by TokenReview."""

import logging
import re
import time
from collections.abc import Sequence

import aiohttp
from kubernetes.aio import client, config

from outlast._model.refusals import OverloadedError, UnavailableError
from outlast_api.access.callers import (
    SCOPES,
    AccessSettingsError,
    Caller,
    Scope,
    fingerprint,
    parse_workflows,
)

logger = logging.getLogger(__name__)

_GRANT = re.compile(r"([a-z0-9-]+)/([a-z0-9.-]+|\*)=(review|read|write|admin)(?::(.+))?")
_JWT = re.compile(rb"[\w-]+\.[\w-]+\.[\w-]+")
_ACCOUNT = re.compile(r"system:serviceaccount:([^:]+):([^:]+)")
_CACHE_SECONDS = 30.0
_CACHE_SIZE = 1024
_REVIEWS_AT_ONCE = 64
_TIMEOUT_SECONDS = 5.0


class ServiceAccounts:
    """`grants` are `NAMESPACE/NAME=SCOPE`, or `NAMESPACE/NAME=SCOPE:a,b` for only those workflows.

    NAME may be `*`. A grant by name beats the wildcard.
    """

    def __init__(
        self, grants: Sequence[str], audience: str, cluster: client.Configuration | None = None
    ) -> None:
        self._grants = dict(map(_parse_grant, grants))
        self._audience = audience
        self._cluster = cluster or _own_cluster()
        self._api: client.ApiClient | None = None
        self._cache: dict[bytes, tuple[float, Caller | None]] = {}
        self._reviewing = 0

    async def identify(self, token: bytes) -> Caller | None:
        # Only JWTs go to Kubernetes, so that a mistyped static token is not leaked to it.
        if not _JWT.fullmatch(token):
            return None
        digest = fingerprint(token)
        expires, caller = self._cache.get(digest, (0.0, None))
        if time.monotonic() >= expires:
            caller = self._caller(await self._review(token.decode()))
            self._cache.pop(digest, None)
            if len(self._cache) >= _CACHE_SIZE:
                del self._cache[next(iter(self._cache))]
            self._cache[digest] = (time.monotonic() + _CACHE_SECONDS, caller)
        return caller

    async def close(self) -> None:
        if self._api is not None:
            await self._api.close()  # type: ignore[no-untyped-call]

    async def _review(self, token: str) -> client.V1TokenReviewStatus | None:
        if self._reviewing >= _REVIEWS_AT_ONCE:
            raise OverloadedError("too many service-account tokens are being checked; try again shortly")
        self._api = self._api or client.ApiClient(self._cluster)
        asked = client.V1TokenReview(spec=client.V1TokenReviewSpec(token=token, audiences=[self._audience]))
        self._reviewing += 1
        try:
            reviews = client.AuthenticationV1Api(self._api)
            return (await reviews.create_token_review(asked, _request_timeout=_TIMEOUT_SECONDS)).status
        except (client.ApiException, aiohttp.ClientError, TimeoutError) as error:
            # Do not log the error's message: it can quote the request, which holds the token.
            cause = f"HTTP {error.status}" if isinstance(error, client.ApiException) else type(error).__name__
            logger.warning("TokenReview failed (%s); the gateway needs `create` on tokenreviews", cause)
            raise UnavailableError("Kubernetes could not check the token; try again shortly") from None
        finally:
            self._reviewing -= 1

    def _caller(self, verdict: client.V1TokenReviewStatus | None) -> Caller | None:
        if not (verdict and verdict.authenticated and verdict.user):
            return None
        # An authenticator that knows nothing of audiences accepts any token, and lists no audience.
        if self._audience not in (verdict.audiences or ()):
            return None
        account = _ACCOUNT.fullmatch(verdict.user.username or "")
        if account is None:
            return None
        grant = self._grants.get((account[1], account[2])) or self._grants.get((account[1], "*"))
        return Caller(account[0], *grant) if grant else None


def _parse_grant(text: str) -> tuple[tuple[str, str], tuple[Scope, frozenset[str] | None]]:
    grant = _GRANT.fullmatch(text)
    if grant is None:
        raise AccessSettingsError(
            f"the service account {text!r} is not written as NAMESPACE/NAME=SCOPE, "
            "with a scope of review, read, write or admin, and then perhaps :WORKFLOW,WORKFLOW"
        )
    return (grant[1], grant[2]), (SCOPES[grant[3]], parse_workflows(grant[4]) if grant[4] else None)


def _own_cluster() -> client.Configuration:
    cluster = client.Configuration()
    try:
        config.load_incluster_config(cluster)  # type: ignore[no-untyped-call]
    except config.ConfigException as error:
        raise AccessSettingsError(
            f"service-account tokens can be checked only from a pod that has one mounted: {error}"
        ) from None
    return cluster
