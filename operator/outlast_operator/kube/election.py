"""One operator acts at a time: the holder of a Lease. kopf's peering only pauses, and is no election."""

import asyncio
import logging
import os
import socket
from collections.abc import Callable, Coroutine
from contextlib import suppress

import aiohttp
from kubernetes.aio.leaderelection.electionconfig import Config
from kubernetes.aio.leaderelection.leaderelection import LeaderElection
from kubernetes.aio.leaderelection.resourcelock.leaselock import LeaseLock

from outlast_operator.kube.client import Kind, KubernetesError, Namespace

logger = logging.getLogger(__name__)

_LEASE = "outlast-operator"
# A leader gives up within retry + renew + one attempt of its last renewal, which is before a rival may start.
_LEASE_SECONDS = 20
_RENEW_SECONDS = 10
_ATTEMPT_SECONDS = 4
_RETRY_SECONDS = 2


async def _nothing() -> None:
    pass


class Election(LeaderElection):
    """The library's protocol, with deadlines, a hand-over, and a leader whose errors are not swallowed."""

    def __init__(self, namespace: Namespace) -> None:
        self._namespace = namespace
        # The same after a container's restart, which therefore need not wait for its own lease.
        self._identity = f"{socket.gethostname()}_{os.getpid()}"
        self.is_leading = False
        lock = LeaseLock(_LEASE, namespace.name, self._identity, namespace.api)
        super().__init__(Config(lock, _LEASE_SECONDS, _RENEW_SECONDS, _RETRY_SECONDS, _nothing, _nothing))

    async def try_acquire_or_renew(self) -> bool:
        try:
            async with asyncio.timeout(_ATTEMPT_SECONDS):
                return await super().try_acquire_or_renew()
        except (aiohttp.ClientError, TimeoutError) as error:
            logger.warning("the API server did not answer about the Lease %s: %r", _LEASE, error)
            return False

    async def lead(self, work: Callable[[], Coroutine[None, None, None]]) -> None:
        """Runs `work` whenever this process holds the Lease, until cancelled."""
        while True:
            await self.acquire()
            logger.info("leading the namespace %s", self._namespace.name)
            self.is_leading = True
            try:
                async with asyncio.TaskGroup() as tasks:
                    working = tasks.create_task(work())
                    await self.renew_loop()
                    working.cancel()
            finally:
                self.is_leading = False
            logger.warning("lost the Lease %s; standing by", _LEASE)

    async def resign(self) -> None:
        """Spares the next leader the wait. Call it once `lead` has ended."""
        with suppress(KubernetesError):
            lease = await self._namespace.get(Kind.LEASE, _LEASE)
            if lease and lease["spec"].get("holderIdentity") == self._identity:
                unchanged = {"resourceVersion": lease["metadata"]["resourceVersion"]}
                await self._namespace.merge(
                    Kind.LEASE, _LEASE, {"metadata": unchanged, "spec": {"holderIdentity": None}}
                )
