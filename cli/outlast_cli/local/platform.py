"""Assembles local mode: Postgres, reconciler, workers and gateway, started and stopped in order."""

import asyncio
import os
import signal
import socket
from collections.abc import AsyncIterator, Coroutine, Iterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import uvloop

from outlast._code import locate
from outlast_api.server import serve
from outlast_api.settings import Settings
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.applier import LocalApplier
from outlast_cli.local.hotfixes import take_hotfixes
from outlast_cli.local.launcher import Launcher
from outlast_cli.local.ownership import refuse_if_operated, schema_made_at, state_for
from outlast_cli.local.policy import read_policy
from outlast_cli.local.reporter import Reporter
from outlast_cli.local.set_applier import SET_NAME, LocalSetApplier
from outlast_cli.local.sources import Sources
from outlast_cli.local.state import LocalSet, LocalWorkflow, State, StateFolder
from outlast_cli.local.watcher import ProjectWatcher, ServedProject
from outlast_cli.local.workers import WorkerContext
from outlast_cli.options import DEFAULT_SCHEMA
from outlast_operator.reconciler import Reconciler
from outlast_store import Store, migrate

T = TypeVar("T")

_LOOPBACK = "127.0.0.1"
_FIRST_ROLLOUT_SECONDS = 30
_IN_PROGRESS = ("Inspecting", "Replaying", "Starting", "RollingOut")


@dataclass(frozen=True)
class Options:
    served: ServedProject
    state_dir: Path
    port: int
    database_url: str | None = None
    database_schema: str = DEFAULT_SCHEMA
    environment: Mapping[str, str] = field(default_factory=dict)
    """Extra environment variables for the workers."""
    take_over: bool = False
    """Whether to use the schema even if something else operates it."""


@dataclass(frozen=True)
class LocalPlatform:
    url: str
    applier: LocalApplier


@asynccontextmanager
async def local_platform(options: Options, reporter: Reporter) -> AsyncIterator[LocalPlatform]:
    """The gateway opens after the first rollout, so that a first request finds its workflow."""
    folder, served, schema = StateFolder(options.state_dir), options.served, options.database_schema
    read_policy(served.spec_file, served.park_after)
    if not folder.read().workflows:  # Otherwise there are versions to resume, whatever became of TARGET.
        locate(served.target)
    async with AsyncExitStack() as stack:
        stack.enter_context(folder.owned())
        _check_port(options.port)
        state = state_for(folder, options.database_url, schema)
        url = options.database_url or stack.enter_context(folder.embedded_database())
        store = await stack.enter_async_context(Store(url, schema))
        if options.database_url and not options.take_over:
            await refuse_if_operated(store.database, state)
        await migrate(url, schema)
        state.schema_made_at = await schema_made_at(store.database)

        database = {"OUTLAST_DATABASE_URL": url, "OUTLAST_DATABASE_SCHEMA": schema}
        launcher = Launcher(Sources(folder.sources), {**options.environment, **database})
        stack.enter_context(_ungrouped())
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        context = WorkerContext(
            launcher,
            tasks,
            store,
            reporter,
            changed=lambda name: reconciler.enqueue(name),
            set_changed=lambda name: reconciler.enqueue_set(name),
        )
        applier = LocalApplier(folder, state, context)
        sets = LocalSetApplier(applier, context)
        reconciler = Reconciler(store, applier, sets=sets)
        watcher = ProjectWatcher(served, folder, launcher, applier, sets, reporter)

        stack.callback(applier.stop)
        stack.callback(sets.stop)
        for service in (reconciler.run(), watcher.follow(), take_hotfixes(folder, applier)):
            stack.callback(tasks.create_task(service).cancel)
        for name in state.workflows:
            reconciler.enqueue(name)
        if state.workflow_set is not None:
            reconciler.enqueue_set(SET_NAME)
        with suppress(TimeoutError):
            await asyncio.wait_for(_first_rollout(watcher, state), _FIRST_ROLLOUT_SECONDS)
        key = os.environ.get("OUTLAST_SIGNING_KEY")
        gateway = serve(store, Settings(host=_LOOPBACK, port=options.port, no_auth=True, signing_key=key))
        yield LocalPlatform(await stack.enter_async_context(gateway), applier)


def run_until_signalled(main: Coroutine[Any, Any, T]) -> T | None:
    """None if Ctrl-C, SIGTERM or a closed terminal ended it."""

    async def signalled() -> T | None:
        task = asyncio.create_task(main)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            return await task
        return None

    return uvloop.run(signalled())


async def _first_rollout(watcher: ProjectWatcher, state: State) -> None:
    await watcher.first_scan_done.wait()
    while any(
        each.status.observed_generation != each.generation or each.status.conditions[0].reason in _IN_PROGRESS
        for each in _resources(state)
    ):
        await asyncio.sleep(0.05)


def _resources(state: State) -> list[LocalWorkflow | LocalSet]:
    return [*state.workflows.values(), *filter(None, [state.workflow_set])]


def _check_port(port: int) -> None:
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError as error:
        raise CommandError(f"cannot listen on port {port}: {error.strerror}; choose another --port") from None


@contextmanager
def _ungrouped() -> Iterator[None]:
    """A task group wraps even a single error, which would hide its message from the command line."""
    try:
        yield
    except ExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        raise group.exceptions[0] from group.exceptions[0].__cause__
