"""Leader election: only the operator that holds a Kubernetes Lease reconciles.

The client library's LeaseLock fails its own argument checks, so it is not used. As in client-go, no two
clocks are compared: a Lease has expired once this process has seen it unchanged for its whole duration, and
a leader stops well before that.
"""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus

from outlast_operator.backoff import Backoff
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace

logger = logging.getLogger(__name__)

_LEASE = "outlast-operator"
_LEASE_SECONDS = 15
_TERM_SECONDS = 12
"""How long a leader acts after it asked for its last renewal."""
_ATTEMPT_SECONDS = 5
_RETRY_SECONDS = 2


class Election:
    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        # A restarted container has the same identity, and so need not wait for its old Lease to expire.
        self._identity = f"{socket.gethostname()}_{os.getpid()}"
        self._seen_revision = ""
        self._seen_since = 0.0
        self._written: Body | None = None
        """The Lease as this process last wrote it, which saves reading it before the next renewal."""
        self._backoff = Backoff(_RETRY_SECONDS, _LEASE_SECONDS)
        self.is_leading = False

    async def lead(self, work: Callable[[], Coroutine[None, None, None]]) -> None:
        """Runs `work` whenever this process holds the Lease, until cancelled."""
        while True:
            if (term_ends := await self._renew()) is None:
                await asyncio.sleep(max(_RETRY_SECONDS, self._backoff.remaining))
                continue
            logger.info("leading the namespace %s", self._namespace.name)
            self.is_leading = True
            try:
                async with asyncio.TaskGroup() as tasks:
                    working = tasks.create_task(work())
                    await self._keep_renewing(term_ends)
                    working.cancel()
            finally:
                self.is_leading = False
            logger.warning("could not renew the Lease %s; standing by", _LEASE)

    async def resign(self) -> None:
        """Gives up the Lease, so that the next leader need not wait for it. Call it once `lead` has ended."""
        with suppress(KubernetesError):
            lease = await self._namespace.get(Kind.LEASE, _LEASE)
            if lease and lease["spec"].get("holderIdentity") == self._identity:
                await self._write(lease, {"holderIdentity": None})

    async def _keep_renewing(self, term_ends: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(term_ends) as term:
                while True:
                    await asyncio.sleep(_RETRY_SECONDS)
                    if (renewed := await self._renew()) is not None:
                        term.reschedule(renewed)

    async def _renew(self) -> float | None:
        """Acquires or renews the Lease. Returns the event loop's time at which to stop leading, or None."""
        asked = asyncio.get_running_loop().time()
        try:
            async with asyncio.timeout(_ATTEMPT_SECONDS):
                is_acquired = await self._acquire()
        except (KubernetesError, TimeoutError) as error:
            if not isinstance(error, KubernetesError) or error.status != HTTPStatus.CONFLICT:
                logger.warning("cannot reach the Lease %s: %r", _LEASE, error)
                self._backoff.fail()
            return None
        self._backoff.reset()
        return asked + _TERM_SECONDS if is_acquired else None

    async def _acquire(self) -> bool:
        written, self._written = self._written, None
        lease = written or await self._namespace.get(Kind.LEASE, _LEASE)
        spec = {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": _LEASE_SECONDS,
            "renewTime": datetime.now(UTC).isoformat(timespec="microseconds"),
        }
        if lease is None:
            return bool(
                await self._namespace.create(Kind.LEASE, {"metadata": {"name": _LEASE}, "spec": spec})
            )
        if lease["spec"].get("holderIdentity", "") not in ("", self._identity) and not self._has_expired(
            lease
        ):
            return False
        self._written = await self._write(lease, spec)
        return True

    def _has_expired(self, lease: Body) -> bool:
        revision, now = lease["metadata"]["resourceVersion"], time.monotonic()
        if revision != self._seen_revision:
            self._seen_revision, self._seen_since = revision, now
        return bool(now - self._seen_since >= lease["spec"].get("leaseDurationSeconds", _LEASE_SECONDS))

    async def _write(self, lease: Body, spec: Body) -> Body:
        unchanged = {"resourceVersion": lease["metadata"]["resourceVersion"]}
        return await self._namespace.merge(Kind.LEASE, _LEASE, {"metadata": unchanged, "spec": spec})
