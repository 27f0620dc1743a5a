"""Watches the project, and deploys each save by turning it into the workflows' desired specs."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import dataclass
from pathlib import Path

from watchfiles import Change, awatch

from outlast._code import LoadError
from outlast._code.inspection import Inspections, NotInspected
from outlast._code.target import split_target
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.applier import LocalApplier
from outlast_cli.local.launcher import Launcher
from outlast_cli.local.policy import read_policy
from outlast_cli.local.project import Project, folders_with_environment, is_environment_file, scan_project
from outlast_cli.local.reporter import Reporter
from outlast_cli.local.set_applier import SET_NAME, LocalSetApplier
from outlast_cli.local.state import StateFolder
from outlast_operator.job_output import from_inspection, from_inspections, last_line, last_report
from outlast_operator.jobs import InspectedSet
from outlast_operator.spec import Source

_IMPORT_SECONDS = 60
_RETRY_SECONDS = 0.5


@dataclass(frozen=True)
class ServedProject:
    """What `outlast dev` was asked to serve."""

    target: str
    spec_file: Path | None = None
    park_after: float | None = None


class ProjectWatcher:
    def __init__(
        self,
        served: ServedProject,
        folder: StateFolder,
        launcher: Launcher,
        applier: LocalApplier,
        sets: LocalSetApplier,
        reporter: Reporter,
    ) -> None:
        self._served = served
        self._folder = folder
        self._launcher = launcher
        self._applier = applier
        self._sets = sets
        self._reporter = reporter
        self._seen: object = None
        self.first_scan_done = asyncio.Event()
        """Set once the source as it was at the start has been deployed or refused."""

    async def follow(self) -> None:
        """Deploys each save until cancelled.

        Watches are not recursive, which keeps them out of virtual environments and the state folder.
        """
        while True:
            project = await self._deploy_if_saved()
            self.first_scan_done.set()
            if project is None:
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            with suppress(OSError):  # A folder was removed between the scan and the watch.
                await self._watch(project)

    async def _watch(self, project: Project) -> None:
        """Returns when other folders need watching."""
        spec_file = self._served.spec_file
        files = {*project.code.values(), *project.environment, *([spec_file.absolute()] if spec_file else [])}
        files |= {file.resolve() for file in files}
        folders = folders_with_environment(project) | {file.parent for file in files}

        def matters(change: Change, name: str) -> bool:
            path = Path(name)
            return path in files or path.suffix in (".py", ".toml", "") or is_environment_file(path)

        changes = awatch(
            *folders,
            watch_filter=matters,
            recursive=False,
            rust_timeout=500,
            yield_on_timeout=True,
            ignore_permission_denied=True,
        )
        first = True  # A save may have come before the watch began.
        async with aclosing(changes):
            async for changed in changes:
                if changed or first:
                    now = await self._deploy_if_saved()
                    renewed = any(Path(name) in folders for _, name in changed)
                    if now is None or renewed or _watched(now) != _watched(project):
                        return
                first = False

    async def _deploy_if_saved(self) -> Project | None:
        try:
            project = await asyncio.to_thread(scan_project, self._served.target, self._folder.path)
        except (LoadError, CommandError) as error:
            if self._is_new(str(error)):
                self._refuse(str(error))
            return None
        if self._is_new((project.fingerprint(), _content(self._served.spec_file))):
            try:
                await self._deploy(project)
            except (CommandError, OSError) as error:
                self._refuse(str(error))
            await asyncio.to_thread(self._launcher.sources.keep_only, set(self._applier.images()))
        return project

    def _is_new(self, seen: object) -> bool:
        before, self._seen = self._seen, seen
        return seen != before

    async def _deploy(self, project: Project) -> None:
        policy, sources = read_policy(self._served.spec_file, self._served.park_after), self._launcher.sources
        image = await asyncio.to_thread(sources.freeze, project)
        specs, inspected = {}, {}
        whole = Source(entrypoint=project.target, image=image, workflow_set=SET_NAME)
        found = await self._inspect(whole)
        for each in found.workflows:
            source = Source(entrypoint=project.entrypoint(like=each.entrypoint), image=image)
            specs[each.workflow] = policy.spec_for(each.workflow, source)
            inspected[each.workflow] = sources.unfrozen_state(from_inspection(each), image)
            for finding in each.findings:
                if finding.severity == "warning":
                    self._reporter.warning(each.workflow, sources.unfrozen(str(finding), image))
        for name in policy.specs.keys() - {None, *specs}:
            self._reporter.warning(
                str(self._served.spec_file), f"names {name}, which is not in {project.target}"
            )
        # A lone workflow has nobody to share workers with. Once there is a set, it stays one.
        is_shared = len(specs) > 1 or self._applier.state.workflow_set is not None
        if is_shared and not split_target(project.target)[1]:
            result = sources.unfrozen_state(from_inspections(found), image)
            assert isinstance(result, InspectedSet)
            self._sets.set_desired(policy.set_spec(specs, whole), result)
        else:
            self._applier.set_desired(specs, inspected)

    async def _inspect(self, whole: Source) -> Inspections:
        arguments = ["inspect", "--all", "--json", "--", self._launcher.located(whole).entrypoint]
        try:
            async with asyncio.timeout(_IMPORT_SECONDS):
                status, output = await self._launcher.output_of(whole.image, arguments)
        except TimeoutError:
            raise CommandError(f"importing {whole.entrypoint} took more than {_IMPORT_SECONDS} s") from None
        if found := last_report(Inspections, output):
            return found
        why = f"importing {whole.entrypoint} ended with status {status}: {last_line(output)}"
        if refusal := last_report(NotInspected, output):
            why = f"{refusal.error.message}\n{refusal.error.traceback or ''}".rstrip()
        raise CommandError(self._launcher.sources.unfrozen(why, whole.image))

    def _refuse(self, why: str) -> None:
        serving = any(each.status.current_version for each in self._applier.state.workflows.values())
        outcome = "what was serving goes on" if serving else "waiting for a save"
        self._reporter.warning(self._served.target, f"was not deployed ({outcome}): {why}")


def _watched(project: Project) -> object:
    return project.folders, project.code, project.above, project.environment


def _content(file: Path | None) -> bytes | None:
    try:
        return file.read_bytes() if file else None
    except OSError:
        return None
