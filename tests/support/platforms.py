"""Postgres and the test kit behind one interface, so that one test can run on both.

Time is virtual on both: it jumps only in `Platform.skip` and `Run.result`. So a test gives its timers
hours, and no load on the machine can fire one early. Other calls may return before the workflow has
reacted, so a test waits with `Run.reaches` or `Run.result` before it looks at anything.
"""

import asyncio
import contextlib
from dataclasses import dataclass
from typing import Any

import msgspec

import outlast
from outlast._definitions.inputs import NO_INPUT
from outlast._model import events as e
from outlast._model.duration import to_seconds
from outlast._model.records import SignalCount
from outlast.testing import StuckError
from tests.support.storage import eventually

ACTOR = "ops"
"""Who decides reviews."""

_ENDED = ("completed", "failed", "cancelled")
_LEASE_SECONDS = 10 * 365 * 86_400  # No jump of the clock expires it.


@dataclass(frozen=True)
class View:
    """A run as a caller sees it."""

    status: str
    state: Any
    generation: int
    error: e.Failure | None
    warnings: tuple
    unread_signals: tuple


class Platform:
    """A subclass adds `deploy(*workflows)`, `get(id)` and `skip(duration)`."""

    def __init__(self):
        self._deployed = {}
        self._started = 0

    async def deploy(self, *workflows):
        """Lets runs start these workflows by name."""
        new = [workflow for workflow in workflows if workflow.name not in self._deployed]
        self._deployed |= {workflow.name: workflow for workflow in new}
        for workflow in workflows:
            assert self._deployed[workflow.name] is workflow, f"two workflows are named {workflow.name}"
        if new:
            await self._serve(new)

    async def start(self, workflow, input=NO_INPUT, *, id=None, **options):
        """Deploys the workflow if need be. The default ids are `run-1`, `run-2` and so on."""
        await self.deploy(workflow)
        self._started += 1
        return await self._start(workflow, input, id or f"run-{self._started}", **options)

    async def request(self, id, channel, payload=None, **options):
        """As `Run.request`, for a run that may not exist. `start` is a workflow and its input."""
        if "start" in options:
            await self.deploy(options["start"][0])
        return await self._request(id, channel, payload, **options)

    async def run(self, workflow, input=NO_INPUT, *, id=None):
        return await (await self.start(workflow, input, id=id)).result()


class Run:
    """A subclass adds `describe`, `result`, `history`, `unread_signals`, and the calls that steer a run."""

    async def reaches(self, status, **fields):
        """The run's `View`, once the run exists and has this status and these fields. No time is skipped."""
        wanted, seen = {"status": status} | fields, None

        async def matches():
            nonlocal seen
            seen = await self.describe()
            return seen and all(getattr(seen, name) == value for name, value in wanted.items())

        try:
            await eventually(matches)
        except AssertionError:
            raise AssertionError(f"run {self.id} never had {wanted}; it is {seen}") from None
        return seen

    async def request(self, channel, payload=None, **options):
        """The reply, for a request that is answered with no timer firing."""
        return await self._platform.request(self.id, channel, payload, **options)

    async def leave_request(self, channel, payload=None, *, key):
        """Sends a request, and waits for no answer. `request` with the same key gets that."""
        with contextlib.suppress(TimeoutError):
            await self.request(channel, payload, key=key, timeout=0)

    async def failure(self):
        """As `result`, for a run that must fail or be cancelled. Gives its error."""
        with contextlib.suppress(outlast.RunFailedError):
            raise AssertionError(f"run {self.id} completed with {await self.result()!r}")
        return (await self.describe()).error


class PostgresPlatform(Platform):
    """Real workers that release a run as soon as it waits, so that every wait ends in a replay."""

    def __init__(self, workers, client, sql):
        super().__init__()
        self.workers, self.client, self.sql = workers, client, sql
        self._serving = []
        self._skipped_ms = 0

    def get(self, id):
        return PostgresRun(self, self.client.handle(id))

    async def skip(self, duration):
        """Fires each timer at its own moment. It waits for activities in flight."""
        until = self._skipped_ms + round(to_seconds(duration) * 1000)
        while True:
            wait_ms = (await eventually(self.idle))["wait_ms"]
            if (left := until - self._skipped_ms) <= 0:
                return
            await self.jump(min(left, wait_ms or left))

    async def idle(self):
        """None while a run is leased or due. Otherwise a row with `wait_ms`, the time until one is due."""
        return await self.sql.fetchrow(
            "select ceil(extract(epoch from min(due) - clock()) * 1000)::bigint as wait_ms from open_runs "
            "having count(*) filter (where worker is not null or due <= clock()) = 0"
        )

    async def jump(self, milliseconds):
        self._skipped_ms += milliseconds
        await self.sql.execute(
            "create or replace function clock() returns timestamptz language sql stable "
            f"return statement_timestamp() + interval '{self._skipped_ms} milliseconds'"
        )
        for worker in self._serving:
            worker._work.set()  # Or it would notice only at its next poll.

    async def _serve(self, workflows):
        self._serving.append(await self.workers.start(*workflows, linger=0, lease=_LEASE_SECONDS))

    async def _request(self, id, channel, payload, timeout=60, **options):
        return await self.client.handle(id).request(channel, payload, timeout=timeout, **options)

    async def _start(self, workflow, input, id, **options):
        return PostgresRun(self, await self.client.start(workflow, input, id, **options))


class PostgresRun(Run):
    def __init__(self, platform, handle):
        self.id = handle.id
        self._platform, self._handle = platform, handle

    async def signal(self, name, payload=None):
        await self._handle.signal(name, payload)

    async def cancel(self):
        await self._handle.cancel()

    async def retry(self, **options):
        return (await self._handle.retry(**options)).plan

    async def decide(self, approved, reason=""):
        """Decides the oldest open review. With none open it tries a closed one, for Postgres to refuse."""
        ids = [review.id async for review in self._platform.client.reviews(run_id=self.id)]
        ids += [event.id for event in await self.history() if isinstance(event, e.ReviewRequested)]
        await (self._handle.approve if approved else self._handle.deny)(ids[0], reason)

    async def result(self):
        """Skips time until the run ends."""

        async def ended():
            idle = await self._platform.idle()
            if (view := await self.describe()) and view.status in _ENDED:
                return True
            if idle:
                assert idle["wait_ms"], f"run {self.id} does not end: it is {view}"
                await self._platform.jump(idle["wait_ms"])
            return False

        await eventually(ended)
        return await self._handle.result()

    async def history(self):
        return [event async for event in self._handle.events()]

    async def describe(self):
        try:
            run = await self._handle.describe()
        except outlast.RunNotFoundError:
            return None
        return View(
            run.status,
            msgspec.json.decode(run.state),
            run.generation,
            run.error,
            run.warnings,
            run.unread_signals,
        )

    async def unread_signals(self):
        return [signal async for signal in self._handle.unread_signals()]


class SimulatedPlatform(Platform):
    """A simulation's calls return only when no activity is in flight, so they are left to run in a task.

    That lets a test act on a run while it keeps one of the run's activities waiting.
    """

    def __init__(self, simulation):
        super().__init__()
        self.simulation = simulation
        self._settling = asyncio.ensure_future(asyncio.sleep(0))

    def get(self, id):
        return SimulatedRun(self, id)

    async def skip(self, duration):
        await self._settling
        await self.simulation.skip(duration)

    def idle(self):
        """Also raises what went wrong in the simulation itself."""
        if self._settling.done():
            self._settling.result()
        return self._settling.done()

    async def call(self, coroutine):
        """A call is accepted or refused before it first suspends. It then takes over from the last one."""
        self.idle()
        task = asyncio.create_task(coroutine)
        await asyncio.sleep(0)
        if task.done():
            try:
                task.result()
            except outlast.CodecError as error:
                raise outlast.InvalidInputError(str(error)) from error
        self._settling.cancel()
        self._settling = task

    def close(self):
        self.idle()
        self._settling.cancel()

    async def _serve(self, workflows):
        self.simulation.register(*workflows)

    async def _request(self, id, channel, payload, **options):
        await eventually(self.idle)
        return await self.simulation.request(id, channel, payload, **options | {"timeout": 0})

    async def _start(self, workflow, input, id, **options):
        await self.call(self.simulation.start(workflow, input, id=id, **options))
        return self.get(id)


class SimulatedRun(Run):
    """It raises a client's errors in place of the kit's `CodecError` and `StuckError`."""

    def __init__(self, platform, id):
        self.id = id
        self._platform = platform

    @property
    def _run(self):
        return self._platform.simulation.get(self.id)

    async def signal(self, name, payload=None):
        try:
            await self._platform.call(self._run.signal(name, payload))
        except StuckError as error:
            raise outlast.RunEndedError(str(error)) from error

    async def cancel(self):
        await self._platform.call(self._run.cancel())

    async def retry(self, **options):
        await eventually(self._platform.idle)
        return await self._run.retry(**options)

    async def decide(self, approved, reason=""):
        try:
            await self._platform.call(self._run.decide(approved, by=ACTOR, reason=reason))
        except StuckError as error:
            raise outlast.ConflictError(str(error)) from error

    async def result(self):
        async def ended_or_idle():
            return self._platform.idle() or ((view := await self.describe()) and view.status in _ENDED)

        await eventually(ended_or_idle)
        return await self._run.result()

    async def history(self):
        return self._run.history

    async def describe(self):
        self._platform.idle()
        try:
            run = self._run
        except KeyError:
            return None
        counts = {}
        for x in run.unread_signals:
            count = counts[x.name, x.why].count if (x.name, x.why) in counts else 0
            counts[x.name, x.why] = SignalCount(x.name, count + 1, x.received_at, x.why, x.message)
        return View(run.status, run.state, run.generation, run.error, run.warnings, tuple(counts.values()))

    async def unread_signals(self):
        return self._run.unread_signals
