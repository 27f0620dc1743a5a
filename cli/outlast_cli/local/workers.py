"""The worker processes of one version or one pool, restarted and rolled as a Deployment's pods are."""

import asyncio
import secrets
import signal
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from outlast._model.refusals import UnavailableError
from outlast_cli.local.launcher import GRACE_SECONDS, Launcher
from outlast_cli.local.reporter import Reporter
from outlast_operator.formatting import canary_marker, pool_marker, short
from outlast_operator.job_output import last_line
from outlast_operator.observed import Workers
from outlast_operator.spec import Source
from outlast_operator.status import Cause
from outlast_store import Store

_LEASE_SECONDS = 5
_FIRST_BACKOFF_SECONDS = 0.1
_MAX_BACKOFF_SECONDS = 10.0
_STEADY_SECONDS = 30
_LINES_KEPT = 5
_KILLED = (-signal.SIGKILL, -signal.SIGTERM)


@dataclass(frozen=True)
class WorkerContext:
    """What all worker processes share."""

    launcher: Launcher
    tasks: asyncio.TaskGroup
    store: Store
    reporter: Reporter
    changed: Callable[[str], None]
    """Called with a workflow's name when the state of one of its processes changes."""
    set_changed: Callable[[str], None]
    """The same for a set."""


@dataclass(frozen=True)
class Serving:
    """What some worker processes are for."""

    owner: str
    """The workflow or the set."""
    id: str
    """The version's hash, or the digest of the pool's source."""
    noun: str
    marker: str
    """What their host names contain."""
    options: tuple[str, ...]


def serving_version(workflow: str, hash: str, *, canary: bool = False) -> Serving:
    marker = canary_marker(hash) if canary else short(hash)
    return Serving(workflow, hash, "version", marker, (f"--name={workflow}", f"--expect-hash={hash}"))


def serving_pool(workflow_set: str, digest: str) -> Serving:
    return Serving(workflow_set, digest, "source", pool_marker(digest), (f"--pool={digest}",))


@dataclass(eq=False)
class _Replica:
    source: Source
    host: str
    """Its name in Postgres, as a pod has one."""
    task: asyncio.Task[None] = field(init=False)
    pid: int | None = None
    ready: bool = False
    changed_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    failure: Cause | None = None


class WorkerProcesses:
    def __init__(self, context: WorkerContext, serving: Serving, source: Source) -> None:
        self._context = context
        self._serving = serving
        self._source = source
        self._host = f"{socket.gethostname()}/{serving.marker}"
        self._protected: frozenset[str] = frozenset()
        self._asked: int | None = 0
        self._replicas: list[_Replica] = []

    def observe(self) -> Workers:
        newest = self._newest()
        return Workers(
            source=self._source.digest,
            replicas=self._asked,
            ready=sum(replica.ready for replica in newest),
            outdated=len(self._replicas) - len(newest),
            failure=next((replica.failure for replica in newest if replica.failure), None),
            unready_since=min((replica.changed_at for replica in newest if not replica.ready), default=None),
            hosts=frozenset(replica.host for replica in self._replicas),
            protected=self._protected & {replica.host for replica in self._replicas},
        )

    def pids(self) -> list[int]:
        return [replica.pid for replica in self._replicas if replica.pid and replica.ready]

    def run(self, source: Source, replicas: int | None, protected: frozenset[str] | None = None) -> None:
        self._source, self._asked = source, replicas
        self._protected = self._protected if protected is None else protected
        self._adjust()

    def stop(self) -> None:
        self.run(self._source, 0)

    def _newest(self) -> list[_Replica]:
        return [replica for replica in self._replicas if replica.source == self._source]

    def _adjust(self) -> None:
        count = 1 if self._asked is None else self._asked
        keep = sorted(self._newest(), key=lambda replica: replica.host not in self._protected)[:count]
        if count and not any(replica.ready for replica in keep):
            keep += [r for r in self._replicas if r.source != self._source and r.ready]
        for replica in self._replicas:
            if replica not in keep:
                replica.task.cancel()
        self._replicas = keep
        for _ in range(count - len(self._newest())):
            replica = _Replica(self._source, f"{self._host}-{secrets.token_hex(3)}")
            replica.task = self._context.tasks.create_task(self._keep_alive(replica))
            self._replicas.append(replica)

    def _set_ready(self, replica: _Replica, *, ready: bool) -> None:
        if replica.ready != ready:
            replica.ready, replica.changed_at = ready, datetime.now(UTC)
        self._adjust()
        self._context.changed(self._serving.owner)

    async def _keep_alive(self, replica: _Replica) -> None:
        backoff = _FIRST_BACKOFF_SECONDS
        while True:
            started_at = time.monotonic()
            status, output = await self._run_process(replica)
            ending = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            what = f"the worker of {self._serving.noun} {short(self._serving.id)} {ending}"
            # Being killed says nothing about the source.
            if replica.ready or status in _KILLED:
                self._context.reporter.warning(self._serving.owner, f"{what}; starting another")
            else:
                message = f"{what}: {last_line(output)}"
                replica.failure = Cause(reason="WorkerCrashed", message=message, transient=True)
            self._set_ready(replica, ready=False)
            if status in _KILLED or time.monotonic() - started_at > _STEADY_SECONDS:
                backoff = _FIRST_BACKOFF_SECONDS
            await asyncio.sleep(backoff)
            backoff = min(backoff * 3, _MAX_BACKOFF_SECONDS)

    async def _run_process(self, replica: _Replica) -> tuple[int, str]:
        launcher, lines = self._context.launcher, deque[str](maxlen=_LINES_KEPT)
        arguments = [
            *("worker", *self._serving.options),
            *(f"--lease={_LEASE_SECONDS}", f"--grace={GRACE_SECONDS}"),
            *("--", launcher.located(replica.source).entrypoint),
        ]
        async with launcher.running(
            replica.source.image, arguments, {"OUTLAST_WORKER_HOST": replica.host}
        ) as process:
            assert process.stdout is not None
            replica.pid = process.pid
            # The relay task outlives this block, so that a worker which is being stopped can still write.
            relay = self._context.tasks.create_task(self._relay(replica, process.stdout, lines))
            readiness = self._context.tasks.create_task(self._await_ready(replica, process.pid))
            try:
                status = await process.wait()
            finally:
                readiness.cancel()
        # The worker is known to be dead, so expire its leases now and let another claim its runs.
        if (key := await self._registered_key(replica.host, process.pid)) is not None:
            with suppress(UnavailableError):
                await self._context.store.workers.expire(key)
        await asyncio.wait([relay], timeout=1)
        return status, "\n".join(lines)

    async def _await_ready(self, replica: _Replica, pid: int) -> None:
        while await self._registered_key(replica.host, pid) is None:
            await asyncio.sleep(0.05)
        replica.failure = None
        self._set_ready(replica, ready=True)

    async def _registered_key(self, host: str, pid: int) -> int | None:
        """The process's worker key, once it has registered in Postgres."""
        with suppress(UnavailableError):
            for worker in await self._context.store.workers.live():
                if (worker.host, worker.pid) == (host, pid):
                    return worker.key
        return None

    async def _relay(self, replica: _Replica, stream: asyncio.StreamReader, lines: deque[str]) -> None:
        while not stream.at_eof():
            with suppress(ValueError):  # A line longer than the stream's buffer is dropped.
                if line := (await stream.readline()).decode(errors="replace").rstrip():
                    lines.append(self._context.launcher.sources.unfrozen(line, replica.source.image))
                    self._context.reporter.output(self._serving.owner, self._serving.id, lines[-1])
