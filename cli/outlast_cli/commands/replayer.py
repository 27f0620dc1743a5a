"""Finds the code for each journal that `outlast replay` is given, and tallies what does not fit."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from outlast._code import content_hash, inspect_workflow
from outlast._engine.replay_check import Misfit, ReplayReport, find_misfit
from outlast._model.events import Event, RunStarted
from outlast._model.refusals import RunNotFoundError, UnknownWorkflowError
from outlast._targets import load_target
from outlast._workflow.decorators import Workflow
from outlast.testing import load_history
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_store import Store
from outlast_store.rollouts.decisions import Pin

_Entries = dict[str | None, Workflow[..., Any]]


def _entries_of(workflow: Workflow[..., Any]) -> _Entries:
    return dict([(None, workflow), *inspect_workflow(workflow).workflows.items()])


class Replayer:
    def __init__(self, target: str, name: str | None, *, whole: bool = False) -> None:
        workflows = load_target(target, whole=whole)
        if name is not None and workflows[1:]:
            raise CommandError(
                f"{target} has several workflows: with --name, give TARGET:function", ExitCode.USAGE
            )
        self._target = target
        self._code = {name or workflow.name: _entries_of(workflow) for workflow in workflows}
        self._replayed = 0
        self._misfits: list[Misfit] = []

    def report(self) -> ReplayReport:
        return ReplayReport(replayed=self._replayed, misfits=tuple(self._misfits))

    def replay_file(self, file: Path) -> None:
        journal = load_history(file)
        started = journal[0]
        assert isinstance(started, RunStarted)
        # A file does not say whether its run was a child, so look among the child workflows too.
        holders = [entries for entries in self._code.values() if started.workflow in entries]
        if holders:
            self._replay(holders[0], started.workflow, started.run_id, journal)
        else:
            self._replay(self._entries(started.workflow), None, started.run_id, journal)

    async def replay_runs(self, store: Store, run_ids: Iterable[str]) -> None:
        for run_id in run_ids:
            await self._replay_stored(store, await store.rollouts.pin_of(run_id))

    async def replay_open(self, store: Store, version: str | None, sample: int | None) -> None:
        """Refuses an unknown workflow or version, since replaying zero runs would look like success."""
        deployed = {
            view.name
            for view in await store.stats.workflows()
            if view.name in self._code and any(each.hash.startswith(version or "") for each in view.versions)
        }
        if not deployed:
            what = f"version {version} of" if version else "workflow named"
            names = " or ".join(self._code)
            raise UnknownWorkflowError(f"the database has no {what} {names}; for another name, give --name")
        for workflow in sorted(deployed):
            await self._replay_sample(store, workflow, version, sample)

    async def replay_version(self, store: Store, workflow: str, version: str, sample: int) -> ReplayReport:
        """A workflow that is deployed under another name than the code's is known by the version's hash."""
        if workflow not in self._code:
            same = [each for each in self._code.values() if content_hash(each[None]).startswith(version)]
            self._code[workflow] = same[0] if same else self._entries(workflow)
        await store.versions.key(workflow, version)
        replayed, misfits = self._replayed, len(self._misfits)
        await self._replay_sample(store, workflow, version, sample)
        return ReplayReport(replayed=self._replayed - replayed, misfits=tuple(self._misfits[misfits:]))

    async def _replay_sample(
        self, store: Store, workflow: str, version: str | None, sample: int | None
    ) -> None:
        for pin in await store.rollouts.open_runs(workflow, version, sample):
            with suppress(RunNotFoundError):  # It has ended and been pruned since it was listed.
                await self._replay_stored(store, pin)

    async def _replay_stored(self, store: Store, pin: Pin) -> None:
        _, journal = await store.runs.journal(pin.run_id)
        self._replay(self._entries(pin.workflow), pin.entry, pin.run_id, journal)

    def _replay(self, entries: _Entries, entry: str | None, run_id: str, journal: Sequence[Event]) -> None:
        self._replayed += 1
        if misfit := find_misfit(entries, entry, run_id, journal):
            self._misfits.append(misfit)

    def _entries(self, workflow: str) -> _Entries:
        """If TARGET has one workflow it matches any name, since a deploy may rename it."""
        only, *others = self._code.values()
        if workflow in self._code or not others:
            return self._code.get(workflow, only)
        message = f"{self._target} has no workflow {workflow!r}: choose the code with TARGET:function"
        raise CommandError(message, ExitCode.USAGE)
